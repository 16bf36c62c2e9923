"""What one node of a network does. It sees only its own bounds, and asks its children the rest."""

import itertools
from collections.abc import Generator, Iterator
from typing import TypeVar

from marie9.planner.temporal.durations import Durations, apportioned, combined
from marie9.planner.temporal.messages import (
    Ack,
    Answer,
    Fail,
    FindFirst,
    FindNext,
    Question,
    Relax,
    Relaxed,
)
from marie9.planner.temporal.networks import NEVER, Network

T = TypeVar("T")
Asking = Generator[dict[int, Question], dict[int, Answer], T]
"""Puts questions to children, by position, all at once. It goes on when all have answered."""


class PapersNode:
    """The paper's search: count through the children's choices until one is consistent."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._acks: dict[int, Ack] = {}
        """From the children that take part in the present choice."""
        self._failed: set[int] = set()
        self._times: list[int] = [0] * (2 + 2 * len(network.children))
        """Bellman-Ford's distances: its own start and end, and then each child's."""

    def answer(self, question: Question) -> Asking[Answer]:
        if isinstance(question, Relax):
            return (yield from self._relax(question))
        if isinstance(question, FindFirst):
            is_found = yield from self._first()
        else:
            is_found = yield from self._next()
        while is_found and not (yield from self.is_consistent(afresh=True)):
            is_found = yield from self._next()
        return self._ack() if is_found else Fail()

    def is_consistent(self, afresh: bool) -> Asking[bool]:
        """Distances settle within a sweep for each event, unless there is a negative cycle."""
        for sweep in range(self._ack().events + 1 if self._acks else 0):
            is_first = afresh and not sweep
            start, end = (0, 0) if is_first else self._times[:2]
            if not (yield from self._relax(Relax(start, end, is_first))).changed:
                return True
        return not self._acks and self._network.within[0] <= self._network.within[1]

    def _first(self) -> Asking[bool]:
        if self._network.kind == "choose":
            return (yield from self._alternative_from(0))
        self._acks = {}
        return (yield from self._ask(dict.fromkeys(self._positions(), FindFirst())))

    def _next(self) -> Asking[bool]:
        for position in list(self._acks):
            if (yield from self._ask({position: FindNext()})):
                return True
            if self._network.kind == "choose":
                return (yield from self._alternative_from(position + 1))
            yield from self._ask({position: FindFirst()})
        return False

    def _alternative_from(self, first: int) -> Asking[bool]:
        for position in self._positions()[first:]:
            self._acks = {}
            if position not in self._failed and (yield from self._ask({position: FindFirst()})):
                return True
            self._failed.add(position)
        return False

    def _ask(self, questions: dict[int, Question]) -> Asking[bool]:
        """Return whether all of them agreed."""
        answers = (yield questions) if questions else {}
        acks = {n: answers[n] for n in sorted(answers)}
        self._acks |= {n: ack for n, ack in acks.items() if isinstance(ack, Ack)}
        return all(isinstance(answer, Ack) for answer in answers.values())

    def _ack(self) -> Ack:
        acks, network = self._acks.values(), self._network
        own = [network.id] * (network.kind == "activity")
        activities = own + [number for ack in acks for number in ack.activities]
        durations = combined(network, [ack.durations for ack in acks])
        return Ack(durations, activities, 2 + sum(ack.events for ack in acks))

    def _relax(self, question: Relax) -> Asking[Relaxed]:
        times = self._times
        if question.afresh:
            times[:] = [0] * len(times)
        before = list(times)
        times[:2] = min(times[0], question.start), min(times[1], question.end)
        self._relax_own_edges()
        questions = {
            n: Relax(times[2 + 2 * n], times[3 + 2 * n], question.afresh) for n in self._acks
        }
        changed = False
        for n, answer in ((yield dict(questions)) if questions else {}).items():
            assert isinstance(answer, Relaxed)
            times[2 + 2 * n : 4 + 2 * n] = answer.start, answer.end
            changed |= answer.changed
        self._relax_own_edges()
        return Relaxed(times[0], times[1], changed or times != before)

    def _relax_own_edges(self) -> None:
        times = self._times
        for earlier, later, low, high in self._edges():
            if high < NEVER:
                times[later] = min(times[later], times[earlier] + high)
            times[earlier] = min(times[earlier], times[later] - low)

    def _edges(self) -> Iterator[tuple[int, int, int, int]]:
        """Yield two events, and the least and most time from the first to the second."""
        yield 0, 1, *self._network.within
        ends = [(2 + 2 * n, 3 + 2 * n) for n in self._acks]
        if self._network.kind == "sequence":
            chain = [0, *itertools.chain(*ends), 1]
            yield from ((a, b, 0, 0) for a, b in zip(chain[::2], chain[1::2], strict=True))
            return
        for start, end in ends:
            yield 0, start, 0, 0
            yield end, 1, 0, NEVER if self._network.kind == "parallel" else 0

    def _positions(self) -> range:
        return range(len(self._network.children))


class PruningNode(PapersNode):
    """It first gathers every duration that it can have, so no choice is ever taken back."""

    _parts: list[Durations]

    def answer(self, question: Question) -> Asking[Answer]:
        if isinstance(question, Relax):
            return (yield from self._relax(question))
        if isinstance(question, FindFirst):
            yield from self._ask(dict.fromkeys(self._positions(), FindFirst()))
            self._parts = [self._acks.get(n, Ack()).durations for n in self._positions()]
            durations = combined(self._network, self._parts)
            return Ack(durations) if durations else Fail()
        assert question.span
        start, end = self._times[:2] = question.span
        questions: dict[int, Question] = {}
        for n, share in apportioned(self._network, self._parts, end - start).items():
            # These times are where Bellman-Ford begins, so one sweep confirms them.
            self._times[2 + 2 * n : 4 + 2 * n] = span = (start, start + share)
            questions[n] = FindNext(span)
            start += share * (self._network.kind == "sequence")
        self._acks = {}
        yield from self._ask(questions)
        return self._ack()
