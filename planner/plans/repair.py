"""MARIE's on-line planner (section 5 of its paper): which macro to graft next."""

import random
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from marie9.planner.plans.conditions import Condition, Flags, quote, unmet
from marie9.planner.plans.macros import Macro, match, promises
from marie9.planner.plans.nodes import Node


class NoRepair(Exception):
    """No macro can help. The message says why."""


@dataclass(frozen=True)
class Impasse:
    """A node that has tried all its children, and the world around it."""

    goals: Sequence[Condition]
    flags: Flags
    protected: Sequence[Condition] = ()
    """The during conditions in force, which no macro may undo."""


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

    def pick(self, impasse: Impasse, rng: random.Random) -> Pick:
        self._check_possible(impasse.goals)
        serving = self._meeting(impasse.goals, impasse)
        picks = [
            Pick(node, f'meets "{goal}"', aimed=True)
            for goal, node in serving
            if not _missing(node, impasse.flags)
        ]
        picks = picks or [
            Pick(node, f'meets "{need}", which {waiting.name} needs', aimed=True)
            for _, waiting in serving
            for need, node in self._meeting(_missing(waiting, impasse.flags), impasse)
            if not _missing(node, impasse.flags)
        ]
        picks = picks or [
            Pick(node, f"at random, as no allowed macro leads to {quote(impasse.goals)}", False)
            for node in (macro.bind({}) for macro in self.macros if not macro.parameters)
            if not _missing(node, impasse.flags) and _is_harmless(node, impasse)
        ]
        if not picks:
            raise NoRepair("no macro is allowed in the present state")
        return rng.choice(list({pick.node.name: pick for pick in picks}.values()))

    def _meeting(
        self, goals: Iterable[Condition], impasse: Impasse
    ) -> list[tuple[Condition, Node]]:
        return [
            (goal, node)
            for goal in goals
            for macro in self.macros
            for node in macro.instances(goal)
            if _is_harmless(node, impasse)
        ]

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


def _missing(node: Node, flags: Flags) -> list[Condition]:
    return unmet((*node.initial, *node.during), flags)


def _is_harmless(node: Node, impasse: Impasse) -> bool:
    return promises(node).isdisjoint(condition.opposite() for condition in impasse.protected)
