"""Drives to a place on a map with gates: decides where to look while moving, looks, and goes on."""

import asyncio
import cmath
import contextlib
from collections.abc import AsyncIterator, Collection, Sequence

import numpy as np

from marie9.daemon.navigation import deliberation
from marie9.daemon.navigation.deliberation import Progress
from marie9.daemon.operators.declaration import WHEELS, Failed
from marie9.daemon.operators.driving import drive, find_route
from marie9.daemon.operators.robot import Robot
from marie9.daemon.operators.steering import face
from marie9.daemon.topics import OBSTACLES, POSE, Route
from marie9.daemon.workers.pool import WorkerFailed
from marie9.planner.anytime.layout import Trip
from marie9.planner.anytime.scheduling import next_stop_m
from marie9.planner.geometry.paths import STEP_M, NoRoute

_JOINED_WITHIN_M = 0.4
_SURPRISES = 2
_CRUISING = 0.7
"""Turns and echoes hold a robot to about this share of its top speed."""


async def promise_route(robot: Robot, place: str) -> Route:
    """Return a route of one point, if there may be a way. Which way is decided while driving."""
    here = robot.data.read(POSE).position
    try:
        await robot.body.navigator.check_reachable(here, place.casefold())
    except (NoRoute, WorkerFailed) as failure:
        raise Failed(str(failure), lasting=getattr(failure, "lasting", False)) from None
    return Route(place.casefold(), (here,))


async def drive_past_gates(robot: Robot, place: str, speed_m_s: float) -> None:
    gates, began = robot.body.gates, asyncio.get_running_loop().time()
    speed_m_s = min(speed_m_s, robot.body.config.robot.max_speed_m_s)
    goal, unseen = robot.body.navigator.position_of(place), set[str]()
    surprises = 0
    gates.forget_old()
    while True:
        lessons = dict(gates.lessons)
        try:
            choice = await _decide(robot, goal, speed_m_s, unseen)
            route = await (_join(robot, choice.way) if choice else find_route(robot, place))
            await drive(robot, route, speed_m_s)
        except Failed as failure:
            if gates.lessons != lessons and (surprises := surprises + 1) <= _SURPRISES:
                continue
            if failure.lasting and gates.forget_refusals(began):
                continue
            seen = [
                gates.describe(name) for name in gates.drawn if gates.verdict(name) != "passable"
            ]
            raise Failed("; ".join([str(failure), *seen[:3]]), lasting=failure.lasting) from None
        if not choice or not choice.gate:
            return
        if not await _look(robot, choice.gate):
            unseen.add(choice.gate)


async def _decide(
    robot: Robot, goal: complex, speed_m_s: float, unseen: Collection[str]
) -> Progress | None:
    """Return the plan that was committed to, or None if no gate is worth a look."""
    body, gates, now = robot.body, robot.body.gates, asyncio.get_running_loop().time
    if not (doubts := [each for each in gates.doubts() if each.name not in unseen]):
        return None
    start, schedule = robot.data.read(POSE).position, body.config.gates.schedule
    site, began = body.navigator.site(start), now()
    trip = Trip(start, goal, _CRUISING * speed_m_s, gates.needed_m, gates.eye, doubts)
    try:
        obstacles = list(body.data.latest(OBSTACLES) or ())
        if not (progress := await body.workers.run(deliberation.begin, site, trip, obstacles)):
            return None
        candidates = [progress.candidates]
        while True:
            driven, asked = _nearest(robot, progress.way), now()
            stop_m = next_stop_m(progress.outlook, driven * STEP_M, speed_m_s, gates.pace, schedule)
            if stop_m is None:
                break
            async with _driving(
                robot, progress.way[driven : round(stop_m / STEP_M) + 1], speed_m_s
            ):
                progress = await body.workers.run(deliberation.refine, site, progress.state)
            gates.pace.note(progress.work_done, now() - asked)
            candidates.append(progress.candidates)
    except WorkerFailed as failure:
        raise Failed(str(failure)) from None
    away_m = progress.gate and abs(progress.way[-1] - gates.drawn[progress.gate].frame.position)
    robot.log(
        (
            f"will look at {progress.gate} from {away_m:.1f} m"
            if away_m
            else "no gate is worth a look"
        )
        + f", expecting {progress.outlook.incumbent_s:.0f} s to the goal; it took "
        f"{now() - began:.2f} s to decide, with {', then '.join(map(str, candidates))} candidates"
    )
    return progress


@contextlib.asynccontextmanager
async def _driving(robot: Robot, path: Sequence[complex], speed_m_s: float) -> AsyncIterator[None]:
    """Drive meanwhile. If that fails the robot stands, and the next drive meets the cause."""

    async def go() -> None:
        with contextlib.suppress(Failed):
            if path[1:]:
                await drive(robot, Route("", tuple(path)), speed_m_s)
        robot.wheels.stop()

    async with asyncio.TaskGroup() as group:
        going = group.create_task(go())
        yield
        going.cancel()


def _nearest(robot: Robot, way: Sequence[complex]) -> int:
    return int(np.abs(np.array(way) - robot.data.read(POSE).position).argmin())


async def _join(robot: Robot, way: Sequence[complex]) -> Route:
    rest = way[_nearest(robot, way) :]
    if abs(rest[0] - robot.data.read(POSE).position) < _JOINED_WITHIN_M:
        return Route("", tuple(rest))
    return await find_route(robot, "", way[-1])


async def _look(robot: Robot, name: str) -> bool:
    """Return whether the observer told anything."""
    gates, observer, writable = robot.body.gates, robot.body.observer, robot.data.writable
    before = gates.lessons.get(name)
    if WHEELS not in observer.signature.holds:
        middle = gates.drawn[name].frame.position
        await face(robot, cmath.phase(middle - robot.data.read(POSE).position))
    robot.wheels.stop()
    robot.data.writable = (*writable, *observer.publishes)
    try:
        await observer.call(robot, {"gate": name})
    except Failed as failure:
        robot.log(f"the gate {name} could not be measured, and counts as shut: {failure}")
    finally:
        robot.data.writable = writable
    robot.wheels.stop()
    return gates.lessons.get(name) is not before
