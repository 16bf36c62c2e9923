"""A search as a plain value, which can be sent to any worker."""

from typing import Literal

import msgspec

from marie9.planner.htn.errands import Errand, call_of, problem_of
from marie9.planner.htn.hddl.reading import parse_domain, parse_problem
from marie9.planner.htn.model import Problem
from marie9.planner.htn.plan import parse_plan
from marie9.planner.htn.search.world import World
from marie9.planner.htn.verifying import check_plan, states_along


class Job(msgspec.Struct, frozen=True):
    domain: str
    problem: str | Errand
    aim: Literal["quick", "optimal", "anytime"] = "quick"

    def read(self) -> Problem:
        domain = parse_domain(self.domain, "domain")
        if isinstance(self.problem, Errand):
            return problem_of(domain, self.problem)
        return parse_problem(self.problem, "problem", domain)


class PlannedAction(msgspec.Struct, frozen=True):
    action: str
    adds: list[str]
    deletes: list[str]


def cost_of(job: Job, plan: str) -> float:
    """Verify a plan's text, or raise InvalidPlan."""
    return check_plan(job.read(), parse_plan(plan, "plan"))


def changes_of(job: Job, plan: str) -> list[PlannedAction]:
    world = World(job.read())
    actions = [call_of(str(action)) for action in parse_plan(plan, "plan").actions]
    states, _ = states_along(world, actions)
    return [
        PlannedAction(str(action), world.facts_in(after & ~before), world.facts_in(before & ~after))
        for action, before, after in zip(actions, states, states[1:], strict=False)
    ]
