import random
from collections import Counter
from dataclasses import replace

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


def picks(library, goal, flags=(), protected=(), **more):
    """Count the macros that many seeds pick."""
    impasse = Impasse(
        [parse_condition(goal)], set(flags), list(map(parse_condition, protected)), **more
    )
    return Counter(library.pick(impasse, random.Random(seed)).node.name for seed in range(200))


DOORS = library(
    push="initial: [unlocked], turn_on: [open]",
    pull="initial: [unlocked], turn_on: [open], turn_off: [quiet]",
    unlock="initial: [has key], turn_on: [unlocked]",
    fetch="parameters: [thing], initial: [lit], turn_on: [has $thing]",
    knock="turn_on: [heard]",
    shout="turn_off: [quiet]",
)


def test_first_any_allowed_macro_that_meets_a_goal():
    assert picks(DOORS, "open", ["unlocked", "has key"]).keys() == {"push", "pull"}


def test_then_one_that_meets_a_precondition_of_such_a_macro():
    assert picks(DOORS, "open", ["has key"]).keys() == {"unlock"}


def test_then_any_allowed_macro():
    assert picks(DOORS, "open").keys() == {"knock", "shout"}


def test_no_pick_undoes_a_during_condition():
    assert picks(DOORS, "open", ["unlocked", "quiet"], protected=["quiet"]).keys() == {"push"}
    assert picks(DOORS, "open", ["quiet"], protected=["quiet"]).keys() == {"knock"}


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


def test_regression_goes_deeper_than_the_papers_one_step():
    assert picks(DOORS, "open", ["lit"]).keys() == {"fetch key"}
    assert picks(replace(DOORS, algorithm="paper"), "open", ["lit"]).keys() == {"knock", "shout"}


def test_a_chain_of_any_length_is_followed_and_a_loop_is_not():
    chain = {f"m{n}": f"initial: [f{n}], turn_on: [f{n + 1}]" for n in range(60)}
    impasse = Impasse([parse_condition("f60")], {"f0"})
    assert library(**chain).pick(impasse, random.Random(0)).node.name == "m0"
    with pytest.raises(NoRepair, match="no macro is allowed"):
        picks(library(**chain, back="initial: [f60], turn_on: [f0]"), "f60")


def test_a_step_that_would_undo_what_another_needs_goes_last():
    kitchen = library(
        leave="turn_on: [out], turn_off: [inside]", lights="initial: [inside], turn_on: [dark]"
    )
    impasse = Impasse([parse_condition("out"), parse_condition("dark")], {"inside"})
    assert {kitchen.pick(impasse, random.Random(n)).node.name for n in range(50)} == {"lights"}


def test_choice_leans_away_from_what_has_just_failed_but_not_in_the_papers_algorithm():
    state = {"flags": ["unlocked"], "failures": Counter(push=1)}
    assert picks(DOORS, "open", **state)["pull"] > 180
    assert 80 < picks(replace(DOORS, algorithm="paper"), "open", **state)["pull"] < 120


def test_when_the_only_way_keeps_failing_other_things_are_tried_in_between():
    tried = picks(DOORS, "unlocked", ["has key"], failures=Counter(unlock=4))
    assert min(tried["unlock"], tried["knock"], tried["shout"]) > 20


def test_a_lasting_failure_is_not_tried_again():
    assert picks(DOORS, "open", ["unlocked"], ruled_out={"push"}).keys() == {"pull"}
    with pytest.raises(NoRepair, match="no other macro leads there"):
        picks(DOORS, "open", ["unlocked"], ruled_out={"push", "pull"})
