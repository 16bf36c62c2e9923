"""A worker: runs the daemon's jobs one at a time, until its input closes."""

import contextlib
import importlib
import os
import sys
import typing
from pathlib import Path

import msgspec

from marie9.daemon.workers.wire import LENGTH, Job, Result, frame, typed
from marie9.planner.reading.errors import BadInput


def perform(job: Job) -> Result:
    try:
        function = getattr(importlib.import_module(job.module), job.function)
        hints = typing.get_type_hints(function)
        return Result(function(**{k: typed(v, hints[k]) for k, v in job.arguments.items()}))
    except BadInput as error:
        return Result(failure=str(error))
    except Exception as error:
        return Result(failure=f"{job.function} raised {error!r}")


def main() -> None:
    os.nice(15)
    with contextlib.suppress(OSError):  # If memory runs out, the kernel should take this first.
        Path("/proc/self/oom_score_adj").write_text("1000")
    jobs, results = sys.stdin.buffer, sys.stdout.buffer
    sys.stdout = sys.stderr
    while header := jobs.read(LENGTH.size):
        job = msgspec.msgpack.decode(jobs.read(*LENGTH.unpack(header)), type=Job)
        results.write(frame(perform(job)))
        results.flush()


if __name__ == "__main__":
    main()
