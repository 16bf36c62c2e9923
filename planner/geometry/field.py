"""The distance to the nearest wall, from anywhere on a map, as a table."""

import msgspec
import numpy as np
from numpy.typing import NDArray

from marie9.planner.geometry.paths import Floats, Points

REACH_M = 1.27
"""The most that a table holds, which is one signed byte of centimetres."""


class Field(msgspec.Struct, frozen=True):
    """Distances are negative inside obstacles. The outermost cells are all inside."""

    corner: tuple[float, float]
    cell_m: float
    columns: int
    distances_cm: bytes

    @property
    def table(self) -> NDArray[np.int8]:
        return np.frombuffer(self.distances_cm, np.int8).reshape(-1, self.columns)

    def around(self, positions: Points, headings: Floats, points: Points) -> NDArray[np.int8]:
        """Return centimetres at each point, as placed by each pose. Poses are the last axis."""
        table = self.table
        cells = (positions - complex(*self.corner)) / self.cell_m
        local = points.ravel() / self.cell_m
        offsets = np.array([local.real, local.imag, np.ones(local.size)], np.float32).T
        cos, sin = np.cos(headings), np.sin(headings)
        columns = (offsets @ np.array([cos, -sin, cells.real], np.float32)).astype(np.int32)
        rows = (offsets @ np.array([sin, cos, cells.imag], np.float32)).astype(np.int32)
        # Off the top or bottom, take() does the clipping.
        index = rows * self.columns + columns.clip(0, self.columns - 1)
        return np.asarray(table.take(index, mode="clip")).reshape(*points.shape, -1)


def make_field(free: NDArray[np.bool_], corner: complex, cell_m: float) -> Field:
    """Return the field of a grid whose first row and column meet at the corner."""
    reach = int(REACH_M / cell_m) + 2
    squares = np.where(free, _squared_distances(~free, reach), _squared_distances(free, reach))
    # A wall runs half a cell short of the centre of the first cell behind it.
    centimetres = (np.sqrt(np.arange(reach**2 + 1)) - 0.5) * cell_m * 100
    table = np.clip(np.round(centimetres), 0, 127).astype(np.int8)[squares]
    table[~free] *= -1
    return Field((corner.real, corner.imag), cell_m, free.shape[1], table.tobytes())


def _squared_distances(targets: NDArray[np.bool_], reach: int) -> NDArray[np.uint16]:
    """Exact up to the reach, in cells: the nearest along columns, then along rows."""
    squares = np.where(targets, np.uint16(0), np.uint16(reach**2))
    for _ in range(2):
        nearest = squares.copy()
        for shift in range(1, reach):
            np.minimum(nearest[shift:], squares[:-shift] + shift**2, out=nearest[shift:])
            np.minimum(nearest[:-shift], squares[shift:] + shift**2, out=nearest[:-shift])
        squares = nearest.T
    return squares
