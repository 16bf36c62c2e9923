"""Judges by ground truth whether actions are done at the right distance, angle and speed."""

import asyncio
import cmath
import math
import statistics
from collections import defaultdict
from collections.abc import Iterable, Mapping

import msgspec

from marie9.daemon.reports import StepReport
from marie9.planner.geometry.pose import Pose, wrap
from marie9.tools.sim.chassis import Chassis

_ANGLE_DEG = 10
_SPEED_SHARE = 0.15
_LATE_S = 0.5


class Takes(msgspec.Struct, frozen=True):
    """An action must be done once for each object. Distance and angle count as it begins."""

    action: str
    of: tuple[str, ...]
    distance_m: tuple[float, float]
    angle_deg: float
    speed_m_s: float
    duration_s: float


class Witness:
    def __init__(
        self, takes: Takes | None, places: Mapping[str, complex], chassis: Chassis
    ) -> None:
        self._takes, self._places, self._chassis = takes, places, chassis
        self._running: dict[int, str] = {}
        self._seen: defaultdict[int, list[tuple[float, Pose, float]]] = defaultdict(list)
        self._done: dict[str, int] = {}

    def note(self, steps: Iterable[StepReport]) -> None:
        for step in steps if self._takes else ():
            assert self._takes
            words = step.label.split()
            self._running.pop(step.id, None)
            for name in set(words[2:]) & set(self._takes.of):
                if words[:2] == ["perform", self._takes.action]:
                    if step.state == "running":
                        self._running[step.id] = name
                    elif step.state == "succeeded":
                        self._done[name] = step.id

    async def watch(self) -> None:
        while True:
            self.look()
            await asyncio.sleep(0.05)

    def look(self) -> None:
        now, chassis = asyncio.get_running_loop().time(), self._chassis
        for step in self._running:
            self._seen[step].append((now, chassis.pose, statistics.fmean(chassis.speeds_m_s)))

    def faults(self) -> list[str]:
        takes = self._takes
        return (
            [f"{n}: {fault}" for n in takes.of if (fault := self._fault(n, takes))] if takes else []
        )

    def _fault(self, name: str, takes: Takes) -> str:
        if not (seen := self._seen.get(self._done.get(name, -1))):
            return f"{takes.action} was not done"
        times, poses, speeds = zip(*seen, strict=True)
        sight = poses[0].inward(self._places[name])
        if not takes.distance_m[0] <= abs(sight) <= takes.distance_m[1]:
            return f"it began {abs(sight):.2f} m away"
        if abs(wrap(cmath.phase(sight) - math.radians(takes.angle_deg))) > math.radians(_ANGLE_DEG):
            return f"it began at {math.degrees(cmath.phase(sight)):.0f} degrees"
        worst = max(speeds, key=lambda speed: abs(speed - takes.speed_m_s))
        if abs(worst - takes.speed_m_s) > _SPEED_SHARE * takes.speed_m_s + 0.01:
            return f"the robot went at {worst:.2f} m/s"
        if times[-1] - times[0] < takes.duration_s - _LATE_S:
            return f"it lasted {times[-1] - times[0]:.1f} s"
        return ""
