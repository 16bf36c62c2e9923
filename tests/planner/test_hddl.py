import pytest

from marie9.planner import htn

DOMAIN = """\
(define (domain Post)
  (:types letter parcel - item  parcel - heavy  town)
  (:constants Depot - town)
  (:predicates (at ?i - item ?t - town) (van ?t - town) (in ?i - item) (tired) (shut ?t - town))
  (:functions (total-cost) - number (toll ?a ?b - town) - number)
  (:task Deliver :parameters (?to - town))
  (:task Travel :parameters (?to - town))
  (:method All-at-once :parameters (?to ?from - town) :task (Deliver ?to)
    :precondition (exists (?i - (either letter parcel)) (at ?i ?from))
    :subtasks (and (last (Unload ?to)) (first (Load ?from)) (then (Travel ?to)))
    :ordering (and (< first then) (then < last)))
  (:method There :parameters (?to - town) :task (Travel ?to) :precondition (van ?to))
  (:method Onward :parameters (?a ?b ?to - town) :task (Travel ?to)
    :ordered-subtasks (and (Travel ?a) (Drive ?a ?to)) :constraints (not (= ?a ?to)))
  (:action Load :parameters (?t - town) :precondition (van ?t)
    :effect (forall (?i - item) (when (at ?i ?t) (and (in ?i) (not (at ?i ?t))))))
  (:action Unload :parameters (?t - town)
    :effect (and (forall (?i - item) (when (in ?i) (at ?i ?t)))
                 (forall (?h - heavy) (when (in ?h) (tired)))))
  (:action Drive :parameters (?a ?b - town)
    :precondition (and (van ?a) (imply (shut ?b) (or (= ?b Depot) (tired))))
    :effect (and (not (van ?a)) (van ?b) (increase (total-cost) (toll ?a ?b)))))
"""
PROBLEM = """\
(define (problem p) (:domain post)
  (:objects Café Bree Shut - town  note - letter  box - parcel)
  (:htn :parameters (?t - town) :subtasks (deliver ?t))
  (:init (van depot) (at note depot) (at box depot) (shut shut)
    (= (toll depot café) 9) (= (toll depot bree) 2.5) (= (toll bree café) 3)
    (= (toll depot shut) 1) (= (toll shut café) 1))
  (:goal (and (tired) (forall (?i - item) (at ?i café))))
  (:metric minimize (total-cost)))
"""
BEST = ["Load Depot", "Drive Depot Bree", "Drive Bree Café", "Unload Café"]


def files(folder, domain=DOMAIN, problem=PROBLEM, encoding="utf-8"):
    (folder / "d.hddl").write_bytes(domain.encode(encoding))
    (folder / "p.hddl").write_bytes(problem.encode(encoding))
    return folder / "d.hddl", folder / "p.hddl"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_the_whole_language_with_names_printed_as_declared(tmp_path, encoding):
    paths = files(
        tmp_path, DOMAIN.replace("\n", "\r\n"), PROBLEM.replace(":init", ":INIT"), encoding
    )
    plan = htn.solve(*paths, optimal=True)
    assert ([str(action) for action in plan.actions], plan.cost) == (BEST, 5.5)
    assert "Deliver Café -> All-at-once" in str(plan)
    assert htn.verify(*paths, str(plan).upper().replace("ROOT", "root")) == 5.5


