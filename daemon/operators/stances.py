"""Operators for an action's :attitude and :behaviour. Only the daemon grafts them."""

import asyncio
import cmath

from marie9.daemon.data import Topic
from marie9.daemon.operators.declaration import WHEELS, Failed, operator
from marie9.daemon.operators.driving import drive, find_route
from marie9.daemon.operators.robot import Robot
from marie9.daemon.operators.steering import Headway, face
from marie9.daemon.topics import POSE, ROUTE, SPEED, WANTED_SPEED
from marie9.planner.geometry.pose import Pose, wrap
from marie9.planner.htn.jobs import Move

CUE = Topic("cue", bool, max_age_s=0.25)
"""Whether the robot has passed the action's pose, at its speed."""

_OFF_TRACK_M = 0.25
_OVERRUN_S = 0.4
"""The action starts a moment after its cue, so the pass goes on a moment longer."""
_LEAST_SPEED = 0.9
"""Of that which was asked for. If the guard allows less, the behaviour is broken."""


@operator(holds=[WHEELS], publishes=[ROUTE])
async def approach(robot: Robot, *, move: Move) -> None:
    await robot.tick()
    await drive(robot, await find_route(robot, "", complex(*move.entry)))
    if move.heading_rad is not None:
        await face(robot, move.heading_rad)


@operator(holds=[WHEELS], publishes=[CUE])
async def sweep(robot: Robot, *, move: Move) -> None:
    """Get up to speed, pass the pose, and keep to the track for the behaviour's time."""
    if robot.progress:
        raise Failed("the pass was interrupted")
    robot.progress["started"] = True
    await robot.tick()
    now, mark = asyncio.get_running_loop().time, Pose(complex(*move.pose), move.heading_rad or 0)
    headway, ends_at = Headway(robot), None
    while ends_at is None or now() < ends_at:
        offset = robot.data.read(POSE).since(mark)
        if ends_at is None:
            headway.check(offset.position.real)
            if offset.position.real >= 0:
                ends_at = now() + move.duration_s + _OVERRUN_S
        if ends_at and robot.data.read(SPEED).forward_m_s < _LEAST_SPEED * move.speed_m_s:
            raise Failed(f"an echo ahead keeps the robot from {move.speed_m_s:g} m/s")
        curvature = 0 if ends_at is None else move.curvature
        aside_m, askew_rad = _errors(offset, curvature)
        if abs(aside_m) > _OFF_TRACK_M:
            raise Failed(f"the robot is {abs(aside_m):.2f} m off its track")
        robot.data.publish(CUE, ends_at is not None)
        robot.wheels.drive(move.speed_m_s, curvature * move.speed_m_s - aside_m - 2 * askew_rad)
        asked_at = now()
        await robot.tick()
        if ends_at and now() - asked_at > WANTED_SPEED.max_age_s:
            raise Failed("the pass was interrupted")


@operator()
async def cue(robot: Robot) -> None:
    async for sample in robot.data.subscribe(CUE):
        if sample.value:
            return


def _errors(offset: Pose, curvature: float) -> tuple[float, float]:
    """Return how far left of a line or a circle the robot is, and how far left of it it faces."""
    if not curvature:
        return offset.position.imag, offset.heading_rad
    spoke = offset.position * curvature - 1j
    return (1 - abs(spoke)) / curvature, wrap(offset.heading_rad - cmath.phase(spoke * 1j))
