"""Jobs for a worker process, which sends values by their annotations."""

import os
import time


def describe(point: complex) -> tuple[int, int, complex]:
    return os.getpid(), os.nice(0), 2 * point


def hoard(megabytes: int) -> int:
    held = b"x" * (megabytes << 20)
    time.sleep(170)
    return len(held)


def die(code: int) -> None:
    os._exit(code)
