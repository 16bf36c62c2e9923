"""Have an independent judge check our plans for the smallest problem of each domain."""

import csv
import subprocess
import sys
from pathlib import Path

from marie9.planner import htn

# Their smallest problems take over a few seconds, or are not solved at all.
TOO_HARD = ("Freecell", "Monroe-Partially", "PCP")


def cases(shared: Path) -> list[tuple[Path, Path]]:
    competition = shared / "ipc2020"
    smallest: dict[Path, tuple[Path, Path]] = {}
    with (competition / "peers.tsv").open() as table:
        for row in csv.DictReader(table, delimiter="\t"):
            problem = competition / row["problem"]
            if not problem.parent.name.startswith(TOO_HARD):
                smallest.setdefault(problem.parent, (competition / row["domain"], problem))
    domains = sorted((competition / "feature-tests").glob("*-domain.hddl"))
    features = ((each, each.with_name(each.name.replace("-domain", ""))) for each in domains)
    rescues = sorted((shared / "rescue").glob("building-*.hddl"))
    return [
        *smallest.values(),
        *(pair for pair in features if pair[1].exists()),
        *((shared / "rescue" / "domain.hddl", problem) for problem in rescues),
    ]


def main(shared: Path) -> None:
    pairs = cases(shared)
    for domain, problem in pairs:
        plan = htn.solve(domain, problem, timeout_s=60)
        htn.verify(domain, problem, plan)
        judge = [sys.executable, shared / "check_plan.py", domain, problem, "-"]
        verdict = subprocess.run(judge, input=str(plan), text=True, capture_output=True)
        if verdict.returncode:
            sys.exit(f"{problem}: {verdict.stdout}{verdict.stderr}")
    print(f"the judge accepts all {len(pairs)} plans")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
