"""Partial-order planning over macros, as in POP: goals are regressed to any depth.

A partial plan has steps, orderings between them, causal links that say which step gives another
a condition, and an agenda of conditions that nothing gives yet. A step that would undo a link
is ordered before or after it.
"""

import heapq
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from marie9.planner.plans.conditions import Condition, Flags

MAX_EXPANSIONS = 1500

_START, _FINISH = 0, 1


@dataclass(frozen=True, eq=False)
class Action:
    needs: Sequence[Condition]
    gives: frozenset[Condition] = frozenset()
    replaces: frozenset[str] = frozenset()
    """Names of flags that hold for one thing at a time: reaching the hall undoes `at dock`."""
    cost: float = 0.0

    def undoes(self, condition: Condition) -> bool:
        if condition.wanted and condition not in self.gives and condition.name in self.replaces:
            return True
        return condition.opposite() in self.gives


class Link(NamedTuple):
    giver: int
    condition: Condition
    taker: int


class _Need(NamedTuple):
    condition: Condition
    taker: int
    in_order_to: frozenset[Condition]
    """What the steps from here to the goal are each there to give."""


@dataclass(frozen=True)
class PartialPlan:
    steps: tuple[Action, ...]
    later: tuple[int, ...]
    """For each step, a bit for every step that must come after it."""
    links: tuple[Link, ...]
    agenda: tuple[_Need, ...]
    cost: float = 0.0

    def first_links(self) -> list[Link]:
        """Return, for each step that can be taken now, a link that tells what it is for."""
        bound = 0
        for later in self.later[_FINISH:]:
            bound |= later
        ready = (
            link for link in self.links if link.giver > _FINISH and not bound >> link.giver & 1
        )
        return list({link.giver: link for link in ready}.values())

    def precedes(self, first: int, second: int) -> bool:
        return bool(self.later[first] >> second & 1)

    def ordered(self, first: int, second: int) -> "PartialPlan | None":
        if first == second or self.precedes(second, first):
            return None
        added = self.later[second] | 1 << second
        later = tuple(
            bits | added if step == first or bits >> first & 1 else bits
            for step, bits in enumerate(self.later)
        )
        return replace(self, later=later)


def find_plan(
    goals: Sequence[Condition], flags: Flags, givers: Callable[[Condition], Iterable[Action]]
) -> PartialPlan | None:
    """Return about the cheapest plan, or None if there is none or it is too hard to find."""
    agenda = tuple(_Need(goal, _FINISH, frozenset()) for goal in goals)
    empty = PartialPlan((Action(()), Action(goals)), (1 << _FINISH, 0), (), agenda)
    newest = itertools.count(0, -1)
    queue = [(0.0, 0, empty)]
    for _ in range(MAX_EXPANSIONS):
        if not queue:
            break
        *_, plan = heapq.heappop(queue)
        if (children := _refinements(plan, flags, givers)) is None:
            return plan
        for child in filter(None, children):
            # Each unmet condition will take a step of its own, more often than not.
            unmet = {need.condition for need in child.agenda if not need.condition.holds(flags)}
            heapq.heappush(queue, (child.cost + len(unmet), next(newest) - 1, child))
    return None


def _refinements(
    plan: PartialPlan, flags: Flags, givers: Callable[[Condition], Iterable[Action]]
) -> Iterable[PartialPlan | None] | None:
    """Return the ways to mend one of the plan's flaws, or None if it has none."""
    for giver, condition, taker in plan.links:
        for step, action in enumerate(plan.steps):
            if (
                step not in (giver, taker)
                and action.undoes(condition)
                and not (plan.precedes(step, giver) or plan.precedes(taker, step))
            ):
                return [plan.ordered(step, giver), plan.ordered(taker, step)]
    return _supports(plan, flags, givers) if plan.agenda else None


def _supports(
    plan: PartialPlan, flags: Flags, givers: Callable[[Condition], Iterable[Action]]
) -> Iterator[PartialPlan | None]:
    *rest, (condition, taker, in_order_to) = plan.agenda

    def linked(plan: PartialPlan, giver: int, *needs: _Need) -> PartialPlan | None:
        links = (*plan.links, Link(giver, condition, taker))
        return replace(plan, links=links, agenda=(*rest, *needs)).ordered(giver, taker)

    if condition.holds(flags):
        yield linked(plan, _START)
    yield from (linked(plan, step) for step, old in enumerate(plan.steps) if condition in old.gives)
    if condition in in_order_to:  # Getting it in order to get it would be a loop.
        return
    step = len(plan.steps)
    later = (plan.later[_START] | 1 << step, *plan.later[_FINISH:], 1 << _FINISH)
    for action in givers(condition):
        grown = replace(
            plan, steps=(*plan.steps, action), later=later, cost=plan.cost + action.cost
        )
        purpose = in_order_to | {condition}
        yield linked(grown, step, *(_Need(need, step, purpose) for need in action.needs))
