"""Runs a `task:` node: plan, graft the plan, and plan again if it fails.

The facts are the mission's own flags, so macros can test and set them, and the journal keeps them.
"""

import asyncio
from collections import Counter
from collections.abc import Iterator

import msgspec
from msgspec.structs import replace

from marie9.daemon.missions.moves import moves_in, with_move
from marie9.daemon.missions.networks import in_parallel
from marie9.daemon.missions.steps import Step
from marie9.daemon.operators.declaration import Failed, operator
from marie9.daemon.operators.robot import Robot
from marie9.daemon.setup import Setup
from marie9.daemon.topics import POSE
from marie9.daemon.workers.pool import WorkerFailed
from marie9.planner.geometry.paths import NoRoute
from marie9.planner.htn.budget import NoPlan
from marie9.planner.htn.errands import Errand, call_of, kinds_of
from marie9.planner.htn.jobs import Job, PlannedAction, changes_of
from marie9.planner.htn.model import Domain
from marie9.planner.hybrid.terrain import Terrain
from marie9.planner.plans.conditions import Condition, Flags
from marie9.planner.plans.nodes import Node
from marie9.planner.plans.repair import NoRepair, Pick

PLANNING = "(planning)"
"""No operator of a user's can have this name."""

_MUSTER_TICKS = 30
_SETTLING_S = 1.0
_DRIVES_PER_ACTION = 4


@operator()
async def planning(robot: Robot, *, errand: Errand) -> None:
    """The daemon grafts this itself. It leaves its plan in its progress."""
    body, name = robot.body, call_of(errand.task).name
    domain, text = body.knowledge.domains[name]
    errand, robots = await _with_those_present(robot, errand, domain)
    job = Job(text, errand, terrain=await _terrain(robot, errand) if domain.has_geometry else None)
    with body.pool.search(job, robot.mission) as search:
        found = await search.run(body.config.tasks.timeout_s)
    if not found.plan:
        raise Failed(found.trouble or found.refusal or str(NoPlan()))
    if len(found.nodes_by_worker) > 1:
        robot.log(f"planned together with {', '.join(list(found.nodes_by_worker)[1:])}")
    try:
        actions = await body.workers.run(changes_of, job, found.plan, robots)
    except WorkerFailed as failure:
        raise Failed(str(failure)) from None
    moves = [action.move for action in actions if action.move]
    if moves:
        robot.log(f"the plan drives {sum(move.length_m for move in moves):.1f} m")
    robot.progress["actions"] = msgspec.to_builtins(actions)


async def _with_those_present(
    robot: Robot, errand: Errand, domain: Domain
) -> tuple[Errand, list[str]]:
    """Objects of this robot's type are robots. Leave out those that cannot be reached."""
    mesh, kinds = robot.body.mesh, kinds_of(domain, errand.objects)
    own_kinds = kinds.get(mesh.name, set()) - {"object"}
    others = {name for name in kinds if kinds[name] & own_kinds} - {mesh.name}
    expected = others - {*errand.absent}
    if expected:
        mesh.is_wanted.set()
    for _ in range(_MUSTER_TICKS):
        if expected <= {*mesh.members}:
            break
        await asyncio.sleep(0.1)
    if absent := others - expected.intersection(mesh.members):
        robot.log(f"planning without {', '.join(sorted(absent))}")
    facts = [fact for fact in errand.facts if absent.isdisjoint(call_of(fact).args)]
    for name, other in robot.body.traffic.others().items():
        places = [place for place in other.places if place in kinds]
        if places and name in others - absent and len(domain.predicates.get("at", ())) == 2:
            facts = [fact for fact in facts if not fact.startswith(f"at {name} ")]
            facts += (f"at {name} {place}" for place in places)
    objects = {
        kind: [n for n in names if n not in absent] for kind, names in errand.objects.items()
    }
    banned = [action for action in errand.banned if absent.isdisjoint(call_of(action).args)]
    errand = replace(errand, objects=objects, facts=facts, banned=banned)
    return errand, [mesh.name, *sorted(others - absent)]


async def _terrain(robot: Robot, errand: Errand) -> Terrain:
    await robot.tick()
    config, shunned = robot.body.config, [complex(*point) for point in errand.shunned]
    run_up_s = config.robot.max_speed_m_s / config.guard.acceleration_m_s2 + _SETTLING_S
    try:
        terrain = await robot.body.navigator.terrain(robot.data.read(POSE).position, shunned)
    except (NoRoute, WorkerFailed) as failure:
        raise Failed(str(failure)) from None
    return replace(terrain, run_up_s=run_up_s, max_distance_m=errand.max_distance_m)


