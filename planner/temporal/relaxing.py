"""Which actions of an HTN plan really must come before which."""

from collections.abc import Iterable, Iterator, Mapping

from marie9.planner.htn.model import Atom, Call, Formula, Problem, atoms_in, is_variable
from marie9.planner.htn.plan import Plan, Refined, tree_of

Pattern = tuple[str | None, ...]
"""A predicate and its arguments. None stands for any."""


def predecessors(problem: Problem, plan: Plan) -> list[list[int]]:
    """Two actions keep their order if one changes a fact that the other tests or changes.

    A method's precondition counts as tested by the next action.
    """
    domain = problem.domain
    methods = {m.name: m for some in domain.methods.values() for m in some}
    root, actions = tree_of(plan)
    tested: dict[int, set[Pattern]] = {}
    waiting: set[Pattern] = set()
    pending = root.children[::-1]
    while pending:
        if isinstance(node := pending.pop(), Refined):
            method = methods[node.method]
            calls = [each.task if isinstance(each, Refined) else each for each in node.children]
            names = _names((method.task, *method.subtasks), (node.task, *calls))
            waiting.update(_patterns(method.conditions, names))
            pending += reversed(node.children)
        else:
            tested[id(node)], waiting = waiting, set()

    reads, writes = [], []
    for call in actions:
        action = domain.actions[call.name]
        names = dict(zip(action.variables, call.args, strict=True))
        conditions = [*action.conditions, *(c for each in action.effects for c in each.conditions)]
        reads.append(tested[id(call)] | {*_patterns(conditions, names)})
        writes.append({*_patterns((effect.atom for effect in action.effects), names)})
    return [
        [
            a
            for a in range(b)
            if _meet(writes[a], reads[b] | writes[b]) or _meet(reads[a], writes[b])
        ]
        for b in range(len(actions))
    ]


def _names(patterns: Iterable[Call], calls: Iterable[Call]) -> dict[str, str]:
    pairs = zip(patterns, calls, strict=True)
    return {t: value for p, call in pairs for t, value in zip(p.args, call.args, strict=False)}


def _patterns(formulas: Iterable[Formula], names: Mapping[str, str]) -> Iterator[Pattern]:
    atoms: Iterable[Atom] = (atom for formula in formulas for atom in atoms_in(formula))
    for predicate, terms, _ in atoms:
        yield predicate, *(names.get(term) if is_variable(term) else term for term in terms)


def _meet(some: Iterable[Pattern], others: set[Pattern]) -> bool:
    return any(
        all(a == b or a is None or b is None for a, b in zip(one, other, strict=False))
        for one in some
        for other in others
        if one[0] == other[0]
    )
