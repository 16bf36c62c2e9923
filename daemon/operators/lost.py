"""The operator that finds the robot on its map again."""

import cmath
import contextlib
import math

from marie9.daemon.hardware import Sonar
from marie9.daemon.operators import moves
from marie9.daemon.operators.declaration import WHEELS, Failed, operator
from marie9.daemon.operators.robot import Robot
from marie9.daemon.topics import ODOMETRY, POSE, Echo
from marie9.daemon.workers.pool import WorkerFailed
from marie9.planner.geometry.matching import Beam, Match
from marie9.planner.geometry.pose import Pose, describe

_VIEWPOINTS = 5
_STRIDE_M = 1.2
_SPIN_RAD_S = 0.6
_LEAST_ECHOES = 20
_GOOD_FIT = 0.55
_CLEAR_LEAD = 0.08
_NEARBY_M = 1.5
_NEARBY_BONUS = 0.04
"""A robot has more often slipped than been carried."""


@operator(holds=[WHEELS])
async def relocalise(robot: Robot) -> None:
    """Look around, and move on to look again, until the echoes fit one place far the best."""
    heard: list[Beam] = []
    for viewpoint in range(_VIEWPOINTS):
        if viewpoint:
            await _move_on(robot, heard)
        heard += await _look_around(robot)
        here = robot.data.read(ODOMETRY)
        beams = [beam._replace(sensor=beam.sensor.since(here)) for beam in heard]
        try:
            enough = len(beams) >= _LEAST_ECHOES
            matches = await robot.body.navigator.find_pose(beams) if enough else []
        except WorkerFailed as failure:
            raise Failed(str(failure)) from None
        await robot.tick()
        if pose := _clear_winner(matches, robot.data.read(POSE)):
            robot.log(f"found again at {describe(pose.position)}")
            robot.body.localiser.place(
                pose.then(robot.data.read(ODOMETRY).since(here)), (0.1, 0.06)
            )
            return
    raise Failed("no one place fits the echoes; set the pose with `marie9 pose`", lasting=True)


def _clear_winner(matches: list[Match], believed: Pose) -> Pose | None:
    def merit(match: Match) -> float:
        return match.score + _NEARBY_BONUS * (
            abs(match.pose.position - believed.position) < _NEARBY_M
        )

    best, *others = sorted(matches, key=merit, reverse=True) or [Match(believed, 0)]
    unrivalled = all(merit(best) - merit(other) > _CLEAR_LEAD for other in others)
    return best.pose if best.score > _GOOD_FIT and unrivalled else None


async def _look_around(robot: Robot) -> list[Beam]:
    """Turn once, and return the echoes in the odometry frame."""
    await robot.tick()
    beams, taken = [], dict[Sonar, Echo]()
    turned_rad, pose = 0.0, robot.data.read(ODOMETRY)
    for _ in range(600):
        robot.wheels.drive(0, _SPIN_RAD_S)
        await robot.tick()
        turned_rad += robot.data.read(ODOMETRY).since(pose).heading_rad
        pose = robot.data.read(ODOMETRY)
        for sonar in robot.body.sonars:
            echo = robot.data.read(sonar.topic)
            if echo is not taken.get(sonar) and echo.range_m is not None:
                beams.append(Beam(pose.then(sonar.mount), sonar.half_beam_rad, echo.range_m))
            taken[sonar] = echo
        if turned_rad > math.tau:
            break
    robot.wheels.stop()
    return beams


async def _move_on(robot: Robot, heard: list[Beam]) -> None:
    """Go some way in the most open direction, and rather away from where the looking began."""
    pose = robot.data.read(ODOMETRY)
    ends = [pose.inward(beam.sensor.outward(beam.range_m)) for beam in heard]
    away = -pose.inward(heard[0].sensor.position) if heard else 0j

    def promise(bearing_deg: int) -> float:
        ahead = cmath.rect(1, math.radians(bearing_deg))
        lane = sorted(
            each.real for end in ends if abs((each := end / ahead).imag) < 0.35 < each.real
        )
        free_m = min(2.5, lane[2]) if len(lane) > 2 else 2.0  # Two may be false echoes.
        return free_m + 0.3 * (away / ahead).real

    with contextlib.suppress(Failed):
        robot.progress.clear()
        await moves.turn(robot, angle_deg=max(range(-180, 180, 15), key=promise))
        robot.progress.clear()
        await moves.forward(robot, distance_m=_STRIDE_M, speed_m_s=0.2)
