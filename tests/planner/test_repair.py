import random

import pytest

from marie9.daemon.operators.declaration import load_operators
from marie9.daemon.setup import vocabulary_of
from marie9.planner.plans.conditions import parse_condition
from marie9.planner.plans.reading import read_macro
from marie9.planner.plans.repair import Impasse, Library, NoRepair
from marie9.planner.reading.yaml_files import parse_yaml

VOCABULARY = vocabulary_of(load_operators(), None)


def library(**macros):
    return Library(
        [
            read_macro(parse_yaml(f"{{do: back_up, {text}}}", name), VOCABULARY)
            for name, text in macros.items()
        ],
        measured={"at"},
    )


def picks(library, goal, flags=(), protected=()):
    """Return the name of every macro that some seed picks."""
    impasse = Impasse([parse_condition(goal)], set(flags), list(map(parse_condition, protected)))
    return {library.pick(impasse, random.Random(seed)).node.name for seed in range(60)}


DOORS = library(
    push="initial: [unlocked], turn_on: [open]",
    pull="initial: [unlocked], turn_on: [open], turn_off: [quiet]",
    unlock="initial: [has key], turn_on: [unlocked]",
    fetch="parameters: [thing], initial: [lit], turn_on: [has $thing]",
    knock="turn_on: [heard]",
    shout="turn_off: [quiet]",
)


def test_first_any_allowed_macro_that_meets_a_goal():
    assert picks(DOORS, "open", ["unlocked", "has key"]) == {"push", "pull"}


def test_then_one_that_meets_a_precondition_of_such_a_macro():
    assert picks(DOORS, "open", ["has key"]) == {"unlock"}


def test_then_any_allowed_macro():
    assert picks(DOORS, "open") == {"knock", "shout"}


def test_no_pick_undoes_a_during_condition():
    assert picks(DOORS, "open", ["unlocked", "quiet"], protected=["quiet"]) == {"push"}
    assert picks(DOORS, "open", ["quiet"], protected=["quiet"]) == {"knock"}


def test_parameters_are_bound_from_the_goal():
    pick = DOORS.pick(Impasse([parse_condition("unlocked")], {"lit"}), random.Random(0))
    assert (pick.node.name, pick.reason) == ("fetch key", 'meets "has key", which unlock needs')
    assert pick.node.effects == (parse_condition("has key"),)


def test_a_flag_that_nothing_can_change_is_given_up_at_once():
    with pytest.raises(NoRepair, match='no macro turns on "flying"'):
        picks(DOORS, "flying")


def test_with_nothing_allowed_there_is_no_repair():
    with pytest.raises(NoRepair, match="no macro is allowed"):
        picks(library(go="initial: [ready], final: [at hall]"), "at hall")
