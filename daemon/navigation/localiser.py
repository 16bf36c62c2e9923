"""Publishes the pose: odometry, corrected by what the sonars hear of the map."""

import asyncio
from collections.abc import Sequence
from functools import partial

import numpy as np

from marie9.daemon.data import DataManager
from marie9.daemon.hardware import Sonar
from marie9.daemon.navigation.particles import Beam, Particles
from marie9.daemon.topics import ODOMETRY, POSE, Echo
from marie9.planner.geometry.field import Field
from marie9.planner.geometry.pose import Pose

_UPDATE_EVERY_M = 0.1
_UPDATE_EVERY_RAD = 0.2


class Localiser:
    """Until it is given a field, it goes by odometry alone."""

    def __init__(self, data: DataManager, sonars: Sequence[Sonar], start: Pose, seed: int) -> None:
        self._data = data
        self._rng = np.random.default_rng(seed)
        self._particles: Particles | None = None
        self._estimate = start
        self._odometry_then = self._odometry = start
        self._heard: dict[Sonar, tuple[Pose, float]] = {}
        data.watch(ODOMETRY, self._on_odometry)
        for sonar in sonars:
            data.watch(sonar.topic, partial(self._on_echo, sonar))
        data.publish(POSE, start)

    def use(self, field: Field, spread_m: float, spread_rad: float) -> None:
        self._particles = Particles(field, self._estimate, spread_m, spread_rad, self._rng)

    def _on_odometry(self, odometry: Pose) -> None:
        self._odometry = odometry
        step = odometry.since(self._odometry_then)
        self._data.publish(POSE, self._estimate.then(step))
        if abs(step.position) > _UPDATE_EVERY_M or abs(step.heading_rad) > _UPDATE_EVERY_RAD:
            # Not inside this publish: the driver has a sonar to ask first.
            asyncio.get_running_loop().call_soon(self._update)

    def _on_echo(self, sonar: Sonar, echo: Echo) -> None:
        if echo.range_m is not None and echo.range_m > sonar.min_range_m:
            self._heard[sonar] = (self._odometry, echo.range_m)

    def _update(self) -> None:
        if self._particles is None:
            return
        self._particles.move(self._odometry.since(self._odometry_then))
        beams = [
            Beam(pose.since(self._odometry).then(sonar.mount), sonar.half_beam_rad, range_m)
            for sonar, (pose, range_m) in self._heard.items()
        ]
        if beams:
            self._particles.weigh(beams)
        self._heard.clear()
        self._estimate, self._odometry_then = self._particles.estimate(), self._odometry
