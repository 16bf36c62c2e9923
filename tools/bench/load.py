"""What viewers, and input past the limits, do to a real daemon while it drives."""

import asyncio
import contextlib
import itertools
import time
from collections.abc import Awaitable, Callable
from typing import Any

import psutil
import uvloop
from websockets.exceptions import WebSocketException

from marie9.daemon.network import messages as m
from marie9.daemon.network.dialling import dial
from marie9.daemon.network.tls import fleet_context
from marie9.etc import ETC
from marie9.tools.bench import Options, excesses
from marie9.tools.sim.company import live_robot
from marie9.tools.sim.live import LiveRobot
from marie9.tools.sim.scenario import load_scenario

Load = Callable[[LiveRobot], Awaitable[None]]


def measure(options: Options) -> dict[str, Any]:
    figures = {}
    for name, load in {"none": _nothing, "five viewers": _viewers, "excess": _excess}.items():
        options.say(f"driving in real time; load: {name}")
        figures[name] = uvloop.run(_drive_under(load, 2 if options.quick else 55))
    return figures


async def _drive_under(load: Load, seconds: float) -> dict[str, Any]:
    """Lateness is that of the last minute, and the memory is sampled at each third of the time."""
    scenario = load_scenario(ETC / "scenarios/errand.yaml")
    async with live_robot(scenario, seed=0) as (robot, rig):
        await robot.client.send(scenario.plan, seed=0)
        while not any(rig.chassis.targets_m_s):
            await asyncio.sleep(0.05)
        daemon, heard_at = psutil.Process(robot.process.pid), [time.monotonic()]

        def tap(data: bytes) -> bytes:
            heard_at.append(time.monotonic())
            return data

        rig.base.to_board = tap
        loading, memories_mb = asyncio.ensure_future(load(robot)), []
        busy_s = sum(daemon.cpu_times()[:2])
        for _ in range(3):
            await asyncio.sleep(seconds / 3)
            memories_mb.append(daemon.memory_info().rss / 1e6)
        status, busy_s = await robot.client.status(), sum(daemon.cpu_times()[:2]) - busy_s
        if loading.done():
            loading.result()
        loading.cancel()
        troubles = [each async for each in robot.client.tail(level="warning", follow=False)]
        return {
            "lateness_p99_ms": status.lateness_s * 1000,
            "longest_serial_gap_ms": round(
                1000 * max(b - a for a, b in itertools.pairwise(heard_at))
            ),
            "cpu_percent": round(100 * busy_s / seconds, 1),
            "memory_mb": ", ".join(f"{each:.1f}" for each in memories_mb),
            "mission": status.state,
            "warnings": len(troubles),
            "collisions": rig.chassis.collisions,
        }


async def _nothing(robot: LiveRobot) -> None:
    await asyncio.Future()


async def _viewers(robot: LiveRobot) -> None:
    """One of them never reads, and connects again whenever it is dropped."""

    async def watch() -> None:
        async for _ in robot.client._watch(10):
            pass

    async def stall() -> None:
        while True:
            connection = await dial(robot.address, fleet_context(robot.key, server=False), 1000)
            await connection.send(m.encode(m.Watch()))
            connection.transport.pause_reading()
            try:
                await asyncio.sleep(20)
            finally:
                connection.transport.abort()

    await asyncio.gather(stall(), *(watch() for _ in range(4)))


async def _excess(robot: LiveRobot) -> None:
    for frame in itertools.cycle(over_limit_frames()):
        await answer_to(robot, frame)
        await asyncio.sleep(0.5)


def over_limit_frames() -> list[bytes]:
    plans = (m.encode(m.Send("excess", text)) for text in excesses.PLANS.values())
    return [*plans, *excesses.FRAMES.values()]


async def answer_to(robot: LiveRobot, frame: bytes) -> str:
    """Return the robot's refusal."""
    async with await dial(robot.address, fleet_context(robot.key, server=False)) as connection:
        with contextlib.suppress(WebSocketException):
            await connection.send(frame)
            reply = m.decode_reply(await connection.recv())
            return reply.reason if isinstance(reply, m.Refusal) else ""
        return connection.close_reason or "it hung up"
