"""Each method as a chain of compiled steps, one for each subtask.

A task is compiled once for each way in which it is called: which arguments are known, and what
the open ones may be. A variable stays open until a condition or an action needs its value, and
its static constraints wait with it.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from marie9.planner.htn.model import (
    EQUAL,
    Atom,
    Call,
    Formula,
    Method,
    free_in,
    is_variable,
    renamed,
)
from marie9.planner.htn.search.inference import Hierarchy
from marie9.planner.htn.search.joins import JoinBuilder
from marie9.planner.htn.search.symmetry import find_turns
from marie9.planner.htn.search.world import Join, Objects, Row

Mode = tuple[tuple[int, Objects] | None, ...]
"""For each argument: None if it is known, or its number among the open ones, and its domain."""

_BATCH = 12


@dataclass(eq=False, slots=True)
class Step:
    method: Method
    join: Join
    least_cost: float
    """Of this step and those after it."""
    tasks_left: int
    name: str = ""
    """Of its action or task. A step with neither only binds what the method must give back."""
    callee: "Routine | None" = None
    is_jump: bool = False
    """Whether its task takes the method's place, as nothing is left to come back for."""
    is_milestone: bool = False
    """Whether getting past it is progress, of a kind that going round a loop is not."""
    batch: int = _BATCH
    """How many outcomes are taken before other nodes get a turn."""
    next: "Step | None" = None
    address: "tuple[Routine, int]" = field(init=False)
    """Its place among its routine's steps, which is the same in every process."""


@dataclass(eq=False)
class Routine:
    """A task, called in one mode."""

    program: "Program"
    task: str
    mode: Mode
    least_cost: float

    @cached_property
    def entries(self) -> list[Step]:
        """The first step of each method, the shortest method first."""
        hierarchy = self.program.hierarchy
        entries = (
            _Chain(self.program, m, self.mode).compile() for m in hierarchy.methods[self.task]
        )
        firsts = sorted(filter(None, entries), key=lambda step: step.least_cost)
        for number, step in enumerate(_steps_from(firsts)):
            step.address = (self, number)
        return firsts

    @property
    def steps(self) -> list[Step]:
        return list(_steps_from(self.entries))

    def args(self, known: Row, found: Row) -> Row:
        values = iter(known)
        return tuple(next(values) if place is None else found[place[0]] for place in self.mode)


def _steps_from(firsts: Iterable[Step | None]) -> Iterator[Step]:
    for step in firsts:
        while step:
            yield step
            step = step.next


class Program:
    def __init__(self, hierarchy: Hierarchy, due: list[int], lifted: bool) -> None:
        """For each position in the problem's network, due has the bits that must be set there."""
        self.due = due
        self.hierarchy, self.world, self.lifted = hierarchy, hierarchy.world, lifted
        self.turns = {} if self.world.guard else find_turns(self.world)  # Places tell all apart.
        self._routines: dict[tuple[str, Mode], Routine] = {}

    def routine(self, task: str, mode: Mode) -> Routine:
        if (task, mode) not in self._routines:
            self._routines[task, mode] = Routine(self, task, mode, self.hierarchy.least_cost[task])
        return self._routines[task, mode]


