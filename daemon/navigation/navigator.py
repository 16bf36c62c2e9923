"""Routes to the robot's places, and the map work that they need."""

import asyncio
import contextlib
import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from marie9.daemon.config import RobotOptions
from marie9.daemon.data import DataManager
from marie9.daemon.navigation import jobs
from marie9.daemon.topics import OBSTACLES, Route
from marie9.daemon.workers.pool import WorkerFailed, Workers
from marie9.planner.geometry.field import Field
from marie9.planner.geometry.maps import Map
from marie9.planner.geometry.matching import Beam, Match
from marie9.planner.geometry.paths import NoRoute, resample
from marie9.planner.reading.errors import suggest

_SAME_START_M = 0.25


class Navigator:
    def __init__(
        self,
        robot: RobotOptions,
        chart: Map | None,
        places: Mapping[str, complex],
        data: DataManager,
        workers: Workers,
    ) -> None:
        cache = os.path.realpath(Path(robot.state_dir, "cache"))
        self._site = jobs.Site(chart, cache, robot.radius_m) if chart else None
        self._places = places
        self._data = data
        self._workers = workers
        self._ahead: dict[tuple[str, str], asyncio.Task[Route | None]] = {}

    async def survey(self) -> Field | None:
        """Prepare the map, so that no mission has to wait for that, and return its field."""
        if self._site is None:
            return None
        field = await self._workers.run(jobs.survey, self._site)
        await self._workers.run(jobs.prepare_routes, self._site)
        return field

    async def route(self, start: complex, place: str, shunned: Collection[complex] = ()) -> Route:
        """Go round the known obstacles, and the shunned points. With no map, go straight."""
        for (origin, destination), task in list(self._ahead.items()):
            if destination == place and abs(self._places[origin] - start) < _SAME_START_M:
                del self._ahead[origin, destination]
                if route := await task:
                    joined = resample([start, *(route.path[3:] or route.path)])
                    return route._replace(path=tuple(joined.tolist()))
        return await self._find(start, place, shunned)

    def work_ahead(self, origin: str, destination: str) -> None:
        """Have a route ready for when the robot gets to its origin."""
        leg = (origin, destination)
        if self._site and origin in self._places and leg not in self._ahead:
            # The leg before stays, as the robot may be about to ask for it.
            self._ahead = dict(list(self._ahead.items())[-1:])
            self._ahead[leg] = asyncio.create_task(self._find_quietly(*leg))

    async def find_pose(self, beams: Sequence[Beam]) -> list[Match]:
        if self._site is None:
            return []
        return await self._workers.run(jobs.find_pose, self._site, list(beams))

    async def _find_quietly(self, origin: str, destination: str) -> Route | None:
        with contextlib.suppress(NoRoute, WorkerFailed):
            return await self._find(self._places[origin], destination)
        return None

    async def _find(self, start: complex, place: str, shunned: Collection[complex] = ()) -> Route:
        if place not in self._places:
            cause = f'there is no place "{place}"{suggest(place, self._places)}'
            raise NoRoute(cause, lasting=True)
        goal, known = self._places[place], self._data.latest(OBSTACLES) or frozenset()
        path = [start, goal]
        if self._site:
            answer = await self._workers.run(
                jobs.find_route, self._site, start, goal, [*known, *shunned]
            )
            if answer.refusal:
                raise NoRoute(answer.refusal, answer.lasting)
            path = answer.path
        return Route(place, tuple(resample(path).tolist()), known)
