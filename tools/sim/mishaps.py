"""What may go wrong with a simulated robot. Each mishap passes after a while."""

import asyncio
import random
import resource
import time
from collections.abc import Awaitable, Callable
from unittest import mock

from marie9.tools.sim.company import Company
from marie9.tools.sim.simulation import Simulation

Mishap = Callable[[Company, Simulation, random.Random], Awaitable[None]]

_LAST_RESORT_S = 0.5
"""How long after a daemon's death systemd has run `marie9d --stop-wheels`."""
_RESTART_S = 2.0


async def unplugging(company: Company, sim: Simulation, rng: random.Random) -> None:
    """The controller keeps its own power, and drives on until its time-out."""
    cable = rng.choice(list(sim.rig.cables.values()))
    cable.unplug()
    await asyncio.sleep(rng.uniform(0.1, 8))
    cable.plug()


async def line_noise(company: Company, sim: Simulation, rng: random.Random) -> None:
    def garble(data: bytes) -> bytes:
        return bytes(byte ^ (1 << rng.randrange(8)) * (rng.random() < share) for byte in data)

    cable, share = rng.choice(list(sim.rig.cables.values())), rng.uniform(0.001, 0.03)
    with mock.patch.multiple(cable, to_host=garble, to_board=garble):
        await asyncio.sleep(rng.uniform(0.5, 5))


async def board_reset(company: Company, sim: Simulation, rng: random.Random) -> None:
    rng.choice(list(sim.rig.cables.values())).board.restart()


async def killed_workers(company: Company, sim: Simulation, rng: random.Random) -> None:
    """Jobs are short, so every worker that is found for a while is killed."""
    for _ in range(rng.randint(1, 20)):
        sim.workers.kill()
        for seat in sim.seats:
            seat.vanish()
        await asyncio.sleep(0.2)


async def killed_daemon(company: Company, sim: Simulation, rng: random.Random) -> None:
    with mock.patch.multiple(sim.rig.base, to_board=lambda _: b""):
        await company.switch_off(sim)
        await asyncio.sleep(_LAST_RESORT_S)
    wiring = next(each for each in sim.setup.config.wirings if each.device.base)
    sim.rig.base.board.receive(wiring.driver(wiring.device, lambda _: None).stop_bytes())
    await asyncio.sleep(_RESTART_S)
    sim.boot()
    company.radio.mend(sim.daemon.mesh)


async def partition(company: Company, sim: Simulation, rng: random.Random) -> None:
    company.radio.cut([sim.daemon.mesh.name])
    await asyncio.sleep(rng.uniform(0.5, 10))
    company.radio.mend()


async def full_disk(company: Company, sim: Simulation, rng: random.Random) -> None:
    """The kernel refuses every write to a file, by this whole process."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        await asyncio.sleep(rng.uniform(1, 15))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


async def clock_jump(company: Company, sim: Simulation, rng: random.Random) -> None:
    wall, jump_s = time.time, rng.choice([-1, 1]) * 10 ** rng.uniform(1, 9)
    with mock.patch.multiple(time, time=lambda: wall() + jump_s):
        await asyncio.sleep(rng.uniform(1, 10))


MISHAPS: list[Mishap] = [
    unplugging,
    line_noise,
    board_reset,
    killed_workers,
    killed_daemon,
    partition,
    full_disk,
    clock_jump,
]
