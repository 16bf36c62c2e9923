"""How much refining an open node will save, by its nearest neighbours among solved ones."""

import math
from collections.abc import Sequence

import numpy as np

from marie9.planner.anytime.beliefs import Belief
from marie9.planner.anytime.looks import Approach

_NEIGHBOURS = 5


class Predictor:
    def __init__(self, solved: Sequence[Sequence[float]]) -> None:
        """Each row is a node's features, and then the share of its bound that was saved."""
        rows = np.array(solved)
        self._scales = rows[:, :-1].std(axis=0)
        self._features, self._shares = rows[:, :-1] / self._scales, rows[:, -1]

    def saving_s(self, approach: Approach, viewpoint: int, belief: Belief, bound_s: float) -> float:
        point = features(approach, viewpoint, belief, bound_s) / self._scales
        nearest = np.square(self._features - point).sum(axis=1).argpartition(_NEIGHBOURS)
        return bound_s * float(self._shares[nearest[:_NEIGHBOURS]].mean())


def features(approach: Approach, viewpoint: int, belief: Belief, bound_s: float) -> list[float]:
    """The paper's bound, spread and probability, and two more, as ratios that suit any map."""
    here, last = approach.viewpoints[viewpoint], approach.viewpoints[-1]
    driving_up_s = approach.travel_s(viewpoint, -1) + approach.look_s
    _, spread_m = belief.foreseen(here.error_m)
    return [
        math.log(bound_s / driving_up_s),
        spread_m / here.error_m,
        belief.above(approach.needed_m),
        approach.look_s / driving_up_s,
        last.error_m / here.error_m,
    ]
