"""The partial-order planner, held against breadth-first search on random problems."""

import itertools

from hypothesis import given, settings
from hypothesis import strategies as st

from marie9.planner.plans.conditions import Condition, unmet
from marie9.planner.plans.regression import Action, find_plan


def after(flags, action):
    return frozenset(
        {*flags, *(c.flag for c in action.gives)} - {c.flag for c in action.gives if not c.wanted}
    )


def shortest(goals, flags, actions):
    seen, layer, length = {flags}, {flags}, 0
    while layer and all(unmet(goals, state) for state in layer):
        layer = {after(s, a) for s in layer for a in actions if not unmet(a.needs, s)} - seen
        seen, length = seen | layer, length + 1
    return length if layer else None


@settings(max_examples=400)
@given(st.randoms(use_true_random=True))
def test_every_order_of_a_plan_works_and_none_is_claimed_where_there_is_none(rng):
    def conditions(low, high):
        return [
            Condition(f, rng.random() < 0.7) for f in rng.sample("abcde", rng.randint(low, high))
        ]

    actions = [Action(conditions(0, 2), frozenset(conditions(1, 2)), cost=1) for _ in range(6)]
    goals, flags = conditions(1, 3), frozenset(rng.sample("abcde", 1))
    plan = find_plan(goals, flags, lambda need: [each for each in actions if need in each.gives])
    best = shortest(goals, flags, actions)
    if best is None or plan is None:
        assert plan is None
        assert best is None or best > 4
        return

    steps = range(2, len(plan.steps))
    assert len(steps) <= best + 1
    for order in itertools.permutations(steps):
        if not any(plan.precedes(b, a) for a, b in itertools.combinations(order, 2)):
            state = flags
            for step in order:
                assert not unmet(plan.steps[step].needs, state)
                state = after(state, plan.steps[step])
            assert not unmet(goals, state)
