"""A real marie9d process, on loopback, with simulated hardware behind ptys."""

import asyncio
import contextlib
import json
import secrets
import sys
import tempfile
from collections.abc import AsyncIterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from marie9.tools.client import Client
from marie9.tools.errors import Unreachable
from marie9.tools.keys import write_key
from marie9.tools.sim.rig import Rig
from marie9.tools.sim.scenario import Scenario

LOOPBACK = "127.0.0.1"
_START_S = 60.0


@dataclass
class LiveRobot:
    name: str
    folder: Path
    rig: Rig
    process: asyncio.subprocess.Process

    @property
    def client(self) -> Client:
        return Client(self.name, self.folder / "fleet.key", interface=LOOPBACK)


@contextlib.asynccontextmanager
async def live_robot(scenario: Scenario, seed: int) -> AsyncIterator[LiveRobot]:
    """Yield the robot once it listens. Its name is made unique, so that runs cannot meet."""
    name = f"{scenario.setup.config.robot.name[:20]}-{secrets.token_hex(2)}"
    rig = Rig(scenario.setup.config, scenario.build_world(), seed)
    with tempfile.TemporaryDirectory(prefix="marie9-") as scratch, contextlib.closing(rig):
        folder = Path(scratch)
        write_key(folder / "fleet.key")
        config = folder / "robot.toml"
        config.write_text(to_toml(rehome(scenario, rig, folder, name)), encoding="utf-8")
        with (folder / "log").open("wb") as log:
            command = [sys.executable, "-P", "-m", "marie9.daemon.main", "--config", str(config)]
            process = await asyncio.create_subprocess_exec(*command, stdout=log, stderr=log)
        try:
            await _await_listening(process, folder / "log")
            yield LiveRobot(name, folder, rig, process)
        finally:
            with contextlib.suppress(ProcessLookupError):
                process.terminate()
            await process.wait()


def rehome(scenario: Scenario, rig: Rig, folder: Path, name: str) -> dict[str, Any]:
    """Return the scenario's config with its ports on ptys, and its state and key in the folder."""
    config, written = scenario.setup.config, scenario.config.value
    ports = {port: f"tty{number}" for number, port in enumerate(rig.cables)}
    for port, cable in rig.cables.items():
        cable.offer_pty(folder / ports[port])
    assert config.base
    tables = zip(written.get("sonar", []), config.sonars, strict=True)
    return {
        **written,
        "robot": {**written["robot"], "name": name, "map": config.robot.map, "state_dir": "state"},
        "base": {**written["base"], "port": ports[config.base.port]},
        "sonar": [{**table, "port": ports[sonar.port]} for table, sonar in tables],
        "repair": {**written.get("repair", {}), "macros": list(config.repair.macros)},
        "network": {"listen": f"{LOOPBACK}:0", "key": "fleet.key"},
    }


def to_toml(tables: dict[str, Any]) -> str:
    def inline(value: Any) -> str:
        if isinstance(value, dict):
            return "{" + ", ".join(f"{inline(k)} = {inline(v)}" for k, v in value.items()) + "}"
        if isinstance(value, list):
            return "[" + ", ".join(map(inline, value)) + "]"
        return json.dumps(value, ensure_ascii=False)

    return "".join(f"{name} = {inline(table)}\n" for name, table in tables.items())


async def _await_listening(process: asyncio.subprocess.Process, log: Path) -> None:
    deadline = asyncio.get_running_loop().time() + _START_S
    while "listening on" not in (told := log.read_text(errors="replace")):
        if process.returncode is not None or asyncio.get_running_loop().time() > deadline:
            raise Unreachable(f"marie9d did not start: {told}")
        await asyncio.sleep(0.05)
