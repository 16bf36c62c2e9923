"""A particle filter over the robot's pose, and over how wrong its odometry is."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from marie9.planner.geometry.field import Field
from marie9.planner.geometry.pose import Pose

COUNT = 500
_ACROSS_BEAM = np.linspace(-1, 1, 7)


class Beam(NamedTuple):
    sensor: Pose
    """Where the sonar was when it pinged, in the robot's present frame."""
    half_angle_rad: float
    range_m: float


class Particles:
    def __init__(
        self, field: Field, pose: Pose, spread_m: float, spread_rad: float, rng: np.random.Generator
    ) -> None:
        self._field = field
        self._rng = rng
        self._positions = pose.position + self._noise(spread_m) + 1j * self._noise(spread_m)
        self._headings = pose.heading_rad + self._noise(spread_rad)
        # Unequal wheels bend every metre the same way, so each particle guesses by how much.
        self._bends_rad_m = self._noise(0.02)
        self._scales = 1 + self._noise(0.01)
        self._weights = np.full(COUNT, 1 / COUNT)

    def estimate(self) -> Pose:
        heading = np.dot(self._weights, np.exp(1j * self._headings))
        return Pose(complex(np.dot(self._weights, self._positions)), float(np.angle(heading)))

    def move(self, step: Pose) -> None:
        """Errors add up like a random walk, so each grows with the root of the motion."""
        root_m, root_rad = math.sqrt(abs(step.position)), math.sqrt(abs(step.heading_rad))
        slip = self._noise(0.025 * root_m) + 1j * self._noise(0.012 * root_m)
        self._positions += (step.position * self._scales + slip) * np.exp(1j * self._headings)
        self._headings += step.heading_rad + self._bends_rad_m * step.position.real
        self._headings += self._noise(math.hypot(0.016 * root_m, 0.03 * root_rad))
        self._bends_rad_m += self._noise(0.002 * root_m)
        self._scales += self._noise(0.001 * root_m)

    def weigh(self, beams: Sequence[Beam]) -> None:
        """Favour the particles that put each echo's arc against a wall."""
        origins, headings, halves, ranges = (
            np.array(column)
            for column in zip(
                *((*b.sensor, b.half_angle_rad, b.range_m) for b in beams), strict=True
            )
        )
        arcs = origins + ranges * np.exp(1j * (headings + halves * _ACROSS_BEAM[:, None]))
        distances = self._field.around(self._positions, self._headings, arcs)
        nearest, farthest = distances.min(axis=0), distances.max(axis=0)
        spread = (5 + 1.5 * ranges[:, None]).astype(np.float32)
        # Mostly the nearest thing in the beam echoes. A smooth wall at a slant may not, and
        # then some other part of the arc lies on a wall. Or it was something that the map lacks.
        touching = np.exp(-0.5 * (nearest / spread) ** 2)
        crossing = np.exp(-0.5 * (np.maximum(nearest, farthest.clip(max=0)) / spread) ** 2)
        likelihood = 0.1 + 0.55 * touching + 0.35 * crossing
        # Errors in neighbouring readings go together, so each counts for only a part of one.
        self._weights *= np.exp(0.4 * np.log(likelihood).sum(axis=0))
        self._weights /= self._weights.sum()
        if 1 / np.dot(self._weights, self._weights) < COUNT / 2:
            self._resample()

    def _resample(self) -> None:
        marks = (np.arange(COUNT) + self._rng.random()) / COUNT
        kept = np.searchsorted(np.cumsum(self._weights), marks).clip(max=COUNT - 1)
        self._positions, self._headings = self._positions[kept], self._headings[kept]
        self._bends_rad_m, self._scales = self._bends_rad_m[kept], self._scales[kept]
        self._weights = np.full(COUNT, 1 / COUNT)

    def _noise(self, spread: float) -> np.typing.NDArray[np.float64]:
        """Drawn in opposite pairs, so that noise alone does not move the estimate."""
        half = self._rng.normal(0, spread, COUNT // 2)
        return np.concatenate([half, -half])
