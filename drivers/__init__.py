"""Serial devices: one link that owns the port, and for each device a codec and a small driver.

These names are what a driver is written against. See docs/extending.md.
"""

from marie9.drivers.driver import Battery, Contacts, Driver, Health, Motion, Range
from marie9.drivers.line import Line, LinkError
from marie9.drivers.options import BaseOptions, SonarOptions

__all__ = [
    "BaseOptions",
    "Battery",
    "Contacts",
    "Driver",
    "Health",
    "Line",
    "LinkError",
    "Motion",
    "Range",
    "SonarOptions",
]