def next_graft(step: Step, flags: Flags, setup: Setup, replans: int) -> Pick:
    """Planning and plans take turns as the node's children."""
    assert step.node.errand
    if call_of(step.node.errand.task).name not in setup.knowledge.domains:
        raise NoRepair("the robot has no domain with this task")
    if step.tried and step.tried[-1].node.operator == PLANNING:
        return _plan_from(step, setup)
    last = step.tried[-1].progress if step.tried else {}
    if last.get("holds") is False:  # It was a share, and to plan again is up to its holder.
        raise NoRepair(step.tried[-1].reason)
    if len(step.tried) > 2 * replans:
        spent = f"{replans} new plans have been tried" if replans else "repair is off"
        raise NoRepair(f"{spent}, after {step.tried[-1].reason}")

    errand = replace(step.node.errand, objects=setup.knowledge.objects_for(step.node.errand))
    given = [] if step.tried else [*setup.knowledge.facts, *errand.facts]
    facts = _facts(errand, given, flags, setup)
    errand = replace(errand, facts=facts, banned=list(_failed_actions(step)))
    errand = _after_drives(replace(errand, absent=last.get("lost", [])), step)
    untrue = (flag for flag in sorted(flags) if _is_about_self(flag, setup) and flag not in facts)
    node = Node(
        "do",
        name="plan again" if step.tried else "plan",
        effects=(*map(Condition, facts), *(Condition(flag, wanted=False) for flag in untrue)),
        operator=PLANNING,
        arguments={"errand": msgspec.to_builtins(errand)},
    )
    return Pick(node, "", aimed=True)


def _plan_from(step: Step, setup: Setup) -> Pick:
    planner = step.tried[-1]
    if planner.state == "failed":
        failures = [each.reason for each in step.tried[:-1] if each.state == "failed"]
        after = f", after {failures[-1]}" if failures else ""
        raise NoRepair(planner.reason.removeprefix(f"{PLANNING}: ") + after)
    children, actions = [], msgspec.convert(planner.progress["actions"], list[PlannedAction])
    for planned in actions:
        name, args = call_of(planned.action)
        macro = setup.performers[name]
        body = macro.bind(dict(zip(macro.parameters, args, strict=True)))
        changes = [
            *(Condition(fact, False) for fact in planned.deletes),
            *map(Condition, planned.adds),
        ]
        node = replace(body, name=planned.action)
        node = with_move(node, planned.move) if planned.move else node
        children.append(replace(node, effects=(*changes, *node.effects)))
    if any(action.robot not in ("", setup.config.robot.name.casefold()) for action in actions):
        if not setup.config.tasks.parallel:
            actions = [replace(each, after=list(range(n))) for n, each in enumerate(actions)]
        errand = msgspec.convert(planner.node.arguments["errand"], Errand)
        return Pick(in_parallel(actions, children, errand), "", aimed=True)
    return Pick(Node("and", f"{len(children)} actions", children=tuple(children)), "", aimed=True)


def _failed_actions(step: Step) -> Iterator[str]:
    """An action that failed only in getting there gets more tries, from other sides."""
    drives = Counter[str]()
    for action in (
        each for plan in step.tried for each in _actions_of(plan) if each.state == "failed"
    ):
        drives[action.node.name] += 1
        was_drive = any(moved.state == "failed" for _, moved in moves_in(action))
        if not was_drive or drives[action.node.name] == _DRIVES_PER_ACTION:
            yield action.node.name


def _actions_of(plan: Step) -> list[Step]:
    return (
        [each for part in plan.tried for each in part.tried] if plan.node.is_timed else plan.tried
    )


def _after_drives(errand: Errand, step: Step) -> Errand:
    """A drive that has begun is charged to the budget in full."""
    moves = [pair for plan in step.tried for pair in moves_in(plan)]
    shunned = [move.pose for move, moved in moves if moved.state == "failed"]
    if errand.max_distance_m is not None:
        left_m = errand.max_distance_m - sum(move.length_m for move in {m for m, _ in moves})
        errand = replace(errand, max_distance_m=max(0.0, left_m))
    return replace(errand, shunned=shunned)


def _facts(errand: Errand, given: list[str], flags: Flags, setup: Setup) -> list[str]:
    """Return the domain's facts that hold. What the robot measures overrules the rest."""
    domain, me = setup.knowledge.domain_of(errand.task), setup.config.robot.name.casefold()
    objects = kinds_of(domain, errand.objects)

    def fits(fact: str) -> bool:
        name, args = call_of(fact)
        signature = domain.predicates.get(name)
        return signature is not None and len(args) == len(signature) and objects.keys() >= set(args)

    # The flag `at hall` is also the fact `at r0 hall`.
    sensed = {
        " ".join([name, me, *args]): name
        for name, args in map(call_of, sorted(flags))
        if name in setup.vocabulary.measured
    }
    sensed = {fact: name for fact, name in sensed.items() if fits(fact)}
    overruled = {call_of(fact).name for fact in sensed} | setup.vocabulary.measured.keys() - {"at"}
    believed = (
        fact
        for fact in (*given, *sorted(flags))
        if fits(fact) and not (_is_about_self(fact, setup) and call_of(fact).name in overruled)
    )
    return list(dict.fromkeys([*believed, *sensed]))


def _is_about_self(fact: str, setup: Setup) -> bool:
    name, args = call_of(fact)
    return name in setup.vocabulary.measured and args[:1] == (setup.config.robot.name.casefold(),)
