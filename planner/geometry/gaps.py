"""Finds a gap in a wall from a sonar's sweep across it: a ping that gets through fitted inside."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from marie9.planner.geometry.matching import Beam

_CELLS = 100
_DEPTH_M = 0.3
"""An echo from this far behind the wall has come through it."""
_WRONGLY_THROUGH = 0.08
_WRONGLY_STOPPED = 0.04


class Gap(NamedTuple):
    width_m: float
    error_m: float
    middle_m: float


def find_gap(beams: Sequence[Beam], reach_m: float) -> Gap:
    """The wall is the x axis of the beams' frame. The gap lies within a reach of its origin."""
    edges_m = np.linspace(-reach_m, reach_m, _CELLS + 1)
    lows, highs = (edges_m[each] for each in np.triu_indices(len(edges_m)))
    scores = np.zeros(len(lows))
    for (position, heading_rad), half_rad, range_m in beams:
        sides = [heading_rad - half_rad, heading_rad + half_rad]
        if all(math.sin(side) * position.imag < -1e-3 for side in sides):
            hits_m = [position.real - position.imag / math.tan(side) for side in sides]
            fits = (lows <= min(hits_m)) & (max(hits_m) <= highs)
            passing = np.where(fits, 1 - _WRONGLY_STOPPED, _WRONGLY_THROUGH)
            came_through = range_m > max(abs(hit_m - position) for hit_m in hits_m) + _DEPTH_M
            scores += np.log(passing if came_through else 1 - passing)
    weights = np.exp(scores - scores.max())
    width_m = np.average(highs - lows, weights=weights)
    error_m = math.sqrt(np.average(np.square(highs - lows - width_m), weights=weights))
    return Gap(float(width_m), error_m, float(np.average(lows + highs, weights=weights)) / 2)
