"""The free floor of a map, as polygons."""

import cmath
import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely.geometry.base import BaseGeometry

from marie9.planner.geometry.field import REACH_M, Field, make_field
from marie9.planner.geometry.maps import Map
from marie9.planner.geometry.occupancy import OccupancyMap
from marie9.planner.geometry.paths import Floats, Points
from marie9.planner.geometry.places import Outline

_CORNERS_PER_TILE = 3000
_FIELD_CELL_M = 0.05
_MAX_FIELD_CELLS = 2_000_000
_CHORDS_PER_QUARTER = 12
# GEOS rounds the number of chords in an arc, so one may span half as much again as its share.
_CHORD_ALLOWANCE = 1 / math.cos(1.5 * (math.pi / 2) / _CHORDS_PER_QUARTER / 2)


@dataclass(frozen=True)
class Floor:
    area: BaseGeometry
    tolerance_m: float
    """How much room may be given up to make outlines simpler."""

    @classmethod
    def of(cls, chart: Map, unknown: bool = False) -> "Floor":
        """With unknown, the floor stretches over unmapped ground too, up to the known walls."""
        if isinstance(chart, OccupancyMap):
            return cls(_trace(chart.cells(unknown), chart), tolerance_of(chart))
        obstacles = shapely.union_all([_polygon(outline) for outline in chart.obstacles])
        return cls(_polygon(chart.boundary).difference(obstacles), tolerance_of(chart))

    def room_for(self, radius_m: float) -> BaseGeometry:
        """Return where the centre of a disc may be. Errors lie on the safe side."""
        if radius_m == 0:
            return self.area
        inset_m = radius_m * _CHORD_ALLOWANCE + self.tolerance_m
        return grow(self.area, -inset_m, _CHORDS_PER_QUARTER).simplify(self.tolerance_m)

    def contains(self, points: Points) -> NDArray[np.bool_]:
        shapely.prepare(self.area)
        return shapely.intersects_xy(self.area, points.real, points.imag)

    def clearance(self, points: Points, limit_m: float) -> Floats:
        """Return each point's distance to the nearest wall, up to the limit."""
        (found, _), distances = self._index.query_nearest(
            shapely.points(to_xy(points.ravel())), limit_m, return_distance=True, all_matches=False
        )
        clearance = np.full(points.size, limit_m)
        clearance[found] = distances
        return clearance.reshape(points.shape)

    def field(self, up_to_walls: "Floor") -> Field:
        left, bottom, right, top = self.area.bounds if not self.area.is_empty else (0, 0, 0, 0)
        width_m, height_m = right - left + 2 * REACH_M, top - bottom + 2 * REACH_M
        cell_m = max(_FIELD_CELL_M, math.sqrt(width_m * height_m / _MAX_FIELD_CELLS))
        border_m = math.ceil(REACH_M / cell_m) * cell_m
        xs = np.arange(left - border_m + cell_m / 2, right + border_m, cell_m)
        ys = np.arange(bottom - border_m + cell_m / 2, top + border_m, cell_m)
        free, clear = (
            np.array([floor.contains(xs + 1j * y) for y in ys]) for floor in (self, up_to_walls)
        )
        return make_field(free, clear, complex(left - border_m, bottom - border_m), cell_m)

    @cached_property
    def _index(self) -> shapely.STRtree:
        return shapely.STRtree(np.asarray(shapely.linestrings(to_xy(walls_of(self.area)))))


def grow(area: BaseGeometry, distance_m: float, chords: int) -> BaseGeometry:
    """Buffer an area. A ragged one is done in tiles, as GEOS would need 50 MB for it whole."""
    across = math.ceil(math.sqrt(shapely.get_num_coordinates(area) / _CORNERS_PER_TILE))
    if across <= 1:
        return area.buffer(distance_m, quad_segs=chords)
    reach_m = 2 * abs(distance_m)
    left, bottom, right, top = area.envelope.buffer(reach_m).bounds
    xs, ys = np.linspace(left, right, across + 1), np.linspace(bottom, top, across + 1)
    pieces = []
    for (x, next_x), (y, next_y) in product(pairwise(xs), pairwise(ys)):
        tile = shapely.box(x, y, next_x, next_y).buffer(1e-4, join_style="mitre")
        near = area.intersection(tile.buffer(reach_m, join_style="mitre"))
        pieces.append(near.buffer(distance_m, quad_segs=chords).intersection(tile))
    return shapely.union_all(pieces)


def tolerance_of(chart: Map) -> float:
    return chart.resolution / 5 if isinstance(chart, OccupancyMap) else 0.0005


def _trace(cells: NDArray[np.bool_], chart: OccupancyMap) -> BaseGeometry:
    """Return the exact outline of the true cells."""
    edges = np.concatenate([_row_edges(cells), 1j * _row_edges(cells.T).conj()])
    faces = shapely.get_parts(shapely.polygonize(np.asarray(shapely.linestrings(to_xy(edges)))))
    columns, rows = shapely.get_coordinates(shapely.point_on_surface(faces)).astype(int).T
    x, y, yaw = chart.origin
    scale = cmath.rect(chart.resolution, yaw)
    area = shapely.MultiPolygon(list(faces[cells[rows, columns]]))
    return shapely.transform(area, lambda xy: to_xy(from_xy(xy) * scale + complex(x, y)))


def _row_edges(cells: NDArray[np.bool_]) -> Points:
    """Return the straight runs along which one row of cells differs from the next."""
    edges = []
    padded = np.zeros((2, cells.shape[1] + 2), np.int8)
    for row in range(len(cells) + 1):
        padded[0], padded[1, 1:-1] = padded[1], cells[row] if row < len(cells) else 0
        change = padded[1] - padded[0]
        breaks = np.flatnonzero(np.diff(change))
        runs = np.column_stack([breaks[:-1], breaks[1:]])
        edges.append(runs[change[runs[:, 1]] != 0] + 1j * row)
    return np.concatenate(edges)


def _polygon(outline: Outline) -> BaseGeometry:
    """An outline may touch itself, which GEOS accepts only in another form."""
    return shapely.make_valid(shapely.Polygon(outline), method="structure", keep_collapsed=False)


def walls_of(area: BaseGeometry) -> Points:
    """Return the area's edges, one row of two ends each, with the area on their left."""
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(area)))
    xy, ring = shapely.get_coordinates(rings, return_index=True)
    points = from_xy(xy)
    walls: Points = np.column_stack([points[:-1], points[1:]])[ring[:-1] == ring[1:]]
    return np.asarray(walls[walls[:, 0] != walls[:, 1]])


def to_xy(points: Points) -> Floats:
    return np.stack([points.real, points.imag], axis=-1)


def from_xy(xy: Floats) -> Points:
    return np.asarray(xy[..., 0] + 1j * xy[..., 1])
