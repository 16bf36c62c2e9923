"""Routes to drive, which give up a little length for room to spare."""

import contextlib
from collections.abc import Collection, Sequence

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from marie9.planner.geometry.atlas import Atlas
from marie9.planner.geometry.floor import Floor, grow, to_xy
from marie9.planner.geometry.gates import Barrier
from marie9.planner.geometry.margins import add_margin
from marie9.planner.geometry.paths import NoRoute, length_of
from marie9.planner.geometry.routes import Router

LEAST_MARGIN_M = 0.03
_NARROW_M = 0.13
"""A gap that leaves less than this on each side is worth a detour."""
_GOALS_TRIED = 150
_BARRIER_M = 0.01
_SPOT_M = 0.07
"""How far what was seen at a point may reach."""


class Pathfinder:
    def __init__(self, atlas: Atlas, radius_m: float, barriers: Sequence[Barrier] = ()) -> None:
        self._radius_m = radius_m
        plain = atlas.router(radius_m + LEAST_MARGIN_M)

        def find_narrows() -> BaseGeometry:
            roomy = grow(grow(plain.room, -_NARROW_M, chords=2), 2 * _NARROW_M, chords=2)
            return plain.room.difference(roomy)

        narrows = atlas.kept(f"narrows {radius_m}", find_narrows)
        self.router = Router(plain.floor, plain.radius_m, plain.room, narrows)
        if barriers:
            lines = shapely.MultiLineString(to_xy(np.array(barriers)).tolist())
            self.router = self._without(lines, _BARRIER_M)

    def route(
        self, start: complex, goal: complex, obstacles: Collection[complex] = ()
    ) -> list[complex]:
        """If the obstacles, which the map lacks, leave no way, go and see if they have gone."""
        self.router.check_goal(goal, self._radius_m)
        spots = [
            spot
            for spot in obstacles
            if abs(spot - start) > self._radius_m and abs(spot - goal) > self._radius_m + _SPOT_M
        ]
        for reach_m in (_SPOT_M, 0.01) if spots else ():
            with contextlib.suppress(NoRoute):
                router = self._avoiding(spots, reach_m)
                return add_margin(router.connect(start, goal), router)
        return add_margin(self.router.connect(start, goal), self.router)

    def route_to_any(
        self,
        start: complex,
        goals: Sequence[complex],
        obstacles: Collection[complex],
        robots: Collection[complex],
    ) -> list[complex]:
        """Return a route to a near goal that has room to spare, or none. Robots come first."""
        points, wanted_m = np.array(goals, complex), self._radius_m + _NARROW_M
        floor = self.router.floor
        points = points[floor.contains(points) & (floor.clearance(points, wanted_m) >= wanted_m)]
        nearest = sorted(points.tolist(), key=lambda goal: abs(goal - start))[:_GOALS_TRIED]
        for things in ([*obstacles, *robots], robots, ()):
            spots = [spot for spot in things if abs(spot - start) > self._radius_m]
            router = self._avoiding(spots, 0.01) if spots else self.router
            best: list[complex] = []
            for goal in nearest:
                if best and abs(goal - start) >= length_of(best):
                    break
                with contextlib.suppress(NoRoute):
                    best = min(filter(None, [best, router.connect(start, goal)]), key=length_of)
            if best:
                return add_margin(best, router)
        return []

    def _avoiding(self, spots: list[complex], reach_m: float) -> Router:
        return self._without(shapely.MultiPoint(to_xy(np.array(spots))), reach_m)

    def _without(self, things: BaseGeometry, reach_m: float) -> Router:
        plain = self.router
        floor = Floor(
            plain.floor.area - things.buffer(reach_m, quad_segs=1), plain.floor.tolerance_m
        )
        room = plain.room - things.buffer(reach_m + plain.radius_m, quad_segs=3)
        return Router(floor, plain.radius_m, room, plain.narrows)
