"""The distributed temporal planner's rounds, the executive's honesty, and the rescue."""

import random
import statistics
from collections import Counter
from collections.abc import Iterable
from typing import Any

from marie9.etc import ETC
from marie9.planner.temporal.networks import Network
from marie9.tools.bench import Options
from marie9.tools.bench.plots import Panel, save_plot
from marie9.tools.bench.timed_missions import rescue_with_a_loss, timed_mission
from marie9.tools.bench.timed_networks import disagreement, random_network, talk, two_way_choices
from marie9.tools.sim.clock import run_virtual
from marie9.tools.sim.scenario import load_scenario
from marie9.tools.sim.trials import run_trials, summarise

_MOST_LETTERS = 300_000
_WAYS = {"ours": True, "paper": False}


def measure(options: Options) -> dict[str, Any]:
    options.say("the planner")
    figures = planner(options.quick)
    if options.picture:
        panels = [
            Panel("Random networks", "nodes", "rounds", _lines(figures["rounds"]), True),
            Panel("No choice fits", "two-way choices", "rounds", _lines(figures["choices"]), True),
        ]
        save_plot(panels, options.picture)
    options.say("timed missions, with delays and clocks an hour apart")
    figures["missions"] = missions(range(3 if options.quick else 100))
    options.say("the rescue")
    return figures | ({} if options.quick else rescues(range(100), range(30)))


def planner(quick: bool) -> dict[str, Any]:
    seeds = range(50 if quick else 5000)
    sizes = [1, 10] if quick else [1, 5, 10, 20, 40, 60, 80, 100, 200, 500, 1000]
    counts = [4] if quick else [2, 4, 6, 8, 10, 20, 40]
    rng = random.Random(0)
    return {
        "networks_enumerated": len(seeds),
        "disagreements": [fault for seed in seeds if (fault := disagreement(seed))],
        "rounds": {
            str(n): _rounds([random_network(rng, n, min(0.1, 5 / n)) for _ in range(11)])
            for n in sizes
        },
        "choices": {str(n): _rounds([two_way_choices(n, 30 * n + 1)]) for n in counts},
        "spans_passed": {
            f"{n} choices, {verdict}": said.spans
            for n in counts[-3:]
            for total_s in (30 * n, 30 * n + 1)
            if (said := talk(two_way_choices(n, total_s), 7, True))
            for verdict in ["feasible" if said.choice else "infeasible"]
        },
    }


def missions(seeds: Iterable[int]) -> dict[str, int]:
    tally = Counter[str]()
    for seed in seeds:
        tally.update({name: int(held) for name, held in run_virtual(timed_mission(seed)).items()})
    return dict(tally)


def rescues(seeds: range, losses: range) -> dict[str, Any]:
    scenario = load_scenario(ETC / "scenarios/rescue.yaml")
    in_turn = scenario.with_config(tasks={"parallel": False})
    return {
        "rescue": summarise(run_trials(scenario, seeds)),
        "rescue_one_step_at_a_time": summarise(run_trials(in_turn, losses)),
        "rescue_with_a_loss": dict(
            Counter(run_virtual(rescue_with_a_loss(scenario, s)) for s in losses)
        ),
    }


def _rounds(networks: list[Network]) -> dict[str, float | None]:
    """Return the median. None means that most were given up, at too many letters."""
    rounds = {}
    for way, prunes in _WAYS.items():
        talks = (talk(network, 7, prunes, most=_MOST_LETTERS) for network in networks)
        median = statistics.median(each.rounds if each else float("inf") for each in talks)
        rounds[way] = median if median < float("inf") else None
    return rounds


def _lines(rows: dict[str, dict[str, float | None]]) -> dict[str, list[tuple[float, float]]]:
    return {way: [(int(n), y) for n, row in rows.items() if (y := row[way])] for way in _WAYS}
