"""A search as a plain value, which can be sent to any worker."""

from collections.abc import Iterator
from typing import Literal

import msgspec

from marie9.planner.geometry.places import XY
from marie9.planner.htn.errands import Errand, problem_of
from marie9.planner.htn.hddl.reading import parse_domain, parse_problem
from marie9.planner.htn.model import Problem
from marie9.planner.htn.plan import Plan, parse_plan
from marie9.planner.htn.search.world import World
from marie9.planner.htn.solver import Solver
from marie9.planner.htn.verifying import check_plan, states_along
from marie9.planner.hybrid.terrain import Terrain
from marie9.planner.temporal.relaxing import predecessors


class Job(msgspec.Struct, frozen=True):
    domain: str
    problem: str | Errand
    aim: Literal["quick", "optimal", "anytime"] = "quick"
    terrain: Terrain | None = None

    def read(self) -> Problem:
        domain = parse_domain(self.domain, "domain")
        if isinstance(self.problem, Errand):
            return problem_of(domain, self.problem)
        return parse_problem(self.problem, "problem", domain)

    def solver(self, problem: Problem) -> Solver:
        if self.terrain is None:
            return Solver(problem)
        from marie9.planner.hybrid.solver import HybridSolver  # Late: it needs numpy and shapely.

        return HybridSolver(problem, self.terrain)


class Move(msgspec.Struct, frozen=True):
    """Drive to the entry, and face the heading. With a speed, go on through the pose."""

    agent: str
    entry: XY
    pose: XY
    heading_rad: float | None
    speed_m_s: float
    curvature: float
    duration_s: float
    length_m: float


class PlannedAction(msgspec.Struct, frozen=True):
    action: str
    adds: list[str]
    deletes: list[str]
    move: Move | None = None
    robot: str = ""
    after: list[int] = []
    """The earlier actions that it needs, if there are several robots."""


def cost_of(job: Job, text: str) -> float:
    """Verify a plan, and any drives that it needs, or raise InvalidPlan."""
    problem, plan = job.read(), parse_plan(text, "plan")
    cost = check_plan(problem, plan)
    return job.solver(problem).price(plan) if job.terrain else cost


def changes_of(job: Job, text: str, robots: list[str]) -> list[PlannedAction]:
    """An action is done by the first robot that it names, or else by the first of all."""
    world, plan = World(job.read()), parse_plan(text, "plan")
    states, _ = states_along(world, plan.actions)
    needs = predecessors(world.problem, plan) if robots[1:] else [[]] * len(plan.actions)
    moves = _moves(job, world.problem, plan)
    actions = []
    for call, old, new, move, after in zip(
        plan.actions, states, states[1:], moves, needs, strict=False
    ):
        robot = move.agent if move else next((a for a in call.args if a in robots), robots[0])
        changes = world.facts_in(new & ~old), world.facts_in(old & ~new)
        actions.append(PlannedAction(str(call), *changes, move, robot, after))
    return actions


def _moves(job: Job, problem: Problem, plan: Plan) -> Iterator[Move | None]:
    if job.terrain is None:
        yield from [None] * len(plan.actions)
        return
    from marie9.planner.hybrid.solver import HybridSolver

    for leg in HybridSolver(problem, job.terrain).legs_of(plan):
        if leg is None:
            yield None
            continue
        (entry, _), (pose, heading_rad), _, _, speed_m_s, curvature = leg.stance
        yield Move(
            leg.demand.agent,
            (entry.real, entry.imag),
            (pose.real, pose.imag),
            heading_rad,
            speed_m_s,
            curvature,
            sum(each.value for each in leg.demand.behaviour if each.property == "duration"),
            leg.length_m,
        )
