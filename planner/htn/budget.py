"""Limits on a search's time and memory."""

import math
import os
import time
from pathlib import Path

_HEADROOM = 0.88
"""A table that doubles takes its new memory all at once, between two checks."""


class OutOfBudget(Exception):
    """The search ended with no answer. A plan may still exist."""


class Budget:
    def __init__(self, timeout_s: float | None = None, memory_mb: float | None = None) -> None:
        """With no limit on memory, it is half of the machine's."""
        self.timeout_s, self.memory_mb = timeout_s or math.inf, memory_mb or _half_of_memory_mb()
        self._started = time.monotonic()

    @property
    def elapsed_s(self) -> float:
        return time.monotonic() - self._started

    @property
    def is_memory_short(self) -> bool:
        """It is the whole process's memory that counts."""
        return resident_mb() > _HEADROOM * self.memory_mb

    def out_of_time(self) -> OutOfBudget:
        return OutOfBudget(f"out of time after {self.timeout_s:g} s")

    def out_of_memory(self) -> OutOfBudget:
        return OutOfBudget(f"out of memory at {self.memory_mb:g} MB")


def _half_of_memory_mb() -> int:
    return round(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2e6)


def resident_mb() -> float:
    pages = int(Path("/proc/self/statm").read_bytes().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6
