"""Routes to the robot's places."""

from collections.abc import Mapping

from marie9.daemon.navigation import jobs
from marie9.daemon.workers.pool import Workers
from marie9.planner.geometry.maps import Map
from marie9.planner.geometry.paths import NoRoute, resample
from marie9.planner.reading.errors import suggest


class Navigator:
    def __init__(
        self, chart: Map | None, places: Mapping[str, complex], radius_m: float, workers: Workers
    ) -> None:
        self._chart = chart
        self._places = places
        self._radius_m = radius_m
        self._workers = workers

    async def route(self, start: complex, place: str) -> list[complex]:
        """Return points STEP_M apart. With no map, the way is taken to be straight."""
        if place not in self._places:
            raise NoRoute(f'there is no place "{place}"{suggest(place, self._places)}')
        path = [start, self._places[place]]
        if self._chart:
            answer = await self._workers.run(jobs.find_route, self._chart, self._radius_m, *path)
            if answer.refusal:
                raise NoRoute(answer.refusal)
            path = answer.path
        points: list[complex] = resample(path).tolist()
        return points
