"""A sonar with the faults of real ones.

The rates follow the UCI wall-following data (Freire, Veloso and Barreto), in which 13.8% of
readings are at maximum range, 1.6% are lone spikes too long, 1.2% too short, and the median
change between two readings is 6 mm.
"""

import math
import random
from collections import defaultdict

import numpy as np

from marie9.daemon.hardware import mount_of
from marie9.drivers.options import SonarOptions
from marie9.planner.geometry.pose import Pose
from marie9.tools.sim.world import SLANTS_RAD, World

_RAY_STEP_DEG = 2.5
_NOISE_M = 0.0065
_LOST = 0.03
_TOO_LONG = 0.016
_TOO_SHORT = 0.02
_CROSS_TALK = 0.01


class Air:
    """What the sonars of one robot share: the world, and each other's echoes."""

    def __init__(self, world: World, rng: random.Random) -> None:
        self._world = world
        self._rng = rng
        self._last_echo_m = math.inf
        self.heard: defaultdict[SonarOptions, list[float]] = defaultdict(list)
        """The first readings of each sonar, for the benchmarks. No echo counts as full range."""

    def ping(self, sonar: SonarOptions, robot: Pose) -> float | None:
        true_m = self._echo(sonar, robot.then(mount_of(sonar)))
        range_m = min(self._spoil(true_m, sonar), sonar.max_range_m)
        self._last_echo_m = true_m
        if len(self.heard[sonar]) < 10_000:
            self.heard[sonar].append(range_m)
        return max(range_m, sonar.min_range_m) if range_m < sonar.max_range_m else None

    def _echo(self, sonar: SonarOptions, sensor: Pose) -> float:
        half_rad = math.radians(sonar.beam_deg / 2)
        count = 2 * math.ceil(sonar.beam_deg / 2 / _RAY_STEP_DEG) + 1
        rays = np.exp(
            1j * (sensor.heading_rad + (np.arange(count) * 2 / (count - 1) - 1) * half_rad)
        )
        hits = self._world.cast(sensor.position, rays, sonar.max_range_m)
        squareness = np.abs((rays / hits.normals).real)
        audible = squareness > np.cos(hits.slants_rad * self._rng.uniform(0.7, 1.3))
        if audible.any():
            return float(hits.distances_m[audible].min())
        # Glass and metal are mirrors: the ping goes on, and may return from somewhere else.
        axis = count // 2
        first_m = float(hits.distances_m[axis])
        if hits.slants_rad[axis] != SLANTS_RAD["smooth"] or first_m > sonar.max_range_m:
            return math.inf
        mirrored = -(hits.normals[axis] ** 2) * rays[axis : axis + 1].conj()
        onward = self._world.cast(
            sensor.position + first_m * rays[axis], mirrored, sonar.max_range_m
        )
        if abs((mirrored / onward.normals).real[0]) > math.cos(onward.slants_rad[0]):
            return first_m + float(onward.distances_m[0])
        return math.inf

    def _spoil(self, true_m: float, sonar: SonarOptions) -> float:
        rng = self._rng
        if rng.random() < _TOO_SHORT:
            return rng.uniform(0.1, max(0.1, min(true_m, sonar.max_range_m) - 0.5))
        if rng.random() < _CROSS_TALK:
            return min(true_m, self._last_echo_m)
        if rng.random() < _LOST:
            return math.inf
        if rng.random() < _TOO_LONG:
            return true_m + rng.uniform(0.5, 2.5)
        return true_m + rng.gauss(0, _NOISE_M)
