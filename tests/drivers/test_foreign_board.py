"""The daemon against a board written from the protocol alone, unlike our simulator."""

import asyncio
import cmath
import json
import math
import os
import threading
import time
import tomllib
import tty

import pytest

from support.configs import MINIMAL
from support.processes import Robot, running, unique_name

HEADINGS_DEG = dict(zip(range(2, 9), range(-90, 91, 30), strict=True))
TICK_M = math.tau * 0.05 / 2000
WIDTH_M, DEPTH_M = 9, 5


class Board(threading.Thread):
    """Blocks over each ping, hears along one thin ray up to 3 m, and answers 0 beyond."""

    def __init__(self, fd):
        super().__init__(daemon=True)
        self.fd, self.clock = fd, time.monotonic()
        self.position, self.heading = 1 + 1j, 0.0
        self.rates, self.counts = (0, 0), [2**31 - 3000, -5000]
        self.pinged, self.refused = set(), []

    def run(self):
        request = b""
        while byte := self.read():
            request += byte
            if byte == b"\r":
                os.write(self.fd, f"{self.obey(*request.decode().split())}\r\n".encode())
                request = b""

    def read(self):
        try:
            return os.read(self.fd, 1)
        except OSError:
            return b""

    def obey(self, *words):
        self.roll()
        match words:
            case ["b"]:
                return 57600
            case ["e"]:
                return " ".join(str((int(count) + 2**31) % 2**32 - 2**31) for count in self.counts)
            case ["m", left, right]:
                self.rates = (int(left) / 0.033, int(right) / 0.033)
                return "OK"
            case ["p", pin]:
                self.pinged.add(int(pin))
                time.sleep(0.03)
                return self.ping(math.radians(HEADINGS_DEG[int(pin)]))
        self.refused.append(words)
        return "Invalid Command"

    def roll(self):
        seconds, self.clock = time.monotonic() - self.clock, time.monotonic()
        left, right = (rate * seconds for rate in self.rates)
        self.counts = [self.counts[0] + left, self.counts[1] + right]
        turn = (right - left) * TICK_M / 0.30
        self.position += cmath.rect((left + right) / 2 * TICK_M, self.heading + turn / 2)
        self.heading += turn

    def ping(self, bearing):
        ray = cmath.rect(1, self.heading + bearing + 1e-9)
        to_end = (WIDTH_M * (ray.real > 0) - self.position.real) / ray.real
        to_side = (DEPTH_M * (ray.imag > 0) - self.position.imag) / ray.imag
        distance_m = min(to_end, to_side) - 0.15
        return int(distance_m * 100) if distance_m <= 3 else 0


@pytest.mark.realtime
@pytest.mark.slow
async def test_seven_slow_sonars_with_a_short_range(tmp_path):
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    board = Board(ours)
    board.start()
    boundary = [[0, 0], [WIDTH_M, 0], [WIDTH_M, DEPTH_M], [0, DEPTH_M]]
    (tmp_path / "office.yaml").write_text(json.dumps({"boundary": boundary}))
    config = tomllib.loads(MINIMAL)
    config["robot"]["name"], config["base"]["port"] = unique_name(), os.ttyname(theirs)
    config["places"] = {"hall": [3.5, 2.5]}
    config["sonar"] = [
        {"driver": "arduino", "pin": pin, "max_range_m": 3.0, "pose": pose(heading_deg)}
        for pin, heading_deg in HEADINGS_DEG.items()
    ]
    async with running(Robot(tmp_path, config)) as robot:
        mission = await robot.client.send(robot.plan("final: [at hall]"))
        assert (await robot.ending(mission)).state == "succeeded"
    os.close(theirs)
    await asyncio.to_thread(board.join)
    os.close(ours)
    assert abs(board.position - (3.5 + 2.5j)) < 0.2
    assert (board.rates, board.pinged, board.refused) == ((0, 0), set(HEADINGS_DEG), [])


def pose(heading_deg):
    mount = cmath.rect(0.15, math.radians(heading_deg))
    return {"x_m": mount.real, "y_m": mount.imag, "heading_deg": heading_deg}
