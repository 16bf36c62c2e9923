"""Solves random gate problems, for the planner to predict from: `make learn` runs this."""

import itertools
import json
import random
from collections.abc import Iterator

from marie9.planner.anytime.predicting import features
from marie9.tools.bench.corridors import Corridor, best_cost_s

_ROWS = 1000


def solved_nodes() -> Iterator[list[float]]:
    """Yield an open node's features, and the share of its bound that the best plan saves."""
    rng = random.Random("learning")
    while True:
        approach = Corridor.drawn(rng, points=rng.randint(2, 9)).approach()
        settled_s, default_s, bound_s = approach.look(0, approach.belief)
        if bound_s > 0.001 * settled_s:
            share = max(0.0, settled_s + default_s - best_cost_s(approach, 0)) / bound_s
            yield [round(n, 2) for n in (*features(approach, 0, approach.belief, bound_s), share)]


if __name__ == "__main__":
    print("[", ",\n".join(map(json.dumps, itertools.islice(solved_nodes(), _ROWS))), "]", sep="\n")
