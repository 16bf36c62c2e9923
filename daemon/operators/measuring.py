"""The stock observer of gates."""

import asyncio
import cmath
import math

from marie9.daemon.hardware import Sonar
from marie9.daemon.navigation.gates import SWEEP_PINGS
from marie9.daemon.operators.declaration import WHEELS, Failed, operator
from marie9.daemon.operators.robot import Robot
from marie9.daemon.operators.steering import Headway, face
from marie9.daemon.topics import ODOMETRY, POSE, SIGHTING, Sighting
from marie9.planner.anytime.layout import VIEW_RAD
from marie9.planner.geometry.gaps import find_gap
from marie9.planner.geometry.matching import Beam
from marie9.planner.geometry.pose import Pose, wrap
from marie9.planner.reading.errors import suggest

_ROUGHLY_RAD = 0.06


@operator(holds=[WHEELS], publishes=[SIGHTING])
async def measure_gate(robot: Robot, *, gate: str) -> None:
    """Turn the narrowest sonar slowly across a gate, and find the width that lets pings through."""
    await robot.tick()
    gates, sonar = robot.body.gates, robot.body.gates.sonar
    if (drawn := gates.drawn.get(gate.casefold())) is None:
        raise Failed(f'there is no gate "{gate}"{suggest(gate, gates.drawn)}', lasting=True)
    if sonar is None:
        raise Failed("this robot has no sonar", lasting=True)
    here = drawn.frame.inward(robot.data.read(POSE).position)
    audible_m = abs(here.imag) * math.tan(VIEW_RAD) - abs(here.real)
    if audible_m < gates.needed_m / 2 or abs(here) > 1.2 * gates.eye.reach_m:
        raise Failed(f"the sonar cannot measure {gate} from here")
    reach_m = min(drawn.span_m / 2, audible_m)
    bearings = (cmath.phase(end - here) + drawn.frame.heading_rad for end in (-reach_m, reach_m))
    headings = [bearing_rad - sonar.mount.heading_rad for bearing_rad in bearings]
    first, last = sorted(headings, key=lambda each: abs(wrap(each - robot.data.read(POSE)[1])))
    await face(robot, first, _ROUGHLY_RAD)
    beams = await _sweep(robot, sonar, wrap(last - robot.data.read(POSE).heading_rad), drawn.frame)
    if len(beams) < SWEEP_PINGS / 2:
        raise Failed("the sonar was heard too seldom")
    width_m, error_m, middle_m = find_gap(beams, reach_m)
    error_m = max(error_m, gates.eye.error_at(abs(here)))
    robot.data.publish(SIGHTING, Sighting(gate, width_m, error_m, middle_m))


async def _sweep(robot: Robot, sonar: Sonar, angle_rad: float, frame: Pose) -> list[Beam]:
    """Go by odometry, as a correction of the pose in mid-sweep would pass for width."""
    start, origin = robot.data.read(POSE).since(frame), robot.data.read(ODOMETRY)
    beams, headway = [], Headway(robot)

    def turned() -> Pose:
        return robot.data.read(ODOMETRY).since(origin)

    async def listen() -> None:
        async for sample in robot.data.subscribe(sonar.topic):
            sensor = start.then((robot.body.data.latest(ODOMETRY) or origin).since(origin))
            range_m = math.inf if sample.value.range_m is None else sample.value.range_m
            beams.append(Beam(sensor.then(sonar.mount), sonar.half_beam_rad, range_m))

    listening = asyncio.create_task(listen())
    try:
        while (done := turned().heading_rad / angle_rad) < 1:
            headway.check(done)
            robot.wheels.drive(0, angle_rad / (SWEEP_PINGS * sonar.period_s))
            await robot.tick()
    finally:
        listening.cancel()
    return beams
