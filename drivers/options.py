"""The config tables that describe hardware. Each driver adds its own keys in a subclass."""

import math
from typing import Annotated

import msgspec

Length = Annotated[float, msgspec.Meta(gt=0, le=20)]
Volts = Annotated[float, msgspec.Meta(gt=0, le=1000)]
Offset = Annotated[float, msgspec.Meta(ge=-5, le=5)]


class DeviceOptions(msgspec.Struct, frozen=True, kw_only=True):
    driver: str
    port: str = ""
    """Left out, a sonar shares the port of the base."""
    baud: Annotated[int, msgspec.Meta(ge=300, le=4_000_000)] | None = None
    """Left out, the driver's usual rate."""

    @property
    def channel(self) -> str:
        """What tells this part from the others on its port."""
        return "the only one that it can carry"


class BaseOptions(DeviceOptions, frozen=True, kw_only=True):
    """The [base] table."""

    track_m: Length
    battery_low_v: Volts | None = None

    @property
    def channel(self) -> str:
        return "the base"


class EncoderOptions(BaseOptions, frozen=True, kw_only=True):
    """A base that is driven, and reports, in encoder ticks."""

    wheel_radius_m: Length
    ticks_per_turn: Annotated[float, msgspec.Meta(ge=1, le=1e7)]
    reverse_left: bool = False
    reverse_right: bool = False
    swap_sides: bool = False

    @property
    def tick_m(self) -> float:
        return math.tau * self.wheel_radius_m / self.ticks_per_turn


class Mount(msgspec.Struct, frozen=True):
    """A sonar's pose, from the point midway between the wheels."""

    x_m: Offset = 0.0
    y_m: Offset = 0.0
    heading_deg: float = 0.0


class SonarOptions(DeviceOptions, frozen=True, kw_only=True):
    """A [[sonar]] table."""

    pose: Mount
    beam_deg: Annotated[float, msgspec.Meta(gt=0, le=120)] = 30.0
    max_range_m: Length = 4.0

    @property
    def min_range_m(self) -> float:
        """What the sonar reports for anything nearer than it can measure."""
        return 0.02
