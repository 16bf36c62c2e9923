"""A temporal plan network. Its times are whole milliseconds, so that sums of them are exact."""

import itertools
from collections.abc import Iterator
from typing import Literal

import msgspec

from marie9.planner.plans.nodes import Node

NEVER = 1 << 60
Span = tuple[int, int]
ANY: Span = (0, NEVER)


class Network(msgspec.Struct, frozen=True, omit_defaults=True):
    id: int
    kind: Literal["activity", "sequence", "parallel", "together", "choose"]
    """`together` is a parallel whose branches may not idle after they end."""
    within: Span = ANY
    children: tuple["Network", ...] = ()
    name: str = ""

    def walk(self) -> Iterator["Network"]:
        yield self
        for child in self.children:
            yield from child.walk()


def network_of(plan: Node) -> tuple[Network, list[Node]]:
    """Return the network, and the plan's node for each of its ids."""
    nodes, ids = list[Node](), itertools.count()

    def convert(node: Node) -> Network:
        number, (low_s, high_s) = next(ids), node.within
        nodes.append(node)
        within = (round(1000 * low_s), NEVER if high_s is None else round(1000 * high_s))
        if not node.is_timed:
            return Network(number, "activity", within, name=node.label)
        kind = "together" if node.together else node.kind
        assert kind in ("sequence", "parallel", "together", "choose")
        return Network(number, kind, within, tuple(map(convert, node.children)), node.label)

    return convert(plan), nodes


def seconds(time_ms: int) -> float:
    return time_ms / 1000 if time_ms < NEVER else float("inf")
