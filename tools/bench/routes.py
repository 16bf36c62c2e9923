"""Our routes beside scipy's Dijkstra on the map's own grid."""

import cmath
import math
import statistics
import time
from pathlib import Path
from typing import Any

import numpy as np

from marie9.planner.geometry.atlas import Atlas
from marie9.planner.geometry.maps import read_map
from marie9.planner.geometry.occupancy import OccupancyMap
from marie9.planner.geometry.paths import length_of
from marie9.planner.reading.errors import BadInput

_RADIUS_M = 0.17
_SPARE_CELLS = 3


def compare_routes(file: Path, queries: int) -> dict[str, Any] | None:
    """The grid is 8-connected, and keeps three cells more clearance. Neither side times set-up."""
    chart = read_map(file)
    if not isinstance(chart, OccupancyMap):
        return None
    try:
        from scipy import ndimage
        from scipy.sparse import csgraph
    except ImportError:
        raise BadInput("this benchmark needs scipy; install marie9 with its extra, bench") from None

    clearance = ndimage.distance_transform_edt(np.pad(chart.cells(), 1))[1:-1, 1:-1]
    roomy = clearance >= _RADIUS_M / chart.resolution + _SPARE_CELLS
    parts = ndimage.label(roomy, np.ones((3, 3)))[0]
    cells = parts == np.bincount(parts[roomy]).argmax()
    graph, (rows, columns) = _grid_graph(cells), np.nonzero(cells)
    x, y, yaw = chart.origin
    centres = complex(x, y) + (columns + 0.5 + 1j * (rows + 0.5)) * cmath.rect(
        chart.resolution, yaw
    )

    started = time.perf_counter()
    router = Atlas(chart).router(_RADIUS_M)
    router.prepare()
    preparing_s = time.perf_counter() - started

    ratios, ours_s, grid_s = [], [], []
    for start, goal in np.random.default_rng(0).choice(len(centres), (queries, 2), replace=False):
        started = time.perf_counter()
        length_m = length_of(router.route(complex(centres[start]), complex(centres[goal])))
        between = time.perf_counter()
        grid_m = csgraph.dijkstra(graph, indices=start)[goal] * chart.resolution
        grid_s.append(time.perf_counter() - between)
        ours_s.append(between - started)
        ratios.append(length_m / grid_m)
    return {
        "longest_ratio_to_grid": round(float(max(ratios)), 3),
        "mean_ratio_to_grid": round(statistics.fmean(ratios), 3),
        "preparing_s": round(preparing_s, 1),
        "query_ms": round(1000 * statistics.fmean(ours_s), 2),
        "speedup": round(sum(grid_s) / sum(ours_s), 1),
    }


def _grid_graph(cells: np.typing.NDArray[np.bool_]) -> Any:
    from scipy.sparse import csr_array

    count = int(cells.sum())
    numbers = np.full(cells.shape, -1, np.int32)
    numbers[cells] = np.arange(count)
    padded = np.pad(numbers, 1, constant_values=-1)
    steps = [(down, right) for down in (-1, 0, 1) for right in (-1, 0, 1) if down or right]
    neighbours = np.stack([np.roll(padded, step, (0, 1))[1:-1, 1:-1][cells] for step in steps], 1)
    lengths = np.broadcast_to([math.hypot(*step) for step in steps], neighbours.shape)
    present = neighbours >= 0
    starts = np.concatenate([[0], present.sum(axis=1).cumsum()]).astype(np.int32)
    return csr_array((lengths[present], neighbours[present], starts), (count, count))
