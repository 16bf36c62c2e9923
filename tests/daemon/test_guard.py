import asyncio
import itertools
import math

import pytest

from marie9.daemon.operators import WHEELS, operator
from marie9.daemon.topics import CONTROL_PERIOD_S, SPEED
from marie9.planner.geometry.pose import Pose
from support.robots import box, finish, is_told_to_stand, now, office_robot, run, under_way

FRONT_ONLY = [{"driver": "arduino", "pin": 4, "pose": {"x_m": 0.15}}]


@operator(holds=[WHEELS])
async def charge(robot, *, forward: float, turn: float = 0.0, seconds: float = 20.0):
    """Heeds nothing."""
    for _ in range(round(seconds / CONTROL_PERIOD_S)):
        robot.wheels.drive(forward, turn)
        await robot.tick()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("forward", "heading_deg"), [(9, 0), (9, 30), (9, -135), (-9, 0)])
async def test_a_reckless_operator_cannot_drive_into_a_wall(forward, heading_deg, seed):
    async with office_robot(seed, operators=[charge]) as sim:
        sim.rig.chassis.carry_to(Pose(1.5 + 1j, math.radians(heading_deg)))
        await run(sim, f"{{do: charge, with: {{forward: {forward}, seconds: 10}}}}")
        assert sim.rig.chassis.collisions == 0
        assert abs(sim.rig.chassis.pose.position - (1.5 + 1j)) > 0.7


async def test_speed_and_acceleration_stay_within_their_limits():
    async with office_robot(operators=[charge], chart=None) as sim:
        speeds = []
        sim.daemon.data.watch(SPEED, lambda speed: speeds.append((now(), speed)))
        await run(sim, "{do: charge, with: {forward: 9, turn: 0.5, seconds: 4}}")
        rim = [speed.forward_m_s + 0.17 * speed.turn_rad_s for _, speed in speeds]
        assert max(rim) == pytest.approx(0.4)
        for (then, before), (time, after) in itertools.pairwise(speeds):
            gain = after.forward_m_s - before.forward_m_s
            assert gain <= 0.5 * max(time - then, CONTROL_PERIOD_S) + 1e-9


async def test_the_robot_only_creeps_where_no_sonar_looks():
    async with office_robot(operators=[charge], chart=None, sonar=FRONT_ONLY) as sim:
        await sim.send("{do: charge, with: {forward: -9}}")
        await asyncio.sleep(3)
        assert sim.rig.chassis.speeds_m_s == pytest.approx((-0.1, -0.1), abs=0.005)


async def test_a_speed_that_is_not_a_number_means_stop():
    @operator(holds=[WHEELS])
    async def confused(robot):
        await charge(robot, forward=0.3, seconds=1)
        await charge(robot, forward=math.nan)

    async with office_robot(operators=[charge, confused]) as sim:
        await under_way(sim, "do: confused")
        assert await sim.until(lambda: is_told_to_stand(sim), 1)


async def test_the_robot_waits_for_a_passer_by_and_goes_on():
    async with office_robot() as sim:
        mission = await under_way(sim)
        person = box(sim.rig.chassis.pose.position.real + 0.55, 0.8, 0.3, 0.4)
        sim.rig.world.add(person)
        await asyncio.sleep(3)
        assert is_told_to_stand(sim)
        assert "blocked" in sim.daemon.status().flags
        sim.rig.world.remove(person)
        assert (await finish(sim, mission)).state == "succeeded"
        assert sim.rig.chassis.collisions == 0


async def test_lone_false_echoes_do_not_raise_the_blocked_flag():
    async with office_robot(chart=None) as sim:
        report = await run(sim, "{during: [not blocked], do: forward, with: {distance_m: 40}}")
        assert report.state == "succeeded"
