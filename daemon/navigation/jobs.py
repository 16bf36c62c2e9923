"""The work on maps that runs in a worker process. Only there is shapely ever imported."""

from functools import lru_cache
from typing import TYPE_CHECKING

import msgspec

from marie9.planner.geometry.field import Field
from marie9.planner.geometry.maps import Map
from marie9.planner.geometry.paths import NoRoute

if TYPE_CHECKING:
    from marie9.planner.geometry.driving import Pathfinder


class Answer(msgspec.Struct):
    path: list[complex]
    refusal: str = ""


def survey(chart: Map) -> Field:
    from marie9.planner.geometry.floor import Floor

    return Floor.of(chart).field()


def find_route(chart: Map, radius_m: float, start: complex, goal: complex) -> Answer:
    try:
        return Answer(_pathfinder(msgspec.json.encode(chart), radius_m).route(start, goal))
    except NoRoute as refusal:
        return Answer([], str(refusal))


@lru_cache(maxsize=1)
def _pathfinder(chart: bytes, radius_m: float) -> "Pathfinder":
    from marie9.planner.geometry.driving import Pathfinder
    from marie9.planner.geometry.floor import Floor

    return Pathfinder(Floor.of(msgspec.json.decode(chart, type=Map)), radius_m)
