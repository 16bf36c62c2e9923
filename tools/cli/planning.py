"""Commands for HTN planning on this machine. They import nothing heavy, so that they start fast."""

import contextlib
import os
import resource
import signal
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NoReturn

import click

from marie9.planner.htn.budget import Budget, OutOfBudget, resident_mb
from marie9.planner.htn.hddl.reading import read_problem
from marie9.planner.htn.plan import parse_plan
from marie9.planner.htn.solver import Aim, NoPlan, Solver
from marie9.planner.htn.verifying import InvalidPlan, check_plan
from marie9.planner.reading.errors import BadInput
from marie9.planner.reading.text import read_text
from marie9.tools.cli.output import FILE, Exit, Numbers, json_option, say, show

_MAX_PLAN_BYTES = 256 << 20
_PROGRESS_EVERY_S = 0.5
_OVERTIME_S = 0.1
_MAPPED_MB = 12
"""Resident memory that the kernel's limit on data does not count: code, mostly."""


@click.command(epilog="Example: marie9 plan domain.hddl problem.hddl --optimal --timeout 60")
@click.argument("domain", type=FILE)
@click.argument("problem", type=FILE)
@click.option("--optimal", is_flag=True, help="Find the cheapest plan, and prove it so.")
@click.option("--anytime", is_flag=True, help="Improve the plan until time is up, or Ctrl-C.")
@click.option("--search", type=click.Choice(["planner9"]), help="Use the paper's own cost.")
@click.option("--timeout", type=Numbers("S"), help="Give up after so many seconds.")
@click.option(
    "--memory",
    type=click.IntRange(30),
    metavar="MB",
    help="Give up at this much. Left out, half of all.",
)
@json_option
def plan(
    domain: Path,
    problem: Path,
    optimal: bool,
    anytime: bool,
    search: str | None,
    timeout: tuple[float] | None,
    memory: int | None,
    as_json: bool,
) -> None:
    """Solve an HDDL problem, and print the plan in the format of the 2020 competition."""
    if timeout and timeout[0] <= 0:
        raise BadInput("--timeout must be above 0")
    if search and (optimal or anytime):
        raise BadInput("--search goes with neither --optimal nor --anytime")
    aim: Aim = "planner9" if search else "anytime" if anytime else "optimal" if optimal else "quick"
    budget, solver = Budget(timeout[0] if timeout else None, memory), None
    try:
        with contextlib.closing(_ProgressLine(budget)) as line, _enforcing(budget):
            solver = Solver(read_problem(domain, problem), budget)
            found = solver.solve(aim, lambda: line.update(solver))
    except (NoPlan, OutOfBudget, MemoryError) as error:
        reason = str(budget.out_of_memory() if isinstance(error, MemoryError) else error)
        say(reason)
        if as_json:
            show(True, {"actions": None, "reason": reason, "nodes": solver.nodes if solver else 0})
        _leave(Exit.FAILED if isinstance(error, NoPlan) else Exit.OUT_OF_BUDGET)

    proof = ", proved the cheapest" if found.optimal else ""
    effort = f"{found.nodes} nodes in {budget.elapsed_s:.2f} s"
    say(f"{len(found.actions)} actions, cost {found.cost:g}{proof}; {effort}")
    if as_json:
        actions = [action._asdict() for action in found.actions]
        figures = {"cost": found.cost, "optimal": found.optimal, "nodes": found.nodes}
        show(True, {"actions": actions, **figures, "plan": str(found)})
    else:
        show(False, None, *str(found).split("\n"))
    _leave(0)


@click.command(epilog="Example: marie9 verify domain.hddl problem.hddl plan.txt")
@click.argument("domain", type=FILE)
@click.argument("problem", type=FILE)
@click.argument("plan_file", metavar="PLAN", type=FILE)
@json_option
def verify(domain: Path, problem: Path, plan_file: Path, as_json: bool) -> None:
    """Check an HTN plan. PLAN may be - for standard input."""
    model = read_problem(domain, problem)
    text = read_text(Path("/dev/stdin") if str(plan_file) == "-" else plan_file, _MAX_PLAN_BYTES)
    try:
        cost = check_plan(model, parse_plan(text, str(plan_file)))
    except InvalidPlan as fault:
        show(as_json, {"valid": False, "reason": str(fault)}, f"invalid: {fault}")
        sys.exit(Exit.FAILED)
    show(as_json, {"valid": True, "cost": cost}, f"valid, with cost {cost:g}")


class _ProgressLine:
    def __init__(self, budget: Budget) -> None:
        self._budget, self._stream = budget, sys.stderr
        self._shown_at = 0.0

    def update(self, solver: Solver) -> None:
        elapsed_s, best = self._budget.elapsed_s, solver.best
        if elapsed_s - self._shown_at > _PROGRESS_EVERY_S and self._stream.isatty():
            self._shown_at = elapsed_s
            so_far = f", best cost {best.cost:g}" if best else ""
            line = f"{elapsed_s:.0f} s, {solver.nodes:,} nodes, {resident_mb():.0f} MB{so_far}"
            click.echo(f"\r{line}\x1b[K", self._stream, nl=False)

    def close(self) -> None:
        if self._shown_at:
            click.echo("\r\x1b[K", self._stream, nl=False)


@contextlib.contextmanager
def _enforcing(budget: Budget) -> Iterator[None]:
    """The search checks its budget between nodes. These limits also hold within one."""

    def interrupt(number: int, _: object) -> None:
        raise budget.out_of_time() if number == signal.SIGALRM else OutOfBudget("interrupted")

    limits = resource.getrlimit(resource.RLIMIT_DATA)
    for number in (signal.SIGALRM, signal.SIGINT):
        signal.signal(number, interrupt)
    if budget.timeout_s < float("inf"):
        signal.setitimer(signal.ITIMER_REAL, budget.timeout_s + _OVERTIME_S)
    with contextlib.suppress(ValueError, OverflowError):  # A lower limit is in force already.
        data_bytes = int((budget.memory_mb - _MAPPED_MB) * 1e6)
        resource.setrlimit(resource.RLIMIT_DATA, (data_bytes, limits[1]))
    try:
        # At the limit, generators fail even to close, and Python prints scraps about each.
        with contextlib.redirect_stderr(None):
            yield
    finally:
        resource.setrlimit(resource.RLIMIT_DATA, limits)
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGINT, signal.SIG_DFL)


def _leave(code: int) -> NoReturn:
    """Freeing a large search node by node would take seconds past its time limit."""
    sys.stdout.flush()
    os._exit(code)
