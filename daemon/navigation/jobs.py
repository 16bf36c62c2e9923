"""The work on maps that runs in a worker process. Only there is shapely ever imported."""

import zlib
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec

from marie9.planner.geometry.field import Field
from marie9.planner.geometry.gates import Barrier
from marie9.planner.geometry.maps import Map
from marie9.planner.geometry.matching import Beam, Match, search
from marie9.planner.geometry.paths import NoRoute, resample
from marie9.planner.hybrid.terrain import Terrain

if TYPE_CHECKING:
    from marie9.planner.geometry.atlas import Atlas
    from marie9.planner.geometry.driving import Pathfinder

_SLACK_M = 0.25
_DRAWN_CORNERS = 30_000
_kept: list[tuple["Site", "Pathfinder"]] = []


class Site(msgspec.Struct, frozen=True):
    chart: Map
    cache: str
    radius_m: float
    barriers: list[Barrier] = []


class Answer(msgspec.Struct):
    path: list[complex]
    refusal: str = ""
    lasting: bool = False


def survey(site: Site) -> Field:
    return _atlas(site).field()


def draw_floor(site: Site) -> bytes:
    """Return the floor's outlines for viewers, simplified until they are few enough."""
    import shapely

    area, tolerance_m = _atlas(site).floor.area, 0.01
    while shapely.get_num_coordinates(area) > _DRAWN_CORNERS:
        area, tolerance_m = area.simplify(tolerance_m, preserve_topology=False), 2 * tolerance_m
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(area)))
    outlines = [shapely.get_coordinates(ring).round(2).tolist() for ring in rings]
    return zlib.compress(msgspec.json.encode(outlines))


def prepare_routes(site: Site) -> None:
    pathfinder_for(site)


def find_route(site: Site, start: complex, goal: complex, obstacles: list[complex]) -> Answer:
    try:
        return Answer(pathfinder_for(site).route(start, goal, obstacles))
    except NoRoute as refusal:
        return Answer([], str(refusal), refusal.lasting)


def find_spot(
    site: Site,
    start: complex,
    spots: list[complex],
    obstacles: list[complex],
    robots: list[complex],
) -> list[complex]:
    pathfinder = pathfinder_for(site)
    spots = [s for s in spots if all(abs(s - each) > 2 * site.radius_m for each in obstacles)]
    return pathfinder.route_to_any(start, spots, obstacles, robots)


def find_terrain(site: Site, obstacles: list[complex]) -> Terrain:
    from marie9.planner.geometry.driving import LEAST_MARGIN_M
    from marie9.planner.hybrid.charting import chart_terrain

    radius_m, areas = site.radius_m + LEAST_MARGIN_M, site.chart.areas
    spots = [*obstacles, *(spot for each in site.barriers for spot in resample(each).tolist())]
    return chart_terrain(_atlas(site), radius_m, spots, places={}, areas=areas, slack_m=_SLACK_M)


def find_pose(site: Site, beams: list[Beam]) -> list[Match]:
    return search(survey(site), beams, site.radius_m)


def _atlas(site: Site) -> "Atlas":
    from marie9.planner.geometry.atlas import Atlas

    return Atlas(site.chart, Path(site.cache))


def pathfinder_for(site: Site) -> "Pathfinder":
    from marie9.planner.geometry.driving import Pathfinder

    if not _kept or _kept[0][0] != site:
        _kept.clear()  # First, so that two are never in memory together.
        _kept.append((site, Pathfinder(_atlas(site), site.radius_m, site.barriers)))
    return _kept[0][1]
