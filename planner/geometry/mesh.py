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
        # For the hot loop: what lies opposite each side, and the ways on to its right and left.
        self._views = [self._view(side) for side in range(len(self._tails))]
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

    def _view(self, side: int) -> tuple[int, float, float, int, int]:
        """Return the vertex opposite a side, its position, and the ways on: right, then left."""
        right, left = _next(side), _next(_next(side))
        apex = self.vertices[self._tails[left]]
        return self._tails[left], apex.real, apex.imag, self._twins[right], self._twins[left]

    def _look(self, eye: complex, sides: list[int]) -> set[int]:
        views, eye_x, eye_y = self._views, eye.real, eye.imag
        seen, windows = set[int](), []
        # A window is a side to look in through, and the rays that bound the view: right, left.
        for side in sides:
            ends = (self._tails[side], self._tails[_next(side)])
            right, left = (self.vertices[end] - eye for end in ends)
            seen.update(ends)
            windows.append((self._twins[side], right.real, right.imag, left.real, left.imag))
        while windows:
            side, right_x, right_y, left_x, left_y = windows.pop()
            while side != _WALL:
                apex, x, y, to_right, to_left = views[side]
                x, y = x - eye_x, y - eye_y
                if right_x * y <= right_y * x:
                    side = to_left
                elif left_x * y >= left_y * x:
                    side = to_right
                else:
                    seen.add(apex)
                    if to_left != _WALL:
                        windows.append((to_left, x, y, left_x, left_y))
                    side, left_x, left_y = to_right, x, y
        return seen


def _next(side: int) -> int:
    return side - 2 if side % 3 == 2 else side + 1
