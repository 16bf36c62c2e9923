import pytest

from marie9.etc import ETC
from marie9.planner.htn.budget import Budget
from marie9.planner.htn.hddl.reading import read_problem
from marie9.planner.htn.search.world import World
from marie9.planner.htn.solver import Solver
from marie9.planner.htn.verifying import states_along
from marie9.planner.reading.errors import BadInput
from marie9.planner.temporal.conflicts import explain
from marie9.planner.temporal.networks import ANY, Network
from marie9.planner.temporal.processor import choose
from marie9.planner.temporal.relaxing import predecessors
from marie9.tools.bench.timed_networks import disagreement, talk, two_way_choices


def test_both_algorithms_agree_with_enumeration_alone_and_among_members():
    assert list(filter(None, map(disagreement, range(1000)))) == []


def test_the_papers_example_is_placed_as_its_text_says():
    a, b, c, d = (Network(number, "activity") for number in (4, 5, 6, 7))
    halves = (Network(2, "choose", ANY, (a, b)), Network(3, "sequence", ANY, (c, d)))
    processors = talk(Network(1, "parallel", ANY, halves), 7, prunes=True).processors
    assert {name: list(each.hosts) for name, each in processors.items()} == {
        f"p{number}": [number] for number in range(1, 8)
    }


def test_forty_choices_take_no_more_rounds_than_four():
    fits, odd, few = (
        talk(two_way_choices(*n), 7, True) for n in ((40, 1200), (40, 1201), (4, 121))
    )
    assert (fits.choice.durations, odd.choice, odd.rounds) == ([(1200_000,) * 2], None, few.rounds)


def test_a_conflict_is_named_with_its_size_and_without_bystanders():
    steps = [("load", 20), ("drive", 45), ("blink", 0)]
    parts = (
        Network(n, "activity", (1000 * s, 99_000), (), name) for n, (name, s) in enumerate(steps, 1)
    )
    assert explain(Network(0, "sequence", (1000, 60_000), tuple(parts), "job")) == (
        'these bounds conflict by 5 s: "job" takes at most 60 s; '
        '"load" takes at least 20 s; "drive" takes at least 45 s'
    )


def test_durations_that_double_with_each_choice_are_refused():
    def either(n):
        options = (Network(3 * n + k, "activity", ((k - 2) * 2 << n,) * 2) for k in (2, 3))
        return Network(3 * n + 1, "choose", ANY, tuple(options))

    with pytest.raises(BadInput, match="over the limit of 50000 separate spans"):
        choose(Network(0, "sequence", ANY, tuple(map(either, range(30)))))


def test_a_relaxed_plan_works_with_each_action_as_late_as_it_may_be():
    problem = read_problem(ETC / "domains/rescue.hddl", ETC / "domains/rescue-paper.hddl")
    plan = Solver(problem).solve("quick", Budget())
    needs, order = predecessors(problem, plan), []
    while left := [n for n in range(len(needs)) if n not in order and {*needs[n]} <= {*order}]:
        order.append(left[-1])
    assert order != sorted(order)
    world = World(problem)
    shuffled = states_along(world, [plan.actions[n] for n in order])[0]
    assert shuffled[-1] == states_along(world, plan.actions)[0][-1]
    last_move = max(n for n, call in enumerate(plan.actions) if call.name == "move")
    fires = [n for n, call in enumerate(plan.actions) if call.name == "extinguish"]
    assert fires[-1] in needs[last_move]  # Only a method says that the way must be clear.
