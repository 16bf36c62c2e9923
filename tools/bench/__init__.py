"""The benchmarks behind docs/figures.md. Each module has a measure(options)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Options:
    quick: bool
    files: Sequence[Path]
    say: Callable[[str], None]
    peer: str | None
    timeout_s: float
    memory_mb: int
    optimal: bool
    picture: Path | None = None