@dataclass
class _Chain:
    program: Program
    method: Method
    mode: Mode
    known: list[str] = field(default_factory=list)
    """The variables whose values the next step is given."""
    waiting: list[Formula] = field(default_factory=list)
    """Static conditions, which can be tested at any time."""
    domains: dict[str, Objects] = field(init=False)
    outputs: list[str] = field(init=False)
    last_use: dict[str, int] = field(init=False)

    def compile(self) -> Step | None:
        hierarchy, world, method = self.program.hierarchy, self.program.world, self.method
        self._meet_caller()
        if not all(self.domains.values()):
            return None
        self.waiting += (each for each in method.conditions if world.is_static(each))
        hints: list[list[Formula]] = [[] for _ in range(len(method.subtasks) + 1)]
        for position, atom in hierarchy.early_needs(method, hierarchy.needs):
            (hints[position] if atom.predicate in world.fluents else self.waiting).append(atom)
        self.last_use = {
            arg: n for n, subtask in enumerate(method.subtasks) for arg in subtask.args
        }
        due = self.program.due if not method.task.name else [0] * len(hints)

        steps = [
            self._step(position, subtask, hints[position], due[position])
            for position, subtask in enumerate(method.subtasks)
        ]
        if self.known or self.waiting or self.outputs or not steps:
            builder = self._builder(len(steps))
            builder.solve([*self._opening(len(steps)), *self.waiting], self.outputs)
            steps.append(Step(method, builder.build(self.outputs, ()), 0, 0))
        # Each call of a nested task is met in many places, so its answers are worth sharing.
        steps[-1].is_jump = bool(steps[-1].callee) and steps[-1].name not in hierarchy.nested
        for step, later in zip(steps[-2::-1], steps[:0:-1], strict=True):
            step.next = later
            step.least_cost += later.least_cost
            step.tasks_left += later.tasks_left
        return steps[0]

    def _meet_caller(self) -> None:
        """Name the task's arguments by the method's own variables, wherever that can be done."""
        self.domains = dict(self.program.hierarchy.domains[self.method])
        outputs: dict[int, str] = {}
        anything = frozenset(self.program.world.problem.objects)
        for index, (term, place) in enumerate(zip(self.method.task.args, self.mode, strict=True)):
            name = outputs.get(place[0], "") if place else ""
            if not name:
                is_new = is_variable(term) and term not in (*self.known, *outputs.values())
                name = term if is_new else f"?argument {index}"
                self.domains.setdefault(name, anything)
            if name != term:
                self.waiting.append(Atom(EQUAL, (name, term)))
            if place:
                outputs[place[0]] = name
                self.domains[name] &= place[1]
            else:
                self.known.append(name)
        self.outputs = list(outputs.values())

    def _builder(self, position: int) -> JoinBuilder:
        builder = JoinBuilder(self.program.world, self.known, self.domains, self.program.turns)
        for variable in self.known if position == 0 else ():
            builder.require_domain(variable)
        return builder

    def _opening(self, position: int) -> list[Formula]:
        conditions = self.method.conditions if position == 0 else ()
        return [each for each in conditions if not self.program.world.is_static(each)]

    def _step(self, position: int, subtask: Call, hints: list[Formula], due: int) -> Step:
        program, hierarchy = self.program, self.program.hierarchy
        builder, conditions = self._builder(position), self._opening(position)
        builder.require_bits(due)
        needed = [] if program.lifted else [*self.method.variables]
        if action := hierarchy.actions.get(subtask.name):
            names = dict(zip(action.variables, subtask.args, strict=True))
            conditions += (renamed(each, names) for each in action.conditions)
            needed += subtask.args
        self._solve(builder, conditions, needed, subtask.args, hints)

        used = {*self.outputs, *(each for formula in self.waiting for each in free_in(formula))}
        kept = [v for v in builder.bound if v in used or self.last_use.get(v, -1) > position]
        given = [arg for arg in subtask.args if arg in builder.bound or not is_variable(arg)]
        open_ = list(dict.fromkeys(arg for arg in subtask.args if arg not in given))
        self.known = kept + open_
        if action:
            builder.perform(action, subtask.args)
        name = subtask.name
        step = Step(self.method, builder.build(kept, given), hierarchy.least_cost[name], 1, name)
        if action:
            step.join = program.world.guarded(action, join := step.join)
            step.batch = _BATCH if step.join is join else 1
        else:
            mode = tuple(
                (open_.index(a), self.domains[a]) if a in open_ else None for a in subtask.args
            )
            step.callee = program.routine(name, mode)
            below, task = hierarchy.below, self.method.task.name
            is_open_ended = any(each in below[each] for each in (name, *below[name]))
            step.is_milestone = not task or (is_open_ended and task not in below[name])
        return step

    def _solve(
        self,
        builder: JoinBuilder,
        conditions: list[Formula],
        needed: Sequence[str],
        args: Sequence[str],
        hints: list[Formula],
    ) -> None:
        """Of what may wait, take all that narrows the values that are chosen now."""
        optional = [*self.waiting, *hints]
        chosen = {*args, *needed, *(each for formula in conditions for each in free_in(formula))}
        chosen -= builder.bound.keys()
        narrowing = [
            each
            for each in optional
            if builder.fan_out(each) < float("inf") and not chosen.isdisjoint(free_in(each))
        ]
        joined = (variable for each in conditions + narrowing for variable in free_in(each))
        settled = {*builder.bound, *needed, *joined}
        for each in optional:
            if settled.issuperset(free_in(each)) and each not in conditions:
                conditions.append(each)
        builder.solve(conditions, needed)
        self.waiting = [each for each in self.waiting if each not in conditions]
