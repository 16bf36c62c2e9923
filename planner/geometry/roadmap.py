"""Shortest paths inside an area, by Dijkstra's search over its visibility graph.

A shortest path bends only round corners that jut into the area, and only grazes them. So the
graph holds those corners alone, joined where a line is tangent at both of its ends.
"""

import heapq
import math
from collections.abc import Iterable

import shapely
from shapely.geometry.base import BaseGeometry

from marie9.planner.geometry.floor import walls_of
from marie9.planner.geometry.mesh import Mesh, cross

_START, _GOAL = -1, -2


class Roadmap:
    """The visibility graph of one connected area. Edges are found when first needed, and kept."""

    def __init__(self, area: BaseGeometry) -> None:
        self._area = area
        shapely.prepare(area)
        self._mesh = Mesh(area)
        self._corners = _find_corners(area, self._mesh.vertices)
        self._edges: dict[int, list[tuple[int, float]]] = {}

    def shortest_path(self, start: complex, goal: complex) -> list[complex]:
        """Both ends must lie in the area."""
        if self._area.covers(shapely.LineString([(end.real, end.imag) for end in (start, goal)])):
            return [start, goal]
        vertices = self._mesh.vertices
        exits = dict(self._tangents(goal, self._mesh.seen_from_point(goal)))
        self._edges[_START] = self._tangents(start, self._mesh.seen_from_point(start))
        best: dict[int, float] = {}
        came_from: dict[int, int] = {}
        # Ordering by cost plus the straight line left skips corners that cannot be on the path.
        queue = [(0.0, 0.0, _START, _START)]
        while _GOAL not in came_from:
            _, cost, corner, parent = heapq.heappop(queue)
            if corner in came_from:
                continue
            came_from[corner] = parent
            if corner in exits:
                heapq.heappush(queue, (cost + exits[corner], 0.0, _GOAL, corner))
            for other, length in self._edges_from(corner) if corner != _GOAL else ():
                if (total := cost + length) < best.get(other, math.inf):
                    best[other] = total
                    bound = total + abs(goal - vertices[other])
                    heapq.heappush(queue, (bound, total, other, corner))
        path, corner = [goal], came_from[_GOAL]
        while corner != _START:
            path.append(vertices[corner])
            corner = came_from[corner]
        return [start, *reversed(path)]

    def _edges_from(self, corner: int) -> list[tuple[int, float]]:
        if corner not in self._edges:
            vertices = self._mesh.vertices
            seen = self._mesh.seen_from_vertex(corner)
            ahead = (other for other in seen if self._grazes(corner, vertices[other]))
            self._edges[corner] = self._tangents(vertices[corner], ahead)
        return self._edges[corner]

    def _tangents(self, point: complex, seen: Iterable[int]) -> list[tuple[int, float]]:
        return [
            (vertex, abs(self._mesh.vertices[vertex] - point))
            for vertex in seen
            if vertex in self._corners and self._grazes(vertex, point)
        ]

    def _grazes(self, corner: int, point: complex) -> bool:
        """Whether the line from the point leaves both of the corner's walls on one side."""
        arriving, leaving = self._corners[corner]
        line = point - self._mesh.vertices[corner]
        return cross(line, arriving) * cross(line, leaving) <= 1e-6


def _find_corners(
    area: BaseGeometry, vertices: list[complex]
) -> dict[int, tuple[complex, complex]]:
    """Return the directions of the walls that arrive at and leave each jutting corner."""
    arriving: dict[complex, complex] = {}
    leaving: dict[complex, complex] = {}
    for tail, head in walls_of(area).tolist():
        direction = (head - tail) / abs(head - tail)
        # Where two outlines touch there is no one direction, and zero lets every line graze.
        arriving[head] = 0 if head in arriving else direction
        leaving[tail] = 0 if tail in leaving else direction
    return {
        index: (arriving[vertex], leaving[vertex])
        for index, vertex in enumerate(vertices)
        if cross(arriving[vertex], leaving[vertex]) <= 1e-9
    }
