"""Makes a map into terrain."""

from collections.abc import Collection
from typing import Any

import numpy as np
import shapely

from marie9.planner.geometry.atlas import Atlas
from marie9.planner.geometry.floor import to_xy
from marie9.planner.hybrid.terrain import Terrain

_SPOT_M = 0.07


def chart_terrain(
    atlas: Atlas, radius_m: float, obstacles: Collection[complex] = (), **more: Any
) -> Terrain:
    """The obstacles are points that the map lacks. The rest are the terrain's other fields."""
    router = atlas.router(radius_m)
    floor, room = router.floor.area, router.room
    if obstacles:
        points = shapely.MultiPoint(to_xy(np.array(list(obstacles))))
        floor -= points.buffer(_SPOT_M, quad_segs=1)
        room -= points.buffer(_SPOT_M + radius_m, quad_segs=3)
    tolerance_m = router.floor.tolerance_m
    return Terrain(
        floor=floor.wkb, room=room.wkb, tolerance_m=tolerance_m, radius_m=radius_m, **more
    )
