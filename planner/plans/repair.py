"""The on-line planner: which macro to graft next.

`paper` is section 5 of MARIE's paper: one step of regression, and uniform choice. `regression`
is what its discussion proposes: it plans to any depth, and learns from what has just failed.
"""

import random
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Literal

from marie9.planner.plans.conditions import Condition, Flags, quote, unmet
from marie9.planner.plans.macros import Macro, match, promises
from marie9.planner.plans.nodes import Node
from marie9.planner.plans.regression import Action, find_plan

Algorithm = Literal["regression", "paper"]

_COST_OF_A_FAILURE = 3.0
"""In steps, at most: each plan draws its share of this at random."""


class NoRepair(Exception):
    """No macro can help. The message says why."""


@dataclass(frozen=True)
class Impasse:
    """A node that has tried all its children, and the world around it."""

    goals: Sequence[Condition]
    flags: Flags
    protected: Sequence[Condition] = ()
    """The during conditions in force, which no macro may undo."""
    achieved: Sequence[Condition] = ()
    """The node's other final conditions, which hold now and must hold again in the end."""
    failures: Counter[str] = field(default_factory=Counter)
    """How often each macro has just failed at this spot."""
    ruled_out: Flags = frozenset()
    """The macros that have failed for a reason that trying again will not change."""


@dataclass(frozen=True)
class Pick:
    node: Node
    reason: str
    aimed: bool
    """Whether it was picked to meet a condition, rather than to stir things up."""


@dataclass(frozen=True)
class Library:
    macros: Sequence[Macro]
    measured: Flags = frozenset()
    """The names of flags that can change with no macro to promise it."""
    replaces: Mapping[str, Flags] = field(default_factory=dict)
    """For a flag's name, the names of the flags that turning it on turns off."""
    algorithm: Algorithm = "regression"

    def pick(self, impasse: Impasse, rng: random.Random) -> Pick:
        self._check_possible(impasse.goals)
        if self.algorithm == "paper":
            return _choose(self._by_one_step(impasse) or self._stirrers(impasse), rng, Counter())
        if pick := self._by_regression(impasse, rng):
            return pick
        picks = self._by_one_step(impasse, impasse.ruled_out)
        if impasse.ruled_out and not picks:
            raise NoRepair("no other macro leads there")
        return _choose(picks or self._stirrers(impasse), rng, impasse.failures)

    def _by_regression(self, impasse: Impasse, rng: random.Random) -> Pick | None:
        nodes: dict[Action, Node] = {}

        @cache
        def givers(condition: Condition) -> list[Action]:
            meeting = self._meeting([condition], impasse, impasse.ruled_out)
            found = {self._action(node, _cost(node, impasse, rng)): node for _, node in meeting}
            nodes.update(found)
            return list(found)

        plan = find_plan([*impasse.achieved, *impasse.goals], impasse.flags, givers)
        if plan is None:
            return None
        # The more often even the best plan has failed here, the likelier a change of scene.
        worst = max((nodes[step].name for step in plan.steps[2:]), key=impasse.failures.__getitem__)
        failures = impasse.failures[worst]
        if rng.random() < 0.6 * (1 - 1 / max(1, failures)):
            why = f"{worst} has failed here {failures} times"
            if stirrers := self._stirrers(impasse, why):
                return _choose(stirrers, rng, impasse.failures)
        giver, condition, taker = rng.choice(plan.first_links())
        return _aimed(nodes[plan.steps[giver]], condition, nodes.get(plan.steps[taker]))

    def _action(self, node: Node, cost: float = 1.0) -> Action:
        gives = frozenset(promises(node))
        turned_on = (condition.name for condition in gives if condition.wanted)
        return Action(
            needs=(*node.initial, *node.during),
            gives=gives,
            replaces=frozenset(each for name in turned_on for each in self.replaces.get(name, ())),
            cost=cost,
        )

    def _by_one_step(self, impasse: Impasse, barred: Flags = frozenset()) -> list[Pick]:
        serving = self._meeting(impasse.goals, impasse, barred)
        return [
            _aimed(node, goal) for goal, node in serving if not _missing(node, impasse.flags)
        ] or [
            _aimed(node, need, waiting)
            for _, waiting in serving
            for need, node in self._meeting(_missing(waiting, impasse.flags), impasse, barred)
            if not _missing(node, impasse.flags)
        ]

    def _stirrers(self, impasse: Impasse, why: str = "") -> list[Pick]:
        why = why or f"no allowed macro leads to {quote(impasse.goals)}"
        return [
            Pick(node, f"at random, as {why}", aimed=False)
            for node in (macro.bind({}) for macro in self.macros if not macro.parameters)
            if not _missing(node, impasse.flags) and self._is_harmless(node, impasse)
        ]

    def _meeting(
        self, goals: Iterable[Condition], impasse: Impasse, barred: Flags
    ) -> list[tuple[Condition, Node]]:
        return [
            (goal, node)
            for goal in goals
            for macro in self.macros
            for node in macro.instances(goal)
            if node.name not in barred and self._is_harmless(node, impasse)
        ]

    def _is_harmless(self, node: Node, impasse: Impasse) -> bool:
        return not any(map(self._action(node).undoes, impasse.protected))

    def _check_possible(self, goals: Sequence[Condition]) -> None:
        """Spare the robot a random walk towards a flag that nothing can change."""
        for goal in goals:
            if goal.name not in self.measured and not any(
                match(effect, goal) is not None
                for macro in self.macros
                for node in macro.body.walk()
                for effect in node.effects
            ):
                raise NoRepair(f'no macro turns {"on" if goal.wanted else "off"} "{goal.flag}"')


def _cost(node: Node, impasse: Impasse, rng: random.Random) -> float:
    return 1 + rng.random() * (0.01 + _COST_OF_A_FAILURE * impasse.failures[node.name])


def _missing(node: Node, flags: Flags) -> list[Condition]:
    return unmet((*node.initial, *node.during), flags)


def _aimed(node: Node, condition: Condition, taker: Node | None = None) -> Pick:
    return Pick(
        node, f'meets "{condition}"' + (f", which {taker.name} needs" if taker else ""), True
    )


def _choose(picks: list[Pick], rng: random.Random, failures: Counter[str]) -> Pick:
    if not picks:
        raise NoRepair("no macro is allowed in the present state")
    distinct = {pick.node.name: pick for pick in picks}
    return rng.choices(list(distinct.values()), [0.3 ** min(9, failures[n]) for n in distinct])[0]
