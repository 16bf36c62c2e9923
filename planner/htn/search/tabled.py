"""Forward search over ordered networks, which remembers how each task can end from each state.

A task that is met again in the same state is not refined again: its caller waits for the same
answers. That makes any recursion finite, so running out of nodes proves that there is no plan.
"""

import heapq
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

from marie9.planner.htn.model import Action, Call
from marie9.planner.htn.plan import Plan, Refined, plan_of_tree
from marie9.planner.htn.search.goals import Goals
from marie9.planner.htn.search.joins import Outcome, compile_action
from marie9.planner.htn.search.steps import Program, Routine, Step
from marie9.planner.htn.search.world import Row

_BATCH = 12
"""How many of a join's outcomes are taken before other nodes get a turn."""

Trace = tuple[Any, Step, Row, Any] | None
"""The trace before, a step, its known arguments, and for a task, the open ones and their trace."""


class Strategy(NamedTuple):
    """A node's priority is the sum of its features, each with its weight."""

    cost: float = 0
    cost_left: float = 0
    tasks_left: float = 0
    progress: float = 0
    """Goals that hold, and milestones passed."""
    staleness: float = 0
    """Whether the node has no fact that is new at its step, with its progress."""
    age: float = 0
    counts_milestones: bool = True
    """If not, it counts only the tasks of the problem's own network."""
    counts_decompositions: bool = False
    """Whether they are the cost, and not the actions."""

    @property
    def is_optimal(self) -> bool:
        return self == CHEAPEST


CHEAPEST = Strategy(cost=1, cost_left=1)


@dataclass(eq=False, slots=True)
class _Table:
    """One task in one state. Costs and progress inside it count from its start."""

    outside: float
    """The priority that its first caller adds."""
    progress: int
    callers: list[Any] = field(default_factory=list)
    answers: list[Any] = field(default_factory=list)


class TabledSearch:
    def __init__(self, program: Program, goals: Goals, strategy: Strategy) -> None:
        self.nodes = 0
        self._strategy = strategy
        self._reopens = strategy.is_optimal
        self._watched, self._score = goals.watched, cache(goals.score)
        self._is_goal = compile_action(
            program.world, Action("", {}, program.world.problem.goal), []
        )
        self._queue: list[Any] = []
        self._newest = itertools.count(0, -1)
        self._tables: dict[tuple[Routine, Row, int], _Table] = {}
        self._costs: dict[tuple[_Table, Step | None, Row, int], float] = {}
        self._facts_seen: dict[tuple[int, Step | None, Row], int] = {}
        self._states: dict[int, int] = {}
        self._root = _Table(0, 0)
        self._enter(program.routine("", ()), self._root, (), program.world.start, 0, 0, None)

    @property
    def is_exhausted(self) -> bool:
        return not self._queue

    def advance(self, nodes: int) -> Plan | None:
        """Expand up to so many nodes, and return a plan if one turns up."""
        queue, push, intern = self._queue, self._push, self._states.setdefault
        by_action = not self._strategy.counts_decompositions
        for _ in range(nodes):
            if not queue:
                break
            priority, _, table, step, known, state, cost, progress, trace, outcomes = heapq.heappop(
                queue
            )
            if self._reopens and cost > self._costs[table, step, known, state]:
                continue
            self.nodes += 1
            if step is None:
                if table is not self._root:
                    self._answer(table, (known, state, cost, progress, trace))
                elif any(self._is_goal(state, ())):
                    return plan_of_tree(_unfold(trace))
                continue

            outcomes = outcomes or step.join(state, known)
            batch: list[Outcome] = list(itertools.islice(outcomes, _BATCH))
            if len(batch) == _BATCH:
                rest = (table, step, known, state, cost, progress, trace, outcomes)
                heapq.heappush(queue, (priority, next(self._newest), *rest))
            for after, kept, args, spent in reversed(batch):
                after = intern(after, after)
                if step.callee is None:
                    push(
                        table,
                        step.next,
                        kept,
                        after,
                        cost + spent * by_action,
                        progress,
                        (trace, step, args, None),
                    )
                elif step.is_jump:
                    self._enter(
                        step.callee, table, args, after, cost, progress, (trace, step, args, None)
                    )
                else:
                    self._call(step.callee, after, (table, step, kept, args, cost, progress, trace))
        return None

    def _enter(
        self,
        routine: Routine,
        table: _Table,
        args: Row,
        state: int,
        cost: float,
        progress: int,
        trace: Trace,
    ) -> None:
        cost += self._strategy.counts_decompositions
        for entry in reversed(routine.entries):
            self._push(table, entry, args, state, cost, progress, trace)

    def _call(self, routine: Routine, state: int, caller: Any) -> None:
        outer, step, _, args, cost, progress, _ = caller
        table = self._tables.get((routine, args, state))
        if table is None:
            weights, later = self._strategy, step.next
            outside = outer.outside + weights.cost * cost
            if later:
                outside += (
                    weights.cost_left * later.least_cost + weights.tasks_left * later.tasks_left
                )
            table = self._tables[routine, args, state] = _Table(outside, outer.progress + progress)
            self._enter(routine, table, args, state, 0, 0, None)
        table.callers.append(caller)
        for answer in table.answers:
            self._resume(caller, answer)

    def _answer(self, table: _Table, answer: Any) -> None:
        table.answers.append(answer)
        for caller in reversed(table.callers):
            self._resume(caller, answer)

    def _resume(self, caller: Any, answer: Any) -> None:
        table, step, kept, args, cost, progress, trace = caller
        found, state, spent, gained, _ = answer
        progress += gained + (
            step.is_milestone if self._strategy.counts_milestones else not step.method.name
        )
        self._push(
            table,
            step.next,
            kept + found,
            state,
            cost + spent,
            progress,
            (trace, step, args, answer),
        )

    def _push(
        self,
        table: _Table,
        step: Step | None,
        known: Row,
        state: int,
        cost: float,
        progress: int,
        trace: Trace,
    ) -> None:
        key = (table, step, known, state)
        best = self._costs.get(key)
        if best is not None and not (self._reopens and cost < best):
            return
        self._costs[key] = cost
        by_cost, by_cost_left, by_tasks_left, by_progress, by_staleness, by_age, *_ = self._strategy
        order = next(self._newest)
        priority = table.outside + by_cost * cost + by_age * order
        if step:
            priority += by_cost_left * step.least_cost + by_tasks_left * step.tasks_left
        if by_progress:
            reached = table.progress + progress + self._score(state & self._watched)
            priority -= by_progress * reached
            if by_staleness and step:
                seen = self._facts_seen.get((reached, step, known), -1)
                if seen >= 0 and seen | state == seen:
                    priority += by_staleness
                else:
                    self._facts_seen[reached, step, known] = max(seen, 0) | state
        heapq.heappush(
            self._queue, (priority, order, table, step, known, state, cost, progress, trace, None)
        )


def _unfold(trace: Trace) -> Refined:
    """Turn a trace into the tree of tasks that it stands for."""
    root = Refined(Call("", ()))
    pending = [(root, trace)]
    while pending:
        task, trace = pending.pop()
        for step, args, answer in reversed(list(_links(trace))):
            task.method = step.method.name
            if step.callee is None:
                task.children += [Call(step.name, args)] * bool(step.name)
                continue
            child = Refined(Call(step.name, step.callee.args(args, answer[0] if answer else ())))
            task.children.append(child)
            if answer:
                pending.append((child, answer[-1]))
            else:
                task = child
    return root


def _links(trace: Trace) -> Iterator[tuple[Step, Row, Any]]:
    while trace:
        trace, step, args, answer = trace
        yield step, args, answer
