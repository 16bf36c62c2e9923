"""Planner9's search: forward decomposition of partially ordered networks, best first.

A variable stays open, with a domain and constraints, until an action needs its value. A node is
a plain value that refers to no other, but for the trace that the plan is read from.
"""

import heapq
import itertools
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, NamedTuple, cast

from marie9.planner.htn.model import Action, Atom, Call, Method, free_in, is_variable, renamed_atom
from marie9.planner.htn.plan import Plan, Refined, plan_of_tree
from marie9.planner.htn.search.constraints import Store
from marie9.planner.htn.search.inference import Hierarchy
from marie9.planner.htn.search.joins import Join, compile_action, compile_goal
from marie9.planner.htn.search.world import Row


class Task(NamedTuple):
    kind: Action | str
    """An action, a method's precondition as an action with no name, or a task's name."""
    args: Row
    before: int
    """A bit for each task of the network that must come first."""
    id: int


class Node(NamedTuple):
    state: int
    tasks: tuple[Task, ...]
    store: Store
    cost: float
    decompositions: int
    trace: Any


Priority = Callable[[Node, bool], tuple[float, ...]]
"""It is also told whether the node has a fact that is new among nodes with its first task."""


class NetworkSearch:
    def __init__(self, hierarchy: Hierarchy, priority: Priority, lifted: bool = True) -> None:
        self.nodes = 0
        self._hierarchy, self._world = hierarchy, hierarchy.world
        self._priority, self._lifted = priority, lifted
        self._numbers = itertools.count(1)
        self._queue: list[tuple[tuple[float, ...], int, Node]] = []
        self._expanding: Iterator[Node] | None = None
        self._credit = 0
        self._best: dict[object, float] = {}
        self._facts_seen: dict[object, int] = {}
        self._is_goal = compile_goal(self._world)
        self._split = cache(self._split_conditions)
        self._join: Callable[[Action, Row], Join] = cache(
            lambda a, k: compile_action(self._world, a, k)
        )
        self._push(Node(self._world.start, (Task("", (), 0, 0),), Store(self._world), 0, 0, None))

    @property
    def is_exhausted(self) -> bool:
        return not (self._queue or self._expanding)

    def advance(self, nodes: int) -> Plan | None:
        """Work as long as so many small nodes would take, and return a plan if one turns up."""
        self._credit += nodes
        while self._credit > 0 and not self.is_exhausted:
            if self._expanding:
                self._take(next(self._expanding, None))
                continue
            node = heapq.heappop(self._queue)[-1]
            self.nodes += 1
            self._credit -= 1
            if node.tasks:
                self._expanding = self._successors(node)
            elif self._is_goal(node.state):
                for _, values in node.store.groundings():
                    return _read_plan((node.trace, values))
        return None

    def _take(self, successor: Node | None) -> None:
        if successor is None:
            self._expanding = None
        else:
            self._credit -= 2 + len(successor.tasks) + len(successor.store.constraints)
            self._push(successor)

    def _push(self, node: Node) -> None:
        names: dict[str, str] = {}
        for task in node.tasks if node.store.domains else ():
            for arg in filter(is_variable, task.args):
                names.setdefault(arg, f"?{len(names)}")
        shape = [
            (t.kind, tuple([names.get(a, a) for a in t.args]) if names else t.args, t.before)
            for t in node.tasks
        ]
        key = (node.state, tuple(shape), node.store.shape(names))
        if node.cost < self._best.get(key, float("inf")):
            self._best[key] = node.cost
            seen = self._facts_seen.get(first := shape[0] if shape else None, 0)
            self._facts_seen[first] = seen | node.state
            priority = self._priority(node, not seen or seen | node.state != seen)
            heapq.heappush(self._queue, (priority, -next(self._numbers), node))

    def _successors(self, node: Node) -> Iterator[Node]:
        ready = [at for at, task in enumerate(node.tasks) if not task.before]
        # Refining changes no state, and a precondition is best met at once: neither is a choice.
        for at in ready:
            kind, args, *_ = node.tasks[at]
            if isinstance(kind, str):
                for method in self._hierarchy.methods[kind]:
                    yield from self._refine(node, at, method)
                return
            if not kind.name and not any(map(is_variable, args)):
                for successor in self._perform(node, at, kind):
                    yield successor
                    return
        for at in ready:
            yield from self._perform(node, at, cast(Action, node.tasks[at].kind))

    def _perform(self, node: Node, at: int, action: Action) -> Iterator[Node]:
        task = node.tasks[at]
        known = {
            v: arg
            for v, arg in zip(action.variables, task.args, strict=True)
            if not is_variable(arg)
        }
        rest = _spliced(node.tasks, at, ())
        for state, _, args, cost in self._join(action, tuple(known))(
            node.state, tuple(known.values())
        ):
            if settled := node.store.unified(zip(task.args, args, strict=True)):
                store, values = settled
                trace = (
                    (node.trace, (task.id, Call(action.name, args))) if action.name else node.trace
                )
                total = node.cost + (cost if action.name else 0)
                yield Node(
                    state, _bound(rest, values), store, total, node.decompositions, (trace, values)
                )

    def _refine(self, node: Node, at: int, method: Method) -> Iterator[Node]:
        task, (check, constraints) = node.tasks[at], self._split(method)
        names = {variable: f"?{next(self._numbers)}" for variable in method.variables}
        domains = {names[v]: domain for v, domain in self._hierarchy.domains[method].items()}
        store = node.store.extended(domains, [renamed_atom(atom, names) for atom in constraints])
        head = (names.get(term, term) for term in method.task.args)
        if not (settled := store.unified(zip(head, task.args, strict=True))):
            return
        parts = [Task(check, tuple(map(names.__getitem__, check.variables)), 0, 0)] if check else []
        first = len(parts)
        for (name, args), before in zip(method.subtasks, method.before, strict=True):
            kind = self._hierarchy.actions.get(name, name)
            own = tuple(names.get(arg, arg) for arg in args)
            parts.append(Task(kind, own, before << first | first, next(self._numbers)))
        event = (
            task.id,
            Call(method.task.name, task.args),
            method.name,
            [p.id for p in parts[first:]],
        )
        store, values = settled
        tasks, trace = (
            _bound(_spliced(node.tasks, at, parts), values),
            ((node.trace, event), values),
        )
        used = {arg for each in tasks for arg in each.args}
        for chosen, more in store.groundings(store.domains.keys() - used if self._lifted else None):
            yield Node(
                node.state,
                _bound(tasks, more),
                chosen,
                node.cost,
                node.decompositions + 1,
                (trace, more),
            )

    def _split_conditions(self, method: Method) -> tuple[Action | None, list[Atom]]:
        """Static literals become constraints. The rest become an action that goes first."""
        passed = {arg for call in (method.task, *method.subtasks) for arg in call.args}
        static = [
            each
            for each in method.conditions
            if isinstance(each, Atom)
            and self._world.is_static(each)
            and passed.issuperset(free_in(each))
        ]
        rest = tuple(each for each in method.conditions if each not in static)
        variables = {name: method.variables[name] for each in rest for name in free_in(each)}
        needs = self._hierarchy.early_needs(method, self._hierarchy.needs)
        static += (atom for _, atom in needs if self._world.is_static(atom))
        return Action("", variables, rest) if rest else None, list(dict.fromkeys(static))