def test_names_that_look_like_python_stay_names(tmp_path):
    paths = files(
        tmp_path,
        DOMAIN.replace("?a", "?__import__").replace("van", "x=1/0#'"),
        PROBLEM.replace("van", "x=1/0#'"),
    )
    assert htn.solve(*paths, optimal=True).cost == 5.5


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "(van ?to))\n",
            "(vann ?to))\n",
            'd.hddl:12:77: there is no predicate "vann"; did you mean "van"?',
        ),
        ("(Drive ?a ?to)", "(Drive ?a)", ':14:40: "Drive" takes 2 argument(s) (town town), not 1'),
        ("(Travel ?a)", "(Travel ?c)", ':14:36: there is no parameter "?c"'),
        (
            "(?t - town) :pre",
            "(?t - twon) :pre",
            ':15:35: there is no type "twon"; did you mean "town"?',
        ),
        ("(= ?b Depot)", "(= ?b Depo)", 'there is no object "Depo"; did you mean "depot"?'),
        (":ordering", ":orderin", 'did you mean ":ordering"?'),
        ("(< first then)", "(< first then) (< last first)", "go round in a circle"),
        ("(:action Unload", "(:action Load", '"Load" is declared twice'),
        ("(van ?to))\n", "(van ?to)\n", ":12:3: this bracket is never closed"),
        ("(van ?to))\n", "(van ?to)))\n", "closes too soon"),
        ("(:action Load", "(:durative-action Load", "durative actions (:durative-action) are not"),
        ("(van ?a) (imply", "(> (toll ?a ?b) 1) (imply", 'numeric fluents (">") are not supported'),
        ("(increase (total-cost)", "(increase (toll ?a ?a)", "only (total-cost) may increase"),
        ("2.5", "2,5", "p.hddl:5:50: a cost must be a number, with a decimal point"),
        ("(at note depot)", "(at nose depot)", 'p.hddl:4:26: there is no object "nose"'),
        ("(:htn :parameters (?t - town) :subtasks (deliver ?t))", "", "needs one (:htn"),
        ("(define (domain Post)", "(define (problem Post)", "give the domain first"),
        ("(van depot)", "(" * 99, "nesting is over the limit"),
    ],
)
def test_a_bad_file_is_refused_with_line_column_and_cause(tmp_path, old, new, message):
    with pytest.raises(htn.BadInput) as refusal:
        htn.solve(*files(tmp_path, DOMAIN.replace(old, new), PROBLEM.replace(old, new)))
    assert message in str(refusal.value)


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("1 Drive Depot Bree", "1 Drive Depot Shut", "step 2, drive depot shut: its precondition"),
        ("3 Unload Café", "3 Unload Bree", "the goal does not hold"),
        ("0 Load Depot", "0 Load Depot Depot", "no such action"),
        ("-> There", "-> Onward", "travel depot: onward is no method for it"),
        ("Travel Bree ->", "Travel Depot ->", "is no method for it, or has other subtasks"),
        ("root 4", "root 4 0", "only once"),
        ("4 Deliver Café", "4 Travel Café", "the root tasks are not those of the problem"),
    ],
)
def test_a_plan_that_was_tampered_with_is_invalid(tmp_path, old, new, reason):
    paths = files(tmp_path)
    text = str(htn.solve(*paths, optimal=True))
    with pytest.raises(htn.InvalidPlan, match=reason):
        htn.verify(*paths, text.replace(old, new))


STEPS = """(define (domain steps) (:predicates (done) (next ?a ?b) (at ?a))
  (:task walk) (:task pair)
  (:method on :parameters (?a ?b) :task (walk) :ordered-subtasks (and (step ?a ?b) (walk) (rest)))
  (:method end :task (walk) :precondition (not (done)))
  (:method both :task (pair) :ordered-subtasks (and (rest) (finish)))
  (:action step :parameters (?a ?b) :precondition (and (at ?a) (next ?a ?b))
    :effect (and (not (at ?a)) (at ?b)))
  (:action rest) (:action finish :effect (done)))"""


def test_a_tree_as_deep_as_a_long_plan_meets_no_recursion_limit(tmp_path):
    objects = " ".join(f"n{n}" for n in range(5001))
    chain = " ".join(f"(next n{n} n{n + 1})" for n in range(5000))
    problem = f"""(define (problem p) (:objects {objects}) (:htn :tasks (walk))
        (:init (at n0) {chain}) (:goal (at n5000)))"""
    paths = files(tmp_path, STEPS, problem)
    assert htn.verify(*paths, htn.solve(*paths)) == 10_000


@pytest.mark.parametrize(
    ("network", "body", "valid"),
    [
        (
            ":tasks (and (pair) (walk))",
            "0 rest\n1 finish\nroot 2 3\n2 pair -> both 0 1\n3 walk -> end",
            True,
        ),
        (
            ":ordered-tasks (and (pair) (walk))",
            "0 rest\n1 finish\nroot 2 3\n2 pair -> both 0 1\n3 walk -> end",
            False,
        ),
        (":tasks (pair)", "0 finish\n1 rest\nroot 2\n2 pair -> both 1 0", False),
    ],
)
def test_order_and_method_preconditions_are_verified(tmp_path, network, body, valid):
    paths = files(tmp_path, STEPS, f"(define (problem p) (:htn {network}))")
    if valid:
        assert htn.verify(*paths, f"==>\n{body}\n<==") == 2
    else:
        with pytest.raises(htn.InvalidPlan):
            htn.verify(*paths, f"==>\n{body}\n<==")
