"""Tells what kind of file each one is, and reads it as the daemon would."""

import contextlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from marie9.daemon.operators.declaration import load_operators
from marie9.daemon.setup import load_setup, vocabulary_of
from marie9.planner.geometry.maps import check_map, read_map
from marie9.planner.htn.hddl.reading import MAX_HDDL_BYTES, parse_domain, parse_problem
from marie9.planner.htn.model import Domain
from marie9.planner.plans.reading import read_macro, read_plan
from marie9.planner.plans.vocabulary import Vocabulary
from marie9.planner.reading.errors import BadInput
from marie9.planner.reading.text import read_text
from marie9.planner.reading.yaml_files import read_yaml
from marie9.tools.sim.scenario import load_scenario

_TELLTALE_KEYS = {
    "map": {"boundary", "obstacles", "places", "image", "resolution"},
    "scenario": {"plan", "arrive_at", "things", "props"},
    "macro": {"parameters", "performs"},
}


@dataclass
class Checked:
    file: str
    kind: str = "plan"
    error: str = ""
    warning: str = ""


def check_files(files: Sequence[Path]) -> list[Checked]:
    results = [Checked(str(file)) for file in files]
    robots = []
    for result in results:
        if result.file.lower().endswith(".toml"):
            result.kind = "config"
            try:
                setup = load_setup(Path(result.file))
                result.warning = check_map(setup.chart)
                robots.append(setup)
            except BadInput as error:
                result.error = str(error)
    operators = load_operators() | {
        n: each for robot in robots for n, each in robot.operators.items()
    }
    vocabulary = robots[0].vocabulary if len(robots) == 1 else vocabulary_of(operators, None)
    domains: list[Domain] = []
    for result in sorted(results, key=_is_problem):
        if result.kind != "config":
            try:
                if result.file.lower().endswith((".hddl", ".pddl")):
                    _check_hddl(result, domains)
                else:
                    _check_yaml(result, vocabulary)
            except BadInput as error:
                result.error = str(error)
    return results


def _is_problem(result: Checked) -> bool:
    with contextlib.suppress(BadInput):
        text = read_text(Path(result.file), MAX_HDDL_BYTES)
        return bool(re.search(r"(?im)^[^;\n]*\(\s*problem\s", text[: 1 << 20]))
    return False


def _check_hddl(result: Checked, domains: list[Domain]) -> None:
    """A problem is read against the domain that it names, or else the last one given."""
    text = read_text(Path(result.file), MAX_HDDL_BYTES)
    result.kind = "problem" if _is_problem(result) else "domain"
    if result.kind == "domain":
        domains.append(parse_domain(text, result.file))
        return
    if not domains:
        raise BadInput(f"{result.file}: to check a problem, give a valid domain with it")
    name = re.search(r"\(\s*:domain\s+([^\s()]+)", text.casefold())
    named = (domain for domain in domains if name and domain.name == name[1])
    parse_problem(text, result.file, next(named, domains[-1]))


def _check_yaml(result: Checked, vocabulary: Vocabulary) -> None:
    path = Path(result.file)
    entry = read_yaml(path)
    keys = set(entry.value) if isinstance(entry.value, dict) else set()
    result.kind = next((kind for kind, told in _TELLTALE_KEYS.items() if keys & told), "plan")
    match result.kind:
        case "map":
            result.warning = check_map(read_map(path))
        case "scenario":
            load_scenario(path)
        case "macro":
            read_macro(entry, vocabulary)
        case _:
            read_plan(entry, vocabulary)
