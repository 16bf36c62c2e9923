"""Operators that plan a route to a place, and drive it."""

from marie9.daemon.flags import ARRIVED_WITHIN_M
from marie9.daemon.operators.declaration import WHEELS, Failed, operator
from marie9.daemon.operators.robot import Robot
from marie9.daemon.operators.steering import Headway, arrival_speed, steer
from marie9.daemon.topics import POSE, ROUTE, Route
from marie9.daemon.workers.pool import WorkerFailed
from marie9.planner.geometry.paths import STEP_M, NoRoute, length_of
from marie9.planner.plans.vocabulary import Place
from marie9.planner.reading.typed import Positive

_LOOK_AHEAD = 4
"""In points of the path."""
_STRAYED_M = 0.6


@operator(publishes=[ROUTE])
async def plan_path(robot: Robot, *, place: Place) -> None:
    """Find a route from here to a place. It turns on `path_to PLACE`."""
    await robot.tick()
    try:
        path = await robot.body.navigator.route(robot.data.read(POSE).position, place.casefold())
    except (NoRoute, WorkerFailed) as failure:
        raise Failed(str(failure)) from None
    robot.log(f"the route to {place} is {length_of(path):.1f} m long")
    robot.data.publish(ROUTE, Route(place.casefold(), tuple(path)))


@operator(holds=[WHEELS], publishes=[ROUTE])
async def drive_path(robot: Robot, *, place: Place, speed_m_s: Positive = 3.0) -> None:
    """Drive the route that plan_path found."""
    if robot.progress:  # Taken up again: the robot may have been moved, or the route forgotten.
        await plan_path(robot, place=place)
    robot.progress["started"] = True
    route = robot.body.data.latest(ROUTE)
    if route is None or route.place != place.casefold():
        raise Failed(f"there is no route to {place}; plan_path makes one")
    try:
        await _follow(robot, route.path, speed_m_s)
    except Failed:
        robot.data.publish(ROUTE, Route())
        raise


async def _follow(robot: Robot, path: tuple[complex, ...], speed_m_s: float) -> None:
    """Pure pursuit. The path's points lie about STEP_M apart."""
    await robot.tick()
    headway = Headway(robot, patience_s=6.0)
    nearest = 0
    while abs(path[-1] - (pose := robot.data.read(POSE)).position) > ARRIVED_WITHIN_M / 2:
        window = range(nearest, min(nearest + 3 * _LOOK_AHEAD, len(path)))
        nearest = min(window, key=lambda index: abs(path[index] - pose.position))
        if (astray_m := abs(path[nearest] - pose.position)) > _STRAYED_M:
            raise Failed(f"the robot is {astray_m:.1f} m off its route")
        aim = min(nearest + _LOOK_AHEAD, len(path) - 1)
        left_m = abs(path[aim] - pose.position) + (len(path) - 1 - aim) * STEP_M
        headway.check(-left_m)
        steer(robot, pose.inward(path[aim]), min(speed_m_s, arrival_speed(left_m)))
        await robot.tick()
