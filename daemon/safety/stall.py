"""Notices wheels that are driven and do not turn, on boards that cannot say so themselves."""

from marie9.daemon.topics import CONTROL_PERIOD_S
from marie9.drivers.driver import STOP, Speed
from marie9.planner.geometry.pose import Pose

_WINDOW_TICKS = round(1.5 / CONTROL_PERIOD_S)
_REST_TICKS = round(2.0 / CONTROL_PERIOD_S)
_LEAST_ASKED_M = 0.1
_LEAST_SHARE = 0.1


class StallWatch:
    def __init__(self, radius_m: float) -> None:
        self._radius_m = radius_m
        self._start: Pose | None = None
        self._asked = 0j
        self._ticks = self._resting = 0

    @property
    def stalled(self) -> bool:
        return self._resting > 0

    def trip(self) -> None:
        """Rest the motors for a while."""
        self._resting = _REST_TICKS

    def tick(self, speed: Speed, odometry: Pose | None) -> None:
        self._resting = max(0, self._resting - 1)
        if speed == STOP or odometry is None or self._start is None:
            self._start, self._asked, self._ticks = odometry, 0j, 0
            return
        self._asked += self._rim_m(*speed) * CONTROL_PERIOD_S
        self._ticks += 1
        if self._ticks >= _WINDOW_TICKS:
            step, self._start = odometry.since(self._start), None
            done = self._rim_m(step.position.real, step.heading_rad)
            # Motion against the command, as from a reversed encoder, counts as none.
            if abs(self._asked) > _LEAST_ASKED_M and (done / self._asked).real < _LEAST_SHARE:
                self.trip()

    def _rim_m(self, forward: float, turn_rad: float) -> complex:
        return complex(forward, turn_rad * self._radius_m)
