"""What every driver offers, and the readings that it reports, in SI units."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from marie9.drivers.line import Line
from marie9.drivers.options import BaseOptions, SonarOptions


class Speed(NamedTuple):
    forward_m_s: float = 0.0
    turn_rad_s: float = 0.0


STOP = Speed()


class Motion(NamedTuple):
    """How the base has moved since its last report."""

    forward_m: float
    turn_rad: float


class Range(NamedTuple):
    sonar: int
    """Its index among this device's sonars."""
    distance_m: float | None
    """None when nothing echoed."""


class Battery(NamedTuple):
    volts: float


class Contacts(NamedTuple):
    front_bumped: bool = False
    rear_bumped: bool = False
    stalled: bool = False


class Health(NamedTuple):
    """What a device says of itself. It stands until the next one."""

    fault: str = ""
    emergency: bool = False
    """Whether to latch the robot's stop, as for an E-stop button."""


Reading = Motion | Range | Battery | Contacts | Health


@dataclass(frozen=True)
class Device:
    """Everything that the config puts on one port."""

    port: str
    baud: int
    base: BaseOptions | None
    sonars: Sequence[SonarOptions]
    max_speed_m_s: float


class Driver(ABC):
    """Speaks to one device. It outlives any one connection to it."""

    baud: ClassVar[int]
    base_options: ClassVar[type[BaseOptions] | None] = None
    sonar_options: ClassVar[type[SonarOptions] | None] = None

    def __init__(self, device: Device, report: Callable[[Reading], None]) -> None:
        self.device = device
        self.report = report
        self.speed = STOP

    @property
    def sonar_period_s(self) -> float:
        """The usual time between two readings of one sonar."""
        return 0.1

    @abstractmethod
    async def run(self, line: Line) -> None:
        """Greet the device, then report readings and send self.speed until LinkError is raised."""

    def stop_bytes(self) -> bytes:
        """What stops the wheels. It is sent out of turn, even while a reply is awaited."""
        return b""
