"""Whole missions of every kind, under random mishaps, on the virtual clock."""

import asyncio
import contextlib
import random
from collections import Counter
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

from marie9.daemon.missions.journal import JournalError
from marie9.daemon.reports import MissionReport
from marie9.etc import ETC
from marie9.planner.reading.text import read_text
from marie9.tools.bench import Options
from marie9.tools.sim.clock import run_virtual
from marie9.tools.sim.company import Company, virtual_company
from marie9.tools.sim.mishaps import MISHAPS
from marie9.tools.sim.scenario import Scenario, load_scenario
from marie9.tools.sim.trials import COAST_S, Verdict, on_all_cores
from marie9.tools.sim.witness import Witness

_KINDS = {
    "errand": 18,
    "handover": 12,
    "survey": 3,
    "hallway": 2,
    "fetch": 2,
    "gate": 2,
    "rescue": 1,
}
"""The scenarios, each with its weight. The slow ones come seldom."""
_HARDWARE = ("arduino", "roboclaw", "pioneer")
_MISSION = "m"
_MEAN_GAP_S = 5.0
_OPERATOR_S = 12.0
"""How long a person leaves a robot paused."""
_LIMIT_S = 1500.0


class Run(NamedTuple):
    seed: int
    kind: str
    hardware: str
    mishaps: list[str]
    state: str
    reason: str
    wrongs: list[str]


def measure(options: Options) -> dict[str, Any]:
    seeds = range(2 if options.quick else 1000)
    options.say(f"{len(seeds)} runs")
    return summarise(on_all_cores(run_with_mishaps, seeds))


def summarise(runs: Sequence[Run]) -> dict[str, Any]:
    return {
        "runs": dict(Counter(run.kind for run in runs)),
        "mishaps": dict(Counter(each for run in runs for each in run.mishaps)),
        "endings": dict(Counter(run.state for run in runs)),
        "wrongs": dict(Counter(f"{each}, {run.hardware}" for run in runs for each in run.wrongs)),
        "wrong_runs": [run._asdict() for run in runs if run.wrongs],
    }


def run_with_mishaps(seed: int) -> Run:
    """Call it in a process of its own, as the disk and the clock fail for the whole process."""
    rng = random.Random(f"faults {seed}")
    [kind] = rng.choices(list(_KINDS), list(_KINDS.values()))
    hardware = rng.choice(_HARDWARE) if kind in ("errand", "hallway", "handover") else "arduino"
    return Run(seed, kind, hardware, *run_virtual(_run(_scenario(kind, hardware), seed, rng)))


@cache
def _scenario(kind: str, hardware: str) -> Scenario:
    """The errand is cut down to its hardest part: out of the lab, between the doorposts."""
    scenario = load_scenario(ETC / f"scenarios/{kind}.yaml", ETC / f"robots/{hardware}.toml")
    return scenario.with_config(places={"hall": [4.5, 0.7]}) if kind == "errand" else scenario


async def _run(
    scenario: Scenario, seed: int, rng: random.Random
) -> tuple[list[str], str, str, list[str]]:
    async with virtual_company(scenario, seed) as company:
        operator, mishaps = _Operator(company, scenario, seed), list[str]()
        asyncio.get_running_loop().set_exception_handler(
            lambda _, context: operator.wrongs.add(f"internal error: {context.get('exception')!r}")
        )

        async def wreak() -> None:
            for mishap in rng.choices(MISHAPS, k=rng.randint(1, 5)):
                await asyncio.sleep(rng.expovariate(1 / _MEAN_GAP_S))
                if operator.report and operator.report.ended and mishaps:
                    return
                mishaps.append(mishap.__name__)
                await mishap(company, rng.choice(company.sims), rng)

        wreaking, now = asyncio.create_task(wreak()), asyncio.get_running_loop().time
        while now() < _LIMIT_S and not (wreaking.done() and operator.is_done):
            await operator.attend()
            await asyncio.sleep(0.05)
        await wreaking
        await asyncio.sleep(COAST_S)
        assert operator.report
        verdict = Verdict.of(operator.report, scenario, company.ground, operator.witness.faults())
        wrongs = operator.wrongs | {
            wrong
            for wrong, holds in {
                "contact": verdict.collisions,
                "hang": not operator.is_done,
                "false success": verdict.state == "succeeded" and not verdict.succeeded,
                "no reason": verdict.state != "succeeded" and not verdict.reason,
            }.items()
            if holds
        }
    return mishaps, verdict.state, verdict.reason, sorted(wrongs)


class _Operator:
    """Sends the mission again to each new daemon, as a client in doubt does, and resumes it."""

    def __init__(self, company: Company, scenario: Scenario, seed: int) -> None:
        self.report: MissionReport | None = None
        self.wrongs = set[str]()
        self._sims, self._sim = company.sims, company.sims[0]
        self.witness = Witness(scenario.takes, scenario.setup.places, self._sim.rig.chassis)
        self._order = self._sim.daemon.read_order(_MISSION, read_text(scenario.plan), "plan", seed)
        self._sent_to: object = None
        self._finished = set[int]()
        self._paused_s = dict.fromkeys(company.sims, 0.0)

    @property
    def is_done(self) -> bool:
        are_idle = all(sim.is_up and sim.daemon.missions.state is None for sim in self._sims)
        return bool(self.report and self.report.ended and are_idle)

    async def attend(self) -> None:
        for sim in self._sims:
            is_held = sim.is_up and sim.daemon.state in ("paused", "stopped")
            self._paused_s[sim] = (self._paused_s[sim] + 0.05) * is_held
            if self._paused_s[sim] > _OPERATOR_S:
                self._paused_s[sim] = 0
                sim.daemon.resume()
        daemon = self._sim.daemon
        if self._sim.is_up and self._sent_to is not daemon:
            if self.report and _MISSION not in (each.id for each in daemon.missions.reports()):
                self.wrongs.add("mission lost")
            with contextlib.suppress(JournalError):
                await daemon.missions.submit(self._order)
                self._sent_to = daemon
        if self._sim.is_up and self._sent_to is daemon and not daemon.scribe.behind:
            self._listen()
        self.witness.look()

    def _listen(self) -> None:
        missions = self._sim.daemon.missions
        report, mission = missions.report(_MISSION), missions.find(_MISSION)
        if self.report and self.report.ended and report != self.report:
            self.wrongs.add("mission run twice")
        self.report = report
        if mission:
            self.witness.note(step.report() for step in mission.tree.steps)
            finished = {step.id for step in mission.tree.steps if step.state == "succeeded"}
            if self._finished - finished:
                self.wrongs.add("step run twice")
            self._finished = finished
