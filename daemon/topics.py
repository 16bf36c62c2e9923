"""Every stock topic, and what it carries. Units are metres, seconds and radians."""

from typing import Any, Final, NamedTuple

from marie9.daemon.data import Topic
from marie9.drivers.driver import Contacts, Speed
from marie9.planner.geometry.pose import Pose

CONTROL_PERIOD_S = 0.05


class Echo(NamedTuple):
    range_m: float | None
    """None when nothing echoed within the sonar's range."""


class Clearance(NamedTuple):
    ahead_m: float
    """How far the robot could drive before it touches something that the sonars see."""
    behind_m: float
    blocked: bool
    """Whether repeated echoes bar the way ahead."""
    held: str
    """Why the guard allows no movement at all, if it does not."""
    stalled: bool = False


class Route(NamedTuple):
    place: str = ""
    path: tuple[complex, ...] = ()


ODOMETRY = Topic("odometry", Pose, max_age_s=0.4)
POSE = Topic("pose", Pose, max_age_s=0.4)
BATTERY = Topic("battery", float, max_age_s=5.0)
CONTACTS = Topic("contacts", Contacts)
EMERGENCY = Topic("emergency", str)
ROUTE = Topic("route", Route)
WANTED_SPEED = Topic("wanted_speed", Speed, max_age_s=0.25)  # Its age is the lease.
SPEED = Topic("speed", Speed)
CLEARANCE = Topic("clearance", Clearance, max_age_s=0.25)
FLAGS: Topic[frozenset[str]] = Topic("flags", frozenset)

REWIRABLE: Final[tuple[Topic[Any], ...]] = (ODOMETRY, POSE, BATTERY, ROUTE)
RESERVED: Final[tuple[Topic[Any], ...]] = (
    CONTACTS,
    EMERGENCY,
    WANTED_SPEED,
    SPEED,
    CLEARANCE,
    FLAGS,
)
"""Neither the config nor an operator can come between these and the guard."""


def sonar_topic(number: int, period_s: float = 0.0) -> Topic[Echo]:
    """Sonars are numbered from 0, in the order of the config. One may miss a turn, not two."""
    return Topic(f"sonar.{number}", Echo, max_age_s=max(0.45, 2.2 * period_s))
