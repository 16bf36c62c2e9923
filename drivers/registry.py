"""Drivers by name, from the entry-point group `marie9.drivers`."""

from importlib.metadata import entry_points

from marie9.drivers.driver import Driver

GROUP = "marie9.drivers"


def driver_names() -> set[str]:
    return entry_points(group=GROUP).names


def load_driver(name: str) -> type[Driver]:
    """Import the one driver, so that a robot carries no code for devices that it lacks."""
    driver: type[Driver] = entry_points(group=GROUP)[name].load()
    return driver
