"""Runs a scenario on the virtual clock, and judges it by ground truth."""

import asyncio
import multiprocessing
import os
import signal
import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from marie9.daemon.reports import MissionReport, Record
from marie9.daemon.topics import POSE
from marie9.planner.reading.text import read_text
from marie9.tools.sim.clock import run_virtual
from marie9.tools.sim.company import Company, Ground, virtual_company
from marie9.tools.sim.scenario import Scenario
from marie9.tools.sim.witness import Witness

ARRIVED_WITHIN_M = 0.3
COAST_S = 1.0

T = TypeVar("T")
Prepare = Callable[[Company], None]

_INHERITED: list[Callable[[int], Any]] = []


@dataclass(frozen=True)
class Verdict:
    state: str
    reason: str
    miss_m: float
    """From the nearest place at which the robot should have ended."""
    collisions: int
    faults: int = 0
    """Takes and deliveries that were not done as the scenario asks."""

    @classmethod
    def of(
        cls, report: MissionReport, scenario: Scenario, ground: Ground, faults: Sequence[str] = ()
    ) -> "Verdict":
        position, faults = ground.rigs[0].chassis.pose.position, [*faults, *ground.faults()]
        goals = (scenario.setup.places[name] for name in scenario.arrive_at)
        miss_m = min((abs(goal - position) for goal in goals), default=0.0)
        reason = report.reason if report.ended else "the scenario's time ran out"
        if report.state == "succeeded" and miss_m > ARRIVED_WITHIN_M:
            reason = f"it claims to have arrived, but is {miss_m:.2f} m away"
        reason = reason or "; ".join(faults)
        return cls(report.state, reason, round(miss_m, 3), ground.collisions, len(faults))

    @property
    def succeeded(self) -> bool:
        return self.state == "succeeded" and self.miss_m <= ARRIVED_WITHIN_M and not self.faults


@dataclass(frozen=True)
class Trial:
    seed: int
    verdict: Verdict
    time_s: float
    picks: int
    repairs: int
    """Picks that were aimed at a condition, and met it."""
    errors_m: Sequence[float] = field(repr=False)
    """Between the believed position and the true one, at even times."""
    sonar_readings: Sequence[tuple[float, Sequence[float]]] = field(repr=False)
    """Each sonar's full range, and what it read."""


def run_trial(
    scenario: Scenario,
    seed: int,
    repair: bool = True,
    sink: Callable[[Record], None] = lambda _: None,
    prepare: Prepare = lambda _: None,
) -> Trial:
    return run_virtual(_trial(scenario.drawn(seed), seed, repair, sink, prepare))


def run_trials(
    scenario: Scenario, seeds: Sequence[int], repair: bool = True, prepare: Prepare = lambda _: None
) -> list[Trial]:
    return on_all_cores(lambda seed: run_trial(scenario, seed, repair, prepare=prepare), seeds)


def on_all_cores(run: Callable[[int], T], seeds: Sequence[int]) -> list[T]:
    # Forked workers inherit the function, and with it operators that could not be sent to them.
    fork = multiprocessing.get_context("fork")
    cores = min(len(seeds), len(os.sched_getaffinity(0)))
    with fork.Pool(cores, _inherit, [run]) as pool:
        return pool.map(_run_inherited, seeds, chunksize=1)


def _inherit(run: Callable[[int], Any]) -> None:
    _INHERITED.append(run)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _run_inherited(seed: int) -> Any:
    return _INHERITED[0](seed)


async def _trial(
    scenario: Scenario, seed: int, repair: bool, sink: Callable[[Record], None], prepare: Prepare
) -> Trial:
    async with virtual_company(scenario, seed, sink) as company:
        prepare(company)
        sim, rig = company.sims[0], company.ground.rigs[0]
        errors_m, witness = [], Witness(scenario.takes, scenario.setup.places, rig.chassis)
        mission = await sim.send(read_text(scenario.plan), str(scenario.plan), repair)

        def ended() -> bool:
            if believed := sim.daemon.data.latest(POSE):
                errors_m.append(abs(believed.position - rig.chassis.pose.position))
            if scenario.takes:
                witness.note(step.report() for step in mission.tree.steps)
                witness.look()
            return mission.report().ended

        await sim.until(ended, scenario.time_limit_s, every_s=0.05 if scenario.takes else 0.25)
        time_s, report = asyncio.get_running_loop().time(), mission.report()
        await asyncio.sleep(COAST_S)
        picks = [
            (step.pick, step.state) for step in mission.tree.steps if step.pick and step.is_repair
        ]
        return Trial(
            seed,
            Verdict.of(report, scenario, company.ground, witness.faults()),
            time_s,
            len(picks),
            sum(pick.aimed and state == "succeeded" for pick, state in picks),
            errors_m,
            [(sonar.max_range_m, readings) for sonar, readings in rig.air.heard.items()],
        )


def summarise(trials: Sequence[Trial]) -> dict[str, Any]:
    good = [trial for trial in trials if trial.verdict.succeeded]
    picks, repairs = sum(each.picks for each in trials), sum(each.repairs for each in trials)
    errors_m = sorted(error for trial in trials for error in trial.errors_m)
    return {
        "runs": len(trials),
        "succeeded": len(good),
        "collisions": sum(trial.verdict.collisions for trial in trials),
        "false_arrivals": sum(each.verdict.state == "succeeded" for each in trials) - len(good),
        "mean_time_s": round(statistics.fmean(each.time_s for each in good or trials), 1),
        "picks_per_repair": round(picks / max(1, repairs), 2),
        "position_error_p95_m": round(errors_m[int(0.95 * len(errors_m))], 3),
        "failures": [
            {"seed": trial.seed, "reason": trial.verdict.reason or "it touched something"}
            for trial in trials
            if trial.verdict.collisions or not trial.verdict.succeeded
        ],
    }
