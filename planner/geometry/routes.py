"""Routes for a round robot: the shortest that keep its radius, or the reason that there is none."""

from functools import cached_property

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from marie9.planner.geometry.floor import Floor, from_xy
from marie9.planner.geometry.paths import NoRoute
from marie9.planner.geometry.pose import describe
from marie9.planner.geometry.roadmap import Roadmap


class Router:
    """A floor, prepared for one radius."""

    def __init__(self, floor: Floor, radius_m: float) -> None:
        self.floor = floor
        self.radius_m = radius_m
        self.room = floor.room_for(radius_m)
        self._roadmaps: dict[int, Roadmap] = {}

    def route(self, start: complex, goal: complex) -> list[complex]:
        """Return the shortest path. From a start too near a wall, it first steps into the clear."""
        self._check_goal(goal)
        part, arrival = self._enter(goal, "goal")
        first_part, departure = self._enter(start, "start")
        if part != first_part:
            raise NoRoute(
                f"the goal {describe(goal)} is cut off: "
                f"no way there is wide enough for a radius of {self.radius_m:.2f} m"
            )
        if part not in self._roadmaps:
            self._roadmaps[part] = Roadmap(self._parts.geometries[part])
        path = self._roadmaps[part].shortest_path(departure, arrival)
        return [start] * (departure != start) + path + [goal] * (arrival != goal)

    @cached_property
    def _parts(self) -> shapely.STRtree:
        parts = shapely.get_parts(self.room)
        shapely.prepare(parts)
        return shapely.STRtree(parts)

    def _check_goal(self, goal: complex) -> None:
        if self._part_at(goal) is None and self._on_floor(goal):
            clearance_m = self.floor.clearance(np.array([goal]), 2 * self.radius_m + 1)[0]
            if clearance_m < self.radius_m - 1e-9:
                raise NoRoute(
                    f"the goal {describe(goal)} is {clearance_m:.2f} m from an obstacle, "
                    f"too near for a radius of {self.radius_m:.2f} m"
                )

    def _enter(self, point: complex, role: str) -> tuple[int, complex]:
        """Return the nearest point with room for the robot, and the part that it lies in."""
        if (part := self._part_at(point)) is not None:
            return part, point
        if not self._on_floor(point):
            raise NoRoute(f"the {role} {describe(point)} is inside an obstacle or off the map")
        here = shapely.Point(point.real, point.imag)
        near = self._parts.query(here, "dwithin", 2 * self.radius_m + 2 * self.floor.tolerance_m)
        steps: dict[int, BaseGeometry] = {
            int(part): shapely.shortest_line(here, self._parts.geometries[part]) for part in near
        }
        for part, step in sorted(steps.items(), key=lambda item: item[1].length):
            if self.floor.area.covers(step):
                return part, complex(from_xy(shapely.get_coordinates(step))[1])
        raise NoRoute(
            f"the {role} {describe(point)} is in a space too narrow "
            f"for a radius of {self.radius_m:.2f} m"
        )

    def _part_at(self, point: complex) -> int | None:
        for part in self._parts.query(shapely.Point(point.real, point.imag)):
            if shapely.intersects_xy(self._parts.geometries[part], point.real, point.imag):
                return int(part)
        return None

    def _on_floor(self, point: complex) -> bool:
        return bool(self.floor.contains(np.array([point]))[0])