def _spliced(tasks: tuple[Task, ...], at: int, parts: list[Task] | tuple[()]) -> tuple[Task, ...]:
    """Put the parts in the place of a task that nothing comes before."""
    low, block, count = (1 << at) - 1, (1 << len(parts)) - 1 << at, len(parts)

    def moved(kind: Action | str, args: Row, bits: int, number: int) -> Task:
        return Task(
            kind,
            args,
            bits & low | bits >> at + 1 << at + count | (block if bits >> at & 1 else 0),
            number,
        )

    inner = (part._replace(before=part.before << at) for part in parts)
    return (
        *itertools.starmap(moved, tasks[:at]),
        *inner,
        *itertools.starmap(moved, tasks[at + 1 :]),
    )


def _bound(tasks: tuple[Task, ...], values: dict[str, str]) -> tuple[Task, ...]:
    if not values:
        return tasks
    return tuple(
        [
            t
            if values.keys().isdisjoint(t.args)
            else t._replace(args=tuple([values.get(a, a) for a in t.args]))
            for t in tasks
        ]
    )


def _read_plan(trace: Any) -> Plan:
    """The trace runs backwards, so each variable's value is known before its tasks are met."""
    values: dict[str, str] = {}
    made: dict[int, Refined | Call] = {}
    actions: list[Call] = []
    while trace:
        trace, event = trace
        if isinstance(event, dict):
            values |= {variable: values.get(term, term) for variable, term in event.items()}
            continue
        number, (name, args), *refinement = event
        made[number] = call = Call(name, tuple(values.get(arg, arg) for arg in args))
        if refinement:
            made[number] = Refined(call, refinement[0], [made[child] for child in refinement[1]])
        else:
            actions.append(call)
    return plan_of_tree(cast(Refined, made[0]), actions[::-1])
