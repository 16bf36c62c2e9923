"""Drives a route: round whatever turns up on it, and giving way to other robots."""

import asyncio
import math
from collections import deque
from collections.abc import Collection

import numpy as np

from marie9.daemon.flags import ARRIVED_WITHIN_M
from marie9.daemon.operators.declaration import Failed
from marie9.daemon.operators.robot import Robot
from marie9.daemon.operators.steering import Headway, arrival_speed, steer
from marie9.daemon.topics import CLEARANCE, OBSTACLES, POSE, ROUTE, SUSPECTS, Route
from marie9.daemon.workers.pool import WorkerFailed
from marie9.planner.geometry.paths import STEP_M, NoRoute, Points, length_of

# These three count points of the path.
_LOOK_AHEAD = 4
_NEAR = 8
_WATCHED = 20
_STUCK_TICKS = 50
_STRAYED_M = 0.6
_IN_THE_WAY_M = 0.1
_WARY_M_S = 0.15
_MAX_DETOURS = 30
"""In a row, with no new ground gained."""
_WAITING_TICKS = 1200
_REFUGES = np.array([0.35 * complex(x, y) for x in range(-20, 21) for y in range(-20, 21)])


async def find_route(
    robot: Robot, place: str, goal: complex | None = None, shunned: Collection[complex] = ()
) -> Route:
    start = (robot.body.data.latest(POSE) or robot.data.read(POSE)).position
    try:
        if goal is None:
            return await robot.body.navigator.route(start, place.casefold())
        return await robot.body.navigator.route_to(start, goal, shunned, place)
    except NoRoute as refusal:
        raise Failed(str(refusal), lasting=refusal.lasting) from None
    except WorkerFailed as failure:
        raise Failed(str(failure)) from None


async def find_way_to_any(robot: Robot, spots: Points) -> Route:
    try:
        return await robot.body.navigator.way_to_any(robot.data.read(POSE).position, spots)
    except (NoRoute, WorkerFailed) as failure:
        raise Failed(str(failure)) from None


async def drive(robot: Robot, route: Route, speed_m_s: float = math.inf) -> None:
    """The operator must hold the wheels, and publish the route."""
    try:
        await robot.body.navigator.survey()  # Until then, nothing corrects the pose.
        robot.data.publish(ROUTE, route)
        await robot.tick()
        await _Drive(robot, route, speed_m_s).run()
    except WorkerFailed as failure:
        raise Failed(f"the map could not be prepared: {failure}") from None
    finally:
        robot.data.publish(ROUTE, Route())


