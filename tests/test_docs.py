"""The manual's examples work, and its links and paths lead somewhere."""

import math
import re
import socket
from pathlib import Path
from types import SimpleNamespace

import pytest

from marie9.daemon.setup import load_setup
from marie9.drivers import Line, LinkError
from marie9.drivers.driver import Device
from marie9.planner.htn.budget import Budget
from marie9.planner.htn.jobs import Job
from marie9.planner.reading.errors import BadInput
from marie9.tools.bench.rovers import Field
from marie9.tools.checking import check_files
from support.robots import office_robot, run

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def defined(name):
    [code] = [
        each for each in examples(ROOT / "docs/extending.md", "python") if f" {name}(" in each
    ]
    names = {}
    exec(code, names)
    return names[name]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_pass_check_and_references_exist(page, tmp_path):
    files = [tmp_path / f"{number}.yaml" for number in range(len(examples(page, "yaml")))]
    for file, text in zip(files, examples(page, "yaml"), strict=True):
        file.write_text(text)
    assert [result.error for result in check_files(files) if result.error] == []

    text = page.read_text()
    targets = [page.parent / link for link in re.findall(r"\]\(([\w./-]+)[)#]", text)]
    targets += [
        ROOT / path
        for path in re.findall(r"`((?:planner|drivers|daemon|tools|etc)/[\w./]*)`", text)
    ]
    assert [target for target in targets if not target.exists()] == []


def test_the_smallest_config(tmp_path):
    (tmp_path / "robot.toml").write_text(examples(ROOT / "docs/configuration.md", "toml")[0])
    assert load_setup(tmp_path / "robot.toml").config.wirings == ()


async def test_the_macro():
    macros = {"inspect": examples(ROOT / "docs/plans.md", "yaml")[-1]}
    async with office_robot(macros=macros) as sim:
        assert (await run(sim, "final: [inspected hall, inspected desk]")).state == "succeeded"


async def test_the_operator():
    async with office_robot(operators=[defined("approach")]) as sim:
        assert (await run(sim, "{do: approach, with: {gap_m: 0.8}}")).state == "succeeded"
        assert sim.rig.chassis.pose.position.real == pytest.approx(3 - 0.17 - 0.8, abs=0.15)


async def test_the_driver():
    ours, theirs = socket.socketpair()
    readings, line = [], Line(ours)
    theirs.send(bytes([150]))
    with pytest.raises(LinkError, match="switched on"):
        await defined("Centimetres")(Device("tty", 9600, None, [], 1), readings.append).run(line)
    line.close()
    theirs.close()
    assert readings == [(0, 1.5)]


def test_the_specialised_planner(monkeypatch):
    point = SimpleNamespace(name="aerial", load=lambda: defined("Aerial"))
    monkeypatch.setattr("importlib.metadata.entry_points", lambda group: [point])
    domain = """(define (domain d) (:types drone) (:agents (drone aerial))
      (:action look :parameters (?d - drone) :attitude (above ?d o0)))"""
    problem = "(define (problem p) (:objects r0 - drone) (:htn :tasks (look r0)))"
    field = Field(0, 1)
    job = Job(domain, problem, terrain=field.terrain())
    cost = job.solver(job.read()).solve("quick", Budget()).cost
    assert cost == pytest.approx(1 + math.dist(*field.places.values()))
    with pytest.raises(BadInput, match='does not understand "inside"'):
        Job(domain.replace("above", "inside"), problem).read()
