"""`marie9 plan --cluster`, on a real scheduler and workers on loopback."""

import asyncio
import contextlib
import json
import subprocess

import pytest

from support.processes import BIN, building_files, eventually, marie9, outcome, start

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.realtime

QUIET = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextlib.contextmanager
def dask(folder, *arguments):
    command = [BIN / "dask", *map(str, arguments), *QUIET]
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.mark.slow
async def test_dask_starts_a_lost_worker_again_and_the_cost_is_the_least(tmp_path):
    file = tmp_path / "scheduler.json"
    with contextlib.ExitStack() as stack:
        stack.enter_context(dask(tmp_path, "scheduler", "--port", 0, "--scheduler-file", file))
        await eventually(lambda: file.exists() and file.read_text().endswith("}"))
        address = json.loads(file.read_text())["address"]
        small = building_files(tmp_path, 6, 1)
        ran = await marie9("plan", *small, "--cluster", address)
        assert (ran.code, ran.err) == (3, f"the Dask cluster at {address} has no workers\n")

        options = ["--nthreads", 1, "--no-nanny", "--local-directory", tmp_path]
        workers = {
            name: stack.enter_context(dask(tmp_path, "worker", address, "--name", name, *options))
            for name in ("a", "b", "c")
        }
        async with distributed.Client(address, asynchronous=True) as client:
            await client.wait_for_workers(3)

            async def busy():
                infos = (await client.scheduler.identity())["workers"]
                processing = await client.processing()
                return [infos[at]["name"] for at, tasks in processing.items() if tasks]

            files = building_files(tmp_path, 10, 2)
            ran = await marie9("plan", *files, "--optimal", "--json", "--cluster", address)
            assert (ran.json["cost"], ran.json["optimal"]) == (15, True)
            while await busy():
                await asyncio.sleep(0.05)

            # With one task, only its starting again elsewhere can end the search.
            flags = ["--optimal", "--json", "--cluster", address, "--workers", 1]
            search = await start("marie9", "plan", *building_files(tmp_path, 11, 4), *flags)
            while not (names := await busy()):
                await asyncio.sleep(0.01)
            workers[names[0]].kill()
            found = (await outcome(search)).json
        assert (found["cost"], found["optimal"]) == (13, True)
        assert found["nodes_by_worker"].keys() - set(names)