class _Drive:
    """Pure pursuit. A detour is worked out while the robot goes warily on."""

    def __init__(self, robot: Robot, route: Route, speed_m_s: float, yields: bool = True) -> None:
        self._robot, self._yields = robot, yields
        self._waited_ticks = 0
        self._speed_m_s = speed_m_s
        self._headway = Headway(robot, patience_s=7.0)
        self._route, self._nearest, self._done = route, 0, 0
        self._shortest, self._detours = len(route.path), 0
        self._blocked_ticks = 0
        self._stuck_at: deque[complex] = deque(maxlen=3)
        self._detour: asyncio.Task[Route] | None = None

    async def run(self) -> None:
        try:
            while self._pursue():
                is_barred = await self._give_way()
                await self._robot.tick()
                if self._detour is None and (is_barred or self._is_stuck() or self._is_barred()):
                    place, path, _ = self._route
                    finding = find_route(self._robot, place, path[-1], self._stuck_at)
                    self._detour = asyncio.create_task(finding)
                elif self._detour and self._detour.done():
                    self._take(self._detour.result())
        finally:
            if self._detour and not self._detour.cancel():
                self._detour.exception()

    def _pursue(self) -> bool:
        """Steer for one tick, and return whether there is still a way to go."""
        path, pose = self._route.path, self._robot.data.read(POSE)
        is_near = abs(path[-1] - pose.position) < 3 * ARRIVED_WITHIN_M
        if is_near and not self._robot.body.localiser.vouch():
            raise Failed("the robot moved while it was cut off, and is not sure how far")
        if abs(path[-1] - pose.position) < ARRIVED_WITHIN_M / 2:
            return False
        window = range(self._nearest, min(self._nearest + 3 * _LOOK_AHEAD, len(path)))
        nearest = self._nearest = min(window, key=lambda index: abs(path[index] - pose.position))
        if (astray_m := abs(path[nearest] - pose.position)) > _STRAYED_M:
            raise Failed(f"the robot is {astray_m:.1f} m off its route")
        aim = min(nearest + _LOOK_AHEAD, len(path) - 1)
        to_aim_m = abs(path[aim] - pose.position)
        self._headway.check((self._done + aim) * STEP_M - to_aim_m)
        left_m = to_aim_m + (len(path) - 1 - aim) * STEP_M
        # Going slowly gives the sonars more chances at something that seldom echoes.
        wary = self._detour or self._lies_ahead(self._robot.body.data.latest(SUSPECTS) or (), _NEAR)
        top_m_s = min(self._speed_m_s, _WARY_M_S) if wary else self._speed_m_s
        steer(self._robot, pose.inward(path[aim]), min(top_m_s, arrival_speed(left_m)))
        return True

    async def _give_way(self) -> bool:
        """Overrule this tick's steering if need be. Return whether a robot stands in the way."""
        robot, here = self._robot, self._robot.data.read(POSE).position
        ahead = self._route.path[self._nearest :]
        verdict, other = robot.body.traffic.judge(here, ahead, self._yields)
        if verdict == "go":
            return False
        robot.wheels.stop()
        self._headway.excuse()
        self._waited_ticks += 1
        if self._waited_ticks > _WAITING_TICKS:
            raise Failed(f"{other} is in the way, and does not make room")
        if verdict == "step aside":
            robot.log(f"giving way to {other}")
            await self._step_aside(here)
        return verdict == "go round" and self._waited_ticks % _STUCK_TICKS == 1

    async def _step_aside(self, here: complex) -> None:
        robot, (place, path, _) = self._robot, self._route
        if self._detour and not self._detour.cancel():
            self._detour.exception()
        robot.data.publish(ROUTE, refuge := await find_way_to_any(robot, here + _REFUGES))
        await robot.tick()
        await _Drive(robot, refuge, self._speed_m_s, yields=False).run()
        robot.wheels.stop()
        self._follow(await find_route(robot, place, path[-1]))
        self._waited_ticks += _STUCK_TICKS
        self._headway.excuse()

    def _is_stuck(self) -> bool:
        """The guard may see a bar to the way where neither map nor memory has one."""
        clearance = self._robot.data.read(CLEARANCE)
        self._blocked_ticks = self._blocked_ticks + 1 if clearance.blocked else 0
        if self._blocked_ticks != _STUCK_TICKS:
            return False
        reach_m = self._robot.body.config.robot.radius_m + clearance.confirmed_m
        self._stuck_at.append(self._robot.data.read(POSE).outward(reach_m))
        self._robot.body.gates.distrust(self._stuck_at[-1])
        return True

    def _is_barred(self) -> bool:
        obstacles = self._robot.body.data.latest(OBSTACLES) or frozenset()
        return self._lies_ahead(obstacles - self._route.known, _WATCHED)

    def _lies_ahead(self, points: Collection[complex], count: int) -> bool:
        if not points:
            return False
        ahead = np.array(self._route.path[self._nearest : self._nearest + count])
        gaps_m = np.abs(ahead[:, None] - np.array(list(points)))
        return bool(gaps_m.min() < self._robot.body.config.robot.radius_m + _IN_THE_WAY_M)

    def _take(self, route: Route) -> None:
        self._detours = 0 if len(route.path) < self._shortest - 5 else self._detours + 1
        self._shortest = len(route.path) if self._detours == 0 else self._shortest
        if self._detours > _MAX_DETOURS:
            raise Failed("every way that was tried is blocked by something that the map lacks")
        self._robot.log(f"something is in the way; the new route is {length_of(route.path):.1f} m")
        self._follow(route)

    def _follow(self, route: Route) -> None:
        self._robot.data.publish(ROUTE, route)
        self._route, self._done, self._nearest = route, self._done + self._nearest, 0
        self._detour = None
