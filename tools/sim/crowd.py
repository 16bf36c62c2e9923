"""One search on simulated robots: the real coordinator and workers, on the virtual clock."""

import asyncio
import contextlib
import random
from collections.abc import AsyncIterator
from dataclasses import dataclass
from functools import partial

from marie9.daemon.fleet.search import Means, Search
from marie9.daemon.fleet.seats import Offer
from marie9.daemon.reports import SearchReport
from marie9.planner.htn.jobs import Job, cost_of
from marie9.planner.htn.team.messages import Engagement, Sharing
from marie9.tools.sim.clock import VirtualWorkers
from marie9.tools.sim.seats import VirtualSeat


@dataclass(frozen=True)
class Crowd:
    robots: int
    share: float = 0.2
    delay_s: tuple[float, float] = (0.002, 0.01)
    """The least and most that a message takes."""
    strides: int = 12
    """How long a worker works between two reports."""
    mishaps: int = 0
    """So many times, a robot is lost, or fills its memory."""
    mishap_s: float = 0.0
    """The mean time between mishaps."""
    sharing: Sharing = "hash"


@dataclass(frozen=True)
class Result:
    report: SearchReport
    time_s: float
    traffic_bytes: int
    losses: int


async def search_in(crowd: Crowd, job: Job, seed: int, timeout_s: float | None = None) -> Result:
    rng, loop = random.Random(seed), asyncio.get_running_loop()
    seats: list[VirtualSeat] = []
    working: list[VirtualSeat] = []
    losses, began = 0, loop.time()

    @contextlib.asynccontextmanager
    async def open_seat(number: int, engagement: Engagement) -> AsyncIterator[VirtualSeat]:
        delay_s = partial(rng.uniform, *crowd.delay_s) if number else float
        seats.append(seat := VirtualSeat(f"r{number}", lambda: crowd.share, delay_s, crowd.strides))
        async with seat.engaged(engagement):
            working.append(seat)
            try:
                yield seat
            finally:
                working.remove(seat)

    async def meddle() -> None:
        nonlocal losses
        for _ in range(crowd.mishaps):
            await asyncio.sleep(rng.uniform(0, 2 * crowd.mishap_s))
            if len(working) > 1 and rng.random() < 0.75:
                rng.choice(working).vanish()
                losses += 1
            elif working:
                rng.choice(working).is_full = True

    own, *peers = (Offer(f"r{n}", partial(open_seat, n)) for n in range(crowd.robots))
    means = Means(
        [own],
        lambda _, plan: VirtualWorkers().run(cost_of, job, plan),
        lambda: peers,
        crowd.sharing,
    )
    meddling = asyncio.create_task(meddle())
    report = await Search(job, means).run(timeout_s)
    meddling.cancel()
    traffic_bytes = sum(seat.traffic_bytes for seat in seats if seat.name != own.label)
    return Result(report, loop.time() - began, traffic_bytes, losses)
