"""The baseline for reaction time: a bare uvloop process that echoes a serial port."""

import asyncio
import os
import sys

import uvloop


async def echo(path: str) -> None:
    fd = os.open(path, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
    asyncio.get_running_loop().add_reader(fd, lambda: os.write(fd, os.read(fd, 4096)))
    print("ready", flush=True)
    await asyncio.to_thread(sys.stdin.read)


if __name__ == "__main__":
    uvloop.run(echo(sys.argv[1]))
