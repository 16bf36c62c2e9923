"""A scenario file: a robot, a plan, and how the world differs from the robot's map."""

import asyncio
from dataclasses import dataclass
from pathlib import Path

import msgspec

from marie9.daemon.setup import Setup, read_setup
from marie9.etc import ETC
from marie9.planner.geometry.floor import Floor
from marie9.planner.geometry.maps import Outline, check_outline
from marie9.planner.plans.reading import read_plan
from marie9.planner.reading.document import Entry
from marie9.planner.reading.errors import BadInput, suggest
from marie9.planner.reading.toml_files import read_toml
from marie9.planner.reading.typed import NonNegative, Positive, convert
from marie9.planner.reading.yaml_files import read_yaml
from marie9.tools.sim.world import Patch, Surface, World


class Thing(msgspec.Struct, frozen=True):
    """Something that the map lacks. It may come and go."""

    outline: Outline
    surface: Surface = "plain"
    from_s: NonNegative = 0.0
    until_s: Positive | None = None


class _Written(msgspec.Struct, frozen=True):
    robot: str
    plan: str
    arrive_at: tuple[str, ...] = ()
    time_limit_s: Positive = 600.0
    surface: Surface = "plain"
    finishes: tuple[Patch, ...] = ()
    things: tuple[Thing, ...] = ()


@dataclass(frozen=True)
class Scenario:
    config: Entry
    setup: Setup
    plan: Path
    arrive_at: tuple[complex, ...]
    """By ground truth, the robot must end near one of these, if there are any."""
    time_limit_s: float
    surface: Surface
    finishes: tuple[Patch, ...]
    things: tuple[Thing, ...]

    def build_world(self) -> World:
        """Things come and go by the running loop's clock, counted from now."""
        chart = self.setup.chart
        world = World(Floor.of(chart) if chart else None, self.surface, self.finishes)
        loop = asyncio.get_running_loop()
        for thing in self.things:
            patch = Patch(thing.outline, thing.surface)
            loop.call_later(thing.from_s, world.add, patch)
            if thing.until_s:
                loop.call_later(thing.until_s, world.remove, patch)
        return world


def find_stock(name: str, folder: str, suffix: str) -> Path:
    """Return the file of this name that comes with marie9, or else the file at this path."""
    stock = {file.stem: file for file in (ETC / folder).glob(f"*{suffix}")}
    if name not in stock and not Path(name).exists():
        raise BadInput(f'"{name}" is neither a file nor among the {folder}{suggest(name, stock)}')
    return stock.get(name, Path(name))


def load_scenario(path: Path, robot: Path | None = None) -> Scenario:
    """Read a scenario. Another robot's config may lend its hardware."""
    entry = read_yaml(path)
    written = convert(entry, _Written)
    for key in ("finishes", "things"):
        for patch, item in zip(getattr(written, key), entry[key], strict=True):
            check_outline(patch.outline, item["outline"])
    config = read_toml(path.parent / written.robot)
    if robot:
        config = _with_hardware(config, read_toml(robot))
    setup = read_setup(config)
    plan = read_plan(read_yaml(path.parent / written.plan), setup.vocabulary)

    names = [name.casefold() for name in written.arrive_at]
    for name, item in zip(names, entry["arrive_at"], strict=True):
        if name not in setup.places:
            raise item.error(f'there is no place "{name}"{suggest(name, setup.places)}')
    goals = [each.flag.split()[1] for each in plan.final if each.name == "at" and each.wanted]
    return Scenario(
        config,
        setup,
        path.parent / written.plan,
        tuple(setup.places[name] for name in names or goals),
        written.time_limit_s,
        written.surface,
        written.finishes,
        written.things,
    )


def _with_hardware(config: Entry, other: Entry) -> Entry:
    read_setup(other)
    size = {k: v for k, v in other.value["robot"].items() if k in ("radius_m", "max_speed_m_s")}
    hardware = {key: other.value[key] for key in ("base", "sonar", "guard") if key in other.value}
    value = config.without("base", "sonar", "guard").value | hardware
    return Entry(config.document, value | {"robot": value["robot"] | size})
