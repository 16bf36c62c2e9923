"""Ground truth: the walls and things that are really there, and what they are made of."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Literal, NamedTuple

import msgspec
import numpy as np
import shapely
from numpy.typing import NDArray

from marie9.planner.geometry.floor import Floor, walls_of
from marie9.planner.geometry.maps import Outline
from marie9.planner.geometry.paths import Floats, Points

Surface = Literal["rough", "plain", "smooth"]

SLANTS_RAD: dict[Surface, float] = {"rough": 1.2, "plain": 0.6, "smooth": 0.12}
"""How far from square a ray may strike and still send an echo back."""

_TILE_M = 1.0


class Patch(msgspec.Struct, frozen=True):
    outline: Outline
    surface: Surface = "plain"


class Hits(NamedTuple):
    distances_m: Floats
    """Infinite for a ray that hits nothing."""
    normals: Points
    slants_rad: Floats


class World:
    def __init__(
        self, floor: Floor | None, surface: Surface = "plain", finishes: Sequence[Patch] = ()
    ) -> None:
        """The map's walls have one surface, except inside the outline of a finish."""
        walls = np.empty((0, 2), complex)
        if floor:
            outlines = [shapely.Polygon(finish.outline) for finish in finishes]
            walls = _split(walls_of(floor.area), outlines)
        slants = np.full(len(walls), SLANTS_RAD[surface])
        middles = walls.mean(axis=1)
        for finish in finishes:
            inside = shapely.contains_xy(
                shapely.Polygon(finish.outline), middles.real, middles.imag
            )
            slants[inside] = SLANTS_RAD[finish.surface]
        self._groups: dict[Patch | None, tuple[Points, Floats]] = {None: (walls, slants)}
        self.changes = 0
        self._rebuild()

    def add(self, thing: Patch) -> None:
        walls = walls_of(shapely.Polygon(thing.outline))
        self._groups[thing] = (walls, np.full(len(walls), SLANTS_RAD[thing.surface]))
        self._rebuild()

    def remove(self, thing: Patch) -> None:
        del self._groups[thing]
        self._rebuild()

    def nearest(self, point: complex, reach_m: float) -> complex | None:
        """Return the nearest point of any wall, if one is about within reach."""
        tails, spans, _ = self._near(point, reach_m)
        if len(tails) == 0:
            return None
        feet = _feet(point, tails, spans)
        return complex(feet[np.abs(feet - point).argmin()])

    def cast(self, origin: complex, directions: Points, reach_m: float) -> Hits:
        """Follow rays of unit length to the first wall that each meets."""
        tails, spans, slants = self._near(origin, reach_m)
        if len(tails) == 0:
            return Hits(np.full(len(directions), np.inf), directions, np.zeros(len(directions)))
        unturn = directions.conj()[:, None]
        tail, span = (tails - origin) * unturn, spans * unturn
        along = -tail.imag / (span.imag + 1e-300)
        distances = tail.real + along.clip(0, 1) * span.real
        distances[(along < 0) | (along > 1) | (distances < 1e-6)] = np.inf
        first: NDArray[np.intp] = distances.argmin(axis=1)
        normals = 1j * spans[first] / np.abs(spans[first])
        return Hits(distances[np.arange(len(first)), first], normals, slants[first])

    def _near(self, point: complex, reach_m: float) -> tuple[Points, Points, Floats]:
        key = (round(point.real / _TILE_M), round(point.imag / _TILE_M), reach_m)
        if key not in self._tiles:
            centre = complex(key[0], key[1]) * _TILE_M
            near = np.abs(_feet(centre, self._tails, self._spans) - centre) < reach_m + _TILE_M
            self._tiles[key] = (self._tails[near], self._spans[near], self._slants[near])
        return self._tiles[key]

    def _rebuild(self) -> None:
        walls, self._slants = (np.concatenate(c) for c in zip(*self._groups.values(), strict=True))
        self._tails, self._spans = walls[:, 0], walls[:, 1] - walls[:, 0]
        self._tiles: dict[tuple[int, int, float], tuple[Points, Points, Floats]] = {}
        self.changes += 1


def _feet(point: complex, tails: Points, spans: Points) -> Points:
    feet: Points = tails + spans * ((point - tails) / spans).real.clip(0, 1)
    return feet


def _split(walls: Points, outlines: Sequence[shapely.Polygon]) -> Points:
    """Cut the walls where they cross the outlines."""
    if not outlines:
        return walls
    edges = shapely.union_all([outline.boundary for outline in outlines])
    pieces: list[tuple[complex, complex]] = []
    for tail, head in walls.tolist():
        wall = shapely.LineString([(tail.real, tail.imag), (head.real, head.imag)])
        cuts = {complex(*xy) for xy in shapely.get_coordinates(wall.intersection(edges))}
        points = sorted({tail, head, *cuts}, key=lambda point: abs(point - tail))
        pieces += pairwise(points)
    return np.array(pieces)
