"""What one sonar has lately seen, and how far that lets the robot drive."""

import cmath
import math
from dataclasses import dataclass

from marie9.daemon.hardware import Sonar
from marie9.planner.geometry.pose import Pose

_ARC_STEP_RAD = math.radians(6)
_AGREEMENT_M = 0.12
_REPEATS_TO_CONFIRM = 2
_MISSES_WHEN_REPEATED = 3
"""Echoes are often lost. It takes more misses than this to give up an obstacle heard twice."""


@dataclass(slots=True)
class _Sighting:
    arc: list[complex]
    """An echo may come from anywhere across the beam. These points are in the odometry frame."""
    heard_at: complex
    repeats: int
    misses: int = 0


class Lookout:
    def __init__(self, sonar: Sonar, half_width_m: float) -> None:
        self.sonar = sonar
        self._half_width_m = half_width_m
        steps = math.ceil(sonar.half_beam_rad / _ARC_STEP_RAD)
        angles = (step / steps * sonar.half_beam_rad for step in range(-steps, steps + 1))
        self._rays = [cmath.rect(1, sonar.mount.heading_rad + angle) for angle in angles]
        self._looks_along = abs(math.cos(sonar.mount.heading_rad)) > 0.6
        self._sightings: list[_Sighting] = []

    def hear(self, range_m: float | None, pose: Pose) -> None:
        """Believe a nearer echo at once, and a farther one only when it is repeated."""
        if range_m is not None and range_m <= self.sonar.min_range_m and self._looks_along:
            range_m = 0.0  # Too near to measure, so it may be touching.
        origin = pose.outward(self.sonar.mount.position)
        kept, repeats = [], 0
        for old in self._sightings:
            beyond_m = math.inf
            if range_m is not None:
                distances = [abs(point - origin) for point in old.arc]
                beyond_m = range_m - min(max(range_m, min(distances)), max(distances))
            if abs(beyond_m) <= _AGREEMENT_M:
                repeats = max(repeats, old.repeats + 1)
                continue
            old.misses += 1
            if old.misses <= (_MISSES_WHEN_REPEATED if old.repeats else 1):
                kept.append(old)
        if range_m is not None:
            reach = cmath.rect(range_m, pose.heading_rad)
            kept.append(
                _Sighting([origin + reach * ray for ray in self._rays], pose.position, repeats)
            )
        self._sightings = kept

    def free_m(self, pose: Pose) -> tuple[float, float, float]:
        """Return the free distance ahead, behind, and ahead by confirmed echoes alone."""
        ahead = behind = sure = math.inf
        position, half_width = pose.position, self._half_width_m
        unturn = cmath.rect(1, -pose.heading_rad)
        for sighting in self._sightings:
            # An old arc that the robot has driven into was mostly never where the echo came from.
            current = not sighting.misses or abs(sighting.heard_at - position) < _AGREEMENT_M / 2
            confirmed = current and sighting.repeats >= _REPEATS_TO_CONFIRM
            for point in sighting.arc:
                local = (point - position) * unturn
                if -half_width < local.imag < half_width:
                    free = abs(local.real) - math.sqrt(half_width**2 - local.imag**2)
                    if local.real < 0:
                        behind = min(behind, free)
                    else:
                        ahead = min(ahead, free)
                        sure = min(sure, free) if confirmed else sure
        return ahead, behind, sure
