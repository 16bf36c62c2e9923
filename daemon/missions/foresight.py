"""Where a mission is heading, and where it will head after that."""

import itertools
from collections.abc import Iterator

from marie9.daemon.missions.steps import Step
from marie9.planner.plans.conditions import places_in
from marie9.planner.plans.nodes import Node

_NODES_LOOKED_AT = 50


def next_leg(running: Step, following: Node | None) -> tuple[str, str] | None:
    """Return the two places, if all goes well. The following plan is the next mission's."""
    lineage = running.lineage()[::-1]
    origin = next((place for step in lineage for place in places_in(step.node.final)), None)
    for node in itertools.islice(_upcoming(lineage, following), _NODES_LOOKED_AT):
        for place in places_in(node.final):
            if origin and place != origin:
                return origin, place
    return None


def _upcoming(lineage: list[Step], following: Node | None) -> Iterator[Node]:
    for step, parent in itertools.pairwise(lineage):
        if parent.node.kind == "and":
            for sibling in parent.children[step.turn + 1 :]:
                yield from _expected(sibling.node)
        yield parent.node
    if following:
        yield from _expected(following)


def _expected(node: Node) -> Iterator[Node]:
    """Yield nodes as they would end, were every first alternative to succeed."""
    for child in node.children[: 1 if node.kind == "or" else None]:
        yield from _expected(child)
    yield node
