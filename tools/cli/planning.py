"""Commands for HTN planning. They import nothing heavy, so that they start fast."""

import contextlib
import dataclasses
import math
import os
import signal
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Literal, NamedTuple, NoReturn

import click

from marie9.planner.htn.budget import Budget, NoPlan, OutOfBudget, resident_mb
from marie9.planner.htn.hddl.reading import (
    MAX_HDDL_BYTES,
    parse_domain,
    parse_problem,
    read_problem,
)
from marie9.planner.htn.plan import Plan, parse_plan
from marie9.planner.htn.solver import Aim, Solver
from marie9.planner.htn.verifying import InvalidPlan, check_plan
from marie9.planner.reading.errors import BadInput
from marie9.planner.reading.text import read_text
from marie9.tools.cli.output import FILE, Exit, Numbers, json_option, robot_options, say, show

_MAX_PLAN_BYTES = 256 << 20
_PROGRESS_EVERY_S = 0.5
_OVERTIME_S = 0.1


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
@click.option("--workers", type=click.IntRange(1, 256), help="Search in so many processes.")
@click.option("--cluster", metavar="ADDRESS", help="Search on this Dask scheduler's workers.")
@robot_options("Have this robot coordinate the search on its fleet.", needs_key=False)
@json_option
def plan(
    domain: Path,
    problem: Path,
    optimal: bool,
    anytime: bool,
    search: str | None,
    timeout: tuple[float] | None,
    memory: int | None,
    workers: int | None,
    cluster: str | None,
    to: str | None,
    key: Path | None,
    interface: str,
    as_json: bool,
) -> None:
    """Solve an HDDL problem, and print the plan in the format of the 2020 competition."""
    if timeout and timeout[0] <= 0:
        raise BadInput("--timeout must be above 0")
    if search and (optimal or anytime):
        raise BadInput("--search goes with neither --optimal nor --anytime")
    if to and (workers or cluster or memory):
        raise BadInput("--to goes with none of --workers, --cluster and --memory")
    if to and not key:
        raise BadInput("--to needs the fleet key: give --key FILE, or set MARIE9_KEY")
    aim: Aim = "planner9" if search else "anytime" if anytime else "optimal" if optimal else "quick"
    budget = Budget(timeout[0] if timeout else None, memory)
    with contextlib.closing(_ProgressLine(budget)) as line:
        if not (to or cluster or (workers or 1) > 1):
            outcome = _solve_here(domain, problem, aim, budget, line)
        elif aim == "planner9":
            raise BadInput("--search runs in one process only")
        else:
            robot = (to, key, interface) if to and key else None
            outcome = _solve_together(
                domain, problem, aim, budget, line, robot or (workers, cluster)
            )
    _conclude(outcome, budget, as_json)


class _Outcome(NamedTuple):
    result: Plan | NoPlan | OutOfBudget
    nodes: int
    more: Mapping[str, object] = {}
    """For the JSON."""
    keep: object = None
    """What would take long to free."""


def _solve_here(
    domain: Path, problem: Path, aim: Aim, budget: Budget, line: "_ProgressLine"
) -> _Outcome:
    solver = None

    def show_progress() -> None:
        assert solver
        line.update(solver.nodes, f"{resident_mb():.0f} MB", solver.best and solver.best.cost)

    try:
        with _enforcing(budget):
            solver = Solver(read_problem(domain, problem))
            result: Plan | NoPlan | OutOfBudget = solver.solve(aim, budget, show_progress)
    except (NoPlan, OutOfBudget) as refusal:
        result = refusal
    except MemoryError:
        result = budget.out_of_memory()
    return _Outcome(result, solver.nodes if solver else 0, keep=solver)


def _solve_together(
    domain: Path,
    problem: Path,
    aim: Literal["quick", "optimal", "anytime"],
    budget: Budget,
    line: "_ProgressLine",
    where: tuple[str, Path, str] | tuple[int | None, str | None],
) -> _Outcome:
    from marie9.daemon.reports import SearchReport
    from marie9.planner.htn.jobs import Job
    from marie9.tools.cli import pooling
    from marie9.tools.cli.fleet import Fleet

    def watch(report: SearchReport) -> None:
        nodes = report.nodes_by_worker
        line.update(sum(nodes.values()), f"{len(nodes)} workers", report.cost or None)

    texts = read_text(domain, MAX_HDDL_BYTES), read_text(problem, MAX_HDDL_BYTES)
    model = parse_problem(texts[1], str(problem), parse_domain(texts[0], str(domain)))
    if len(where) == 3:
        timeout_s = budget.timeout_s if budget.timeout_s < math.inf else None
        report = pooling.on_fleet(Job(*texts, aim), Fleet(*where), timeout_s, watch)
    else:
        report = pooling.on_workers(Job(*texts, aim), *where, budget, watch)
    result: Plan | NoPlan | OutOfBudget = NoPlan() if report.proved else OutOfBudget(report.trouble)
    if report.plan and (report.proved or aim != "optimal"):
        found = parse_plan(report.plan, "plan").spelt(model)
        result = dataclasses.replace(found, cost=report.cost, optimal=report.proved)
    by_worker = report.nodes_by_worker
    return _Outcome(result, sum(by_worker.values()), {"nodes_by_worker": by_worker})


def _conclude(outcome: _Outcome, budget: Budget, as_json: bool) -> NoReturn:
    found, effort = outcome.result, {"nodes": outcome.nodes, **outcome.more}
    if not isinstance(found, Plan):
        say(str(found))
        if as_json:
            show(True, {"actions": None, "reason": str(found), **effort})
        _leave(Exit.FAILED if isinstance(found, NoPlan) else Exit.OUT_OF_BUDGET)
    proof = ", proved the cheapest" if found.optimal else ""
    spent = f"{outcome.nodes} nodes in {budget.elapsed_s:.2f} s"
    say(f"{len(found.actions)} actions, cost {found.cost:g}{proof}; {spent}")
    if as_json:
        actions = [action._asdict() for action in found.actions]
        figures = {"cost": found.cost, "optimal": found.optimal, **effort}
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

    def update(self, nodes: int, means: str, best_cost: float | None) -> None:
        elapsed_s = self._budget.elapsed_s
        if elapsed_s - self._shown_at > _PROGRESS_EVERY_S and self._stream.isatty():
            self._shown_at = elapsed_s
            so_far = "" if best_cost is None else f", best cost {best_cost:g}"
            line = f"{elapsed_s:.0f} s, {nodes:,} nodes, {means}{so_far}"
            click.echo(f"\r{line}\x1b[K", self._stream, nl=False)

    def close(self) -> None:
        if self._shown_at:
            click.echo("\r\x1b[K", self._stream, nl=False)


@contextlib.contextmanager
def _enforcing(budget: Budget) -> Iterator[None]:
    """The search checks its budget between nodes. These limits also hold within one."""

    def interrupt(number: int, _: object) -> None:
        raise budget.out_of_time() if number == signal.SIGALRM else OutOfBudget("interrupted")

    for number in (signal.SIGALRM, signal.SIGINT):
        signal.signal(number, interrupt)
    if budget.timeout_s < float("inf"):
        signal.setitimer(signal.ITIMER_REAL, budget.timeout_s + _OVERTIME_S)
    try:
        with budget.enforced():
            yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGINT, signal.SIG_DFL)


def _leave(code: int) -> NoReturn:
    """Freeing a large search node by node would take seconds past its time limit."""
    sys.stdout.flush()
    os._exit(code)
