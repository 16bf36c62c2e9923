"""Where something is, and which way it faces."""

import cmath
import math
from typing import NamedTuple


class Pose(NamedTuple):
    position: complex = 0j
    heading_rad: float = 0.0

    def outward(self, local: complex) -> complex:
        """Take a point from this pose's own frame to the frame that the pose is in."""
        return self.position + local * cmath.rect(1, self.heading_rad)

    def inward(self, point: complex) -> complex:
        """Return a point as this pose sees it: x ahead, y to the left."""
        return (point - self.position) * cmath.rect(1, -self.heading_rad)

    def then(self, step: "Pose") -> "Pose":
        return Pose(self.outward(step.position), wrap(self.heading_rad + step.heading_rad))

    def since(self, earlier: "Pose") -> "Pose":
        """Return the step for which earlier.then(step) is this pose."""
        return Pose(earlier.inward(self.position), wrap(self.heading_rad - earlier.heading_rad))

    def advanced(self, forward_m: float, turn_rad: float) -> "Pose":
        """Move along a short arc."""
        return self.then(Pose(cmath.rect(forward_m, turn_rad / 2), turn_rad))


def wrap(angle_rad: float) -> float:
    return math.remainder(angle_rad, math.tau)


def describe(point: complex) -> str:
    return f"({point.real:.2f}, {point.imag:.2f})"
