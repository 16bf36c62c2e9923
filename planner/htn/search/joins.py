"""Compiles a condition, and perhaps an action's effects, into one Python generator expression.

No name from a user's file enters the source: variables are numbered, and all else is passed in
as a constant.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from types import CodeType
from typing import Any

from marie9.planner.htn.model import (
    EQUAL,
    Action,
    Atom,
    Effect,
    Formula,
    Junction,
    Variables,
    free_in,
    is_variable,
    renamed,
    renamed_atom,
)
from marie9.planner.htn.search.symmetry import Turns
from marie9.planner.htn.search.world import Join, Objects, World


class JoinBuilder:
    def __init__(
        self, world: World, known: Sequence[str], domains: Mapping[str, Objects], turns: Turns
    ) -> None:
        self._world, self._domains, self._turns = world, domains, turns
        self._constants: dict[str, Any] = {"rows_in": world.rows_in, "turns": turns}
        self._names: dict[str, str] = {}
        self._count = 0
        self._state = "state"
        self._cost = "0"
        self._clauses = [f"for {_tuple(map(self._declare, known))} in [known]"]
        self.bound = dict.fromkeys(known)

    def require_bits(self, bits: int) -> None:
        if bits:
            self._clauses.append(f"if state & {(name := self._constant(bits))} == {name}")

    def require_domain(self, variable: str) -> None:
        domain = self._domains[variable]
        if len(domain) < len(self._world.problem.objects):
            self._clauses.append(f"if {self._names[variable]} in {self._constant(domain)}")

    def solve(self, conditions: Iterable[Formula], needed: Iterable[str] = ()) -> None:
        """Bind every variable of the conditions, and the needed ones.

        As in DPLL, a condition is tested as soon as it is decided, a forced value comes before
        any choice, and the choice with the fewest values comes first.
        """
        pending = [(condition, free_in(condition)) for condition in conditions]
        while pending:
            decided = [pair for pair in pending if all(each in self.bound for each in pair[1])]
            self._clauses += (f"if {self._test(condition)}" for condition, _ in decided)
            if not (pending := [pair for pair in pending if pair not in decided]):
                break
            cheapest = min(pending, key=lambda pair: self.fan_out(pair[0]))
            if isinstance(atom := cheapest[0], Atom) and self.fan_out(atom) < float("inf"):
                pending.remove(cheapest)
                self._match(atom)
            else:
                open_ = (each for _, free in pending for each in free if each not in self.bound)
                self._enumerate(min(open_, key=lambda each: len(self._domains[each])))
        for variable in needed:
            if is_variable(variable) and variable not in self.bound:
                self._enumerate(variable)

    def fan_out(self, condition: Formula) -> float:
        """Guess how many ways there are to meet a condition. Infinite means it can bind nothing."""
        if not (isinstance(condition, Atom) and condition.positive):
            return float("inf")
        known = tuple(at for at, term in enumerate(condition.terms) if self._is_known(term))
        if condition.predicate == EQUAL:
            return 0 if known else float("inf")
        return self._world.fan_out(condition, known)

    def perform(self, action: Action, args: Sequence[str]) -> None:
        """Add an action's effects and cost. Its arguments must be bound."""
        names = dict(zip(action.variables, args, strict=True))
        gone, made = (
            [self._change(each, names) for each in action.effects if each.atom.positive == positive]
            for positive in (False, True)
        )
        self._state = " | ".join([f"state & ~({' | '.join(gone)})" if gone else "state", *made])
        costs = ["0" if self._world.has_costs else "1"]
        for cost in action.costs:
            if isinstance(cost, tuple):
                row = self._row(names.get(term, term) for term in cost.args)
                values, key = (
                    self._constant(self._world.problem.values),
                    f"({self._constant(cost.name)}, {row})",
                )
                self._clauses.append(f"if {key} in {values}")
                costs.append(f"{values}[{key}]")
            else:
                costs.append(self._constant(cost))
        self._cost = " + ".join(costs)

    def build(self, kept: Iterable[str], args: Iterable[str]) -> Join:
        outcome = f"({self._state}, {self._row(kept)}, {self._row(args)}, {self._cost})"
        source = f"lambda start, known: ({outcome} for state in [start] {' '.join(self._clauses)})"
        join: Join = eval(_compiled(source), self._constants | {"union": _union})
        return join

    def _match(self, atom: Atom) -> None:
        known = tuple(at for at, term in enumerate(atom.terms) if self._is_known(term))
        if atom.predicate == EQUAL:
            variable = atom.terms[1 - known[0]]
            self._clauses.append(
                f"for {self._declare(variable)} in [{self._term(atom.terms[known[0]])}]"
            )
            self._admit(variable)
            return
        values = [self._term(atom.terms[at]) for at in known]
        key = values[0] if len(values) == 1 else _tuple(values)
        if atom.predicate in self._world.fluents:
            index = self._constant(self._world.fluents[atom.predicate].index(known))
            rows = f"rows_in(state & {index}.get({key}, 0))"
        else:
            rows = f"{self._constant(self._world.matching(atom.predicate, known))}.get({key}, ())"
        targets, new, repeats = [], list[str](), []
        for at, term in enumerate(atom.terms):
            if at in known:
                targets.append("_")
            elif term in new:
                targets.append(self._declare(f"repeat {at}"))
                repeats.append(f"if {targets[-1]} == {self._names[term]}")
            else:
                targets.append(self._declare(term))
                new.append(term)
        self._clauses += [f"for {_tuple(targets)} in {rows}", *repeats]
        for variable in new:
            self._admit(variable)

    def _enumerate(self, variable: str) -> None:
        values = self._constant(self._world.ordered(self._domains[variable]))
        self._clauses.append(f"for {self._declare(variable)} in {values}")
        self._admit(variable, checked=True)

    def _admit(self, variable: str, checked: bool = False) -> None:
        self.bound[variable] = None
        if not checked:
            self.require_domain(variable)
        if not self._domains[variable].isdisjoint(self._turns):
            self._clauses.append(
                f"for elder, used in [turns.get({self._names[variable]}, (0, 0))] "
                "if state & elder == elder for state in [state | used]"
            )

    def _test(self, formula: Formula) -> str:
        if isinstance(formula, Junction):
            parts = [self._test(part) for part in formula.parts] or [str(formula.every)]
            return f"({(' and ' if formula.every else ' or ').join(parts)})"
        if not isinstance(formula, Atom):
            loops = self._loops(formula.variables)
            return f"{'all' if formula.every else 'any'}({self._test(formula.body)} {loops})"
        if formula.predicate == EQUAL:
            return (" == " if formula.positive else " != ").join(map(self._term, formula.terms))
        if formula.predicate in self._world.fluents:
            test = f"state & {self._bit(formula, create=False)}"
        else:
            rows = self._constant(self._world.initially[formula.predicate])
            test = f"{self._row(formula.terms)} in {rows}"
        return test if formula.positive else f"not {test}"

    def _change(self, effect: Effect, names: Mapping[str, str]) -> str:
        loops = self._loops(effect.variables)
        bit = self._bit(renamed_atom(effect.atom, names), create=effect.atom.positive)
        tests = "".join(f" if {self._test(renamed(each, names))}" for each in effect.conditions)
        return f"union({bit} {loops}{tests})" if effect.variables or tests else bit

    def _loops(self, variables: Variables) -> str:
        ordered, members = self._world.ordered, self._world.problem.members
        loops = (
            f"for {self._declare(name)} in {self._constant(ordered(members[kind]))}"
            for name, kind in variables.items()
        )
        return " ".join(loops) or "for _ in [0]"

    def _bit(self, atom: Atom, create: bool) -> str:
        fluent = self._world.fluents[atom.predicate]
        if not any(map(is_variable, atom.terms)):
            return self._constant(fluent[atom.terms])
        row = self._row(atom.terms)
        return (
            f"{self._constant(fluent)}[{row}]"
            if create
            else f"{self._constant(fluent.get)}({row}, 0)"
        )

    def _is_known(self, term: str) -> bool:
        return term in self.bound or not is_variable(term)

    def _row(self, terms: Iterable[str]) -> str:
        return _tuple(map(self._term, terms))

    def _term(self, term: str) -> str:
        return self._names[term] if is_variable(term) else self._constant(term)

    def _declare(self, variable: str) -> str:
        self._count += 1
        self._names[variable] = f"v{self._count}"
        return self._names[variable]

    def _constant(self, value: object) -> str:
        self._constants[name := f"c{len(self._constants)}"] = value
        return name


def _tuple(items: Iterable[str]) -> str:
    return f"({''.join(f'{item}, ' for item in items)})"


def _union(bits: Iterable[int]) -> int:
    return sum(set(bits))


@lru_cache(maxsize=1024)
def _compiled(source: str) -> CodeType:
    return compile(source, "<join>", "eval")


def compile_action(world: World, action: Action, known: Sequence[str]) -> Join:
    """The join takes the known parameters' values, and gives all of them as its arguments."""
    members = world.problem.members
    builder = JoinBuilder(
        world, known, {v: members[kind] for v, kind in action.variables.items()}, {}
    )
    for variable in known:
        builder.require_domain(variable)
    builder.solve(action.conditions, action.variables)
    builder.perform(action, list(action.variables))
    return builder.build((), action.variables)


def compile_goal(world: World) -> Callable[[int], bool]:
    join = compile_action(world, Action("", {}, world.problem.goal), [])
    return lambda state: any(join(state, ()))
