"""What every subcommand shares: exit codes, plain options, and where output goes."""

import contextlib
import math
from enum import IntEnum
from pathlib import Path
from typing import Any

import click

from marie9.planner.reading.text import printable

FILE = click.Path(path_type=Path)
SEED = click.IntRange(0, 1 << 62)

json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
no_repair_option = click.option("--no-repair", is_flag=True, help="Turn the on-line planner off.")


class Exit(IntEnum):
    FAILED = 1
    BAD_INPUT = 2
    UNREACHABLE = 3
    OUT_OF_BUDGET = 4


class Numbers(click.ParamType[tuple[float, ...]]):
    """Finite numbers with commas between them."""

    def __init__(self, form: str) -> None:
        self.name = form

    def convert(self, value: Any, param: Any, ctx: Any) -> tuple[float, ...]:
        with contextlib.suppress(ValueError):
            numbers = tuple(map(float, str(value).split(",")))
            if len(numbers) == len(self.name.split(",")) and math.hypot(*numbers) < 1e7:
                return numbers
        raise click.BadParameter(f'"{value}" is not {self.name}, in finite numbers', ctx, param)


def say(text: str) -> None:
    """Progress and errors go to standard error."""
    click.echo(printable(text), err=True)


def show(as_json: bool, result: object, *lines: str) -> None:
    """Results go to standard output."""
    if as_json:
        import msgspec  # Late, as `marie9 plan` starts faster without it.

        click.echo(msgspec.json.encode(result))
    else:
        click.echo("\n".join(map(printable, lines)))
