"""Chooses the searches that suit an aim, and lets them take turns within a budget."""

import gc
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Literal

from marie9.planner.htn.budget import Budget, OutOfBudget
from marie9.planner.htn.model import Problem
from marie9.planner.htn.plan import Plan
from marie9.planner.htn.search.goals import Goals
from marie9.planner.htn.search.inference import Hierarchy
from marie9.planner.htn.search.networks import NetworkSearch, Node, Priority
from marie9.planner.htn.search.steps import Program
from marie9.planner.htn.search.tabled import CHEAPEST, Strategy, TabledSearch
from marie9.planner.htn.search.world import World
from marie9.planner.htn.verifying import states_along

Aim = Literal["quick", "optimal", "anytime", "planner9"]

_SPARE_BYTES = 4 << 20
"""Set aside, so that there is memory to answer with when a hard limit is met."""
_TURN = 250
"""Turns are counted in nodes, not seconds, so that a search can be repeated."""

GREEDY = Strategy(cost=1, cost_left=1, tasks_left=0.01, progress=1e4, staleness=1e9)
"""Commits to the first way found past each milestone, and looks for that cheapest first."""
CAREFUL = GREEDY._replace(counts_milestones=False)
"""Commits less often, so its plans are shorter and slower to come."""
DEPTH_FIRST = Strategy(age=1)
PAPERS = Strategy(cost=1, tasks_left=1, counts_decompositions=True)


class NoPlan(Exception):
    """It is proved that no plan exists."""


@dataclass
class _Runner:
    search: TabledSearch | NetworkSearch
    share: float = 1
    is_complete: bool = True
    """Whether its running out of nodes proves that there is no plan."""
    is_optimal: bool = False


class Solver:
    """It keeps its searches, so that a process that is about to end need not wait to free them."""

    def __init__(self, problem: Problem, budget: Budget, lifted: bool = True) -> None:
        self.nodes = 0
        self.best: Plan | None = None
        self._problem, self._budget, self._lifted = problem, budget, lifted
        self._hierarchy = Hierarchy(World(problem))
        self._goals = Goals(self._hierarchy)
        self._program = Program(self._hierarchy, self._goals.due(), lifted)
        self._runners: list[_Runner] = []

    def solve(self, aim: Aim, on_turn: Callable[[], None] = lambda: None) -> Plan:
        """Return a plan, or raise NoPlan or OutOfBudget."""
        collecting = gc.isenabled()
        gc.disable()  # It would walk millions of nodes again and again, and free none.
        spare = bytes(_SPARE_BYTES)
        try:
            for stage in self._stages(aim):
                self._runners = stage
                self._take_turns(on_turn)
                if self.best and self.best.optimal:
                    break
        except MemoryError:
            del spare
            if self.best is None:
                raise self._budget.out_of_memory() from None
        except OutOfBudget:
            if self.best is None:
                raise
        finally:
            if collecting:
                gc.enable()
        assert self.best
        return replace(self.best.spelt(self._problem), nodes=self.nodes)

    def _stages(self, aim: Aim) -> Iterator[list[_Runner]]:
        """Each stage runs until it finds a plan."""
        if aim == "planner9":
            ordered = self._hierarchy.is_ordered
            yield [self._tabled(PAPERS) if ordered else self._networks(_papers_cost)]
            return
        if aim != "optimal":
            yield list(self._quick())
        if aim == "anytime":
            for weight in (4, 2):
                weighted = Strategy(cost=1, cost_left=weight, progress=weight)
                yield [self._tabled(weighted), self._cheapest()]
        if aim != "quick":
            yield [self._cheapest()]

    def _quick(self) -> Iterator[_Runner]:
        yield self._tabled(CAREFUL, share=2)
        yield self._tabled(GREEDY, share=2)
        yield self._tabled(DEPTH_FIRST)
        if (due := self._goals.due(hasty=True)) != self._program.due:
            hasty = Program(self._hierarchy, due, self._lifted)
            yield _Runner(TabledSearch(hasty, self._goals, GREEDY), is_complete=False)
        if not self._hierarchy.is_ordered:
            yield self._networks(self._soonest, share=2)

    def _tabled(self, strategy: Strategy, share: float = 1) -> _Runner:
        """It tries one order of each method's subtasks, which may not be the only one."""
        ordered = self._hierarchy.is_ordered
        return _Runner(
            TabledSearch(self._program, self._goals, strategy),
            share,
            ordered,
            ordered and strategy.is_optimal,
        )

    def _networks(self, priority: Priority, share: float = 1) -> _Runner:
        return _Runner(NetworkSearch(self._hierarchy, priority, self._lifted), share)

    def _cheapest(self) -> _Runner:
        if self._hierarchy.is_ordered:
            return self._tabled(CHEAPEST)
        least = self._hierarchy.least_cost
        runner = self._networks(lambda node, _: (node.cost + _left(node, least), len(node.tasks)))
        return replace(runner, is_optimal=True)

    def _soonest(self, node: Node, is_novel: bool) -> tuple[float, ...]:
        return (
            0.3 * node.decompositions + _left(node, self._hierarchy.least_steps) - 5 * is_novel,
        )

    def _take_turns(self, on_turn: Callable[[], None]) -> None:
        runners, budget = self._runners, self._budget
        while runners:
            for runner in list(runners):
                before = runner.search.nodes
                plan = runner.search.advance(round(_TURN * runner.share))
                self.nodes += runner.search.nodes - before
                if plan:
                    plan = replace(plan, cost=states_along(self._hierarchy.world, plan.actions)[1])
                    if runner.is_optimal or self.best is None or plan.cost < self.best.cost:
                        self.best = replace(plan, optimal=runner.is_optimal)
                    return
                if runner.search.is_exhausted:
                    if runner.is_complete:
                        raise NoPlan("no plan exists")
                    runners.remove(runner)
            on_turn()
            if budget.elapsed_s > budget.timeout_s:
                raise budget.out_of_time()
            if budget.is_memory_short:
                raise budget.out_of_memory()


def _papers_cost(node: Node, _: bool) -> tuple[float, ...]:
    return (
        node.decompositions + sum(isinstance(t.kind, str) or bool(t.kind.name) for t in node.tasks),
    )


def _left(node: Node, least: dict[str, float]) -> float:
    names = (task.kind if isinstance(task.kind, str) else task.kind.name for task in node.tasks)
    return sum(least[name] for name in names if name)
