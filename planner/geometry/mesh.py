"""What can be seen from a point, found by walking outwards through triangles.

This is triangular expansion: its cost grows with what is in sight, not with the whole map.
"""

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from marie9.planner.geometry.floor import from_xy

_WALL = -1


def cross(a: complex, b: complex) -> float:
    """Positive when b points to the left of a."""
    return a.real * b.imag - a.imag * b.real


class Mesh:
    """Triangle t has sides 3t to 3t + 2, counter-clockwise; side s starts at vertex _tails[s]."""

    def __init__(self, area: BaseGeometry) -> None:
        triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(area))
        rings = shapely.get_coordinates(shapely.orient_polygons(triangles))
        self._triangles = from_xy(rings).reshape(-1, 4)[:, :3]
        self._index = shapely.STRtree(triangles)
        vertices, tails = np.unique(self._triangles, return_inverse=True)
        tails = tails.reshape(-1, 3)
        self.vertices: list[complex] = vertices.tolist()
        self._tails: list[int] = tails.ravel().tolist()
        heads = np.roll(tails, -1, axis=1).ravel().tolist()
        sides = {ends: side for side, ends in enumerate(zip(self._tails, heads, strict=True))}
        self._twins = [sides.get(ends, _WALL) for ends in zip(heads, self._tails, strict=True)]
        self._leaving: list[list[int]] = [[] for _ in self.vertices]
        for side, tail in enumerate(self._tails):
            self._leaving[tail].append(side)

    def seen_from_point(self, point: complex) -> set[int]:
        """Return the vertices in sight of a point in the area."""
        triangle = int(self._index.nearest(shapely.Point(point.real, point.imag)))
        # A point right on a vertex would look along a ray of no length.
        eye = point + (complex(self._triangles[triangle].mean()) - point) * 1e-7
        return self._look(eye, [3 * triangle, 3 * triangle + 1, 3 * triangle + 2])

    def seen_from_vertex(self, vertex: int) -> set[int]:
        return self._look(self.vertices[vertex], [_next(side) for side in self._leaving[vertex]])

    def _look(self, eye: complex, sides: list[int]) -> set[int]:
        vertices, tails, twins = self.vertices, self._tails, self._twins
        seen = {tails[end] for side in sides for end in (side, _next(side))}
        # A window is a side to look in through, and the rays that bound the view: right, left.
        windows = [
            (twins[side], vertices[tails[side]] - eye, vertices[tails[_next(side)]] - eye)
            for side in sides
        ]
        while windows:
            side, right, left = windows.pop()
            while side != _WALL:
                right_side = side - 2 if side % 3 == 2 else side + 1
                left_side = side + 2 if side % 3 == 0 else side - 1
                apex = tails[left_side]
                ray = vertices[apex] - eye
                if right.real * ray.imag <= right.imag * ray.real:
                    side = twins[left_side]
                elif left.real * ray.imag >= left.imag * ray.real:
                    side = twins[right_side]
                else:
                    seen.add(apex)
                    windows.append((twins[left_side], ray, left))
                    side, left = twins[right_side], ray
        return seen


def _next(side: int) -> int:
    return side - 2 if side % 3 == 2 else side + 1
