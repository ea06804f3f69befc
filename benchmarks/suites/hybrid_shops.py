"""Hybrid flow shops at 10 s and 2 workers, over three seeds. The targets are 0.5% mean and 2% worst.

The public files are measured against best-known.csv, without the two values that the suite `shops` refutes.
Generated shops are measured against the best of a long run and the short ones.
`python -m benchmarks.suites.hybrid_shops --help` shows how to set the long runs' length.
"""

import argparse
import csv
import statistics
from collections.abc import Iterator
from pathlib import Path

import orderloom
from benchmarks.harness import WORKERS, Table, percent
from orderloom.machine_scheduling.flow_line.definition import KIND
from orderloom.machine_scheduling.flow_line.example import plain_shop
from orderloom.v1.problem_pb2 import Problem
from orderloom.v1.solving_pb2 import SolveOptions

SECONDS = 10
REFERENCE_SECONDS = 60
SEEDS = range(3)
REFUTED = ("hfs0181", "hfs0271")
SIZES = ((40, 8, 3), (80, 6, 4), (120, 10, 5), (160, 8, 2))
"""Jobs, stages, and machines at each."""

Cases = Iterator[tuple[str, Problem, float | None]]
"""Each with its name and its listed makespan."""


def run(cases: Path | None, reference_seconds: float = REFERENCE_SECONDS) -> None:
    if cases is None:
        print("No folder of cases was given, so the public files are skipped.")
    else:
        _measure("Listed", _public(cases / "benchmarks"), 0)
    if reference_seconds:
        _measure(f"Best with a run of {reference_seconds:g} s", _generated(), reference_seconds)


def _public(folder: Path) -> Cases:
    for row in csv.DictReader((folder / "best-known.csv").read_text(encoding="utf-8").splitlines()):
        if row["family"] == "hybrid-flow-shop" and row["instance"] not in REFUTED:
            yield (
                row["instance"],
                orderloom.load(folder / row["file"], format=row["family"]),
                float(row["upper"]),
            )


def _generated() -> Cases:
    for seed, (num_jobs, num_stages, num_machines) in enumerate(SIZES, start=100):
        line = plain_shop(num_jobs, seed, num_stages, num_machines)
        yield f"{num_jobs} jobs, {num_stages} stages of {num_machines}", KIND.wrap(line), None


def _measure(heading: str, cases: Cases, reference_seconds: float) -> None:
    table, gaps = Table("Shop", heading, *(f"Seed {seed}" for seed in SEEDS), "Mean gap", "Worst gap"), []
    for name, problem, listed in cases:
        found = [_makespan(problem, SECONDS, seed) for seed in SEEDS]
        best = listed or min(*found, _makespan(problem, reference_seconds, len(SEEDS)))
        own = [makespan / best - 1 for makespan in found]
        table.add(name, best, *found, percent(statistics.mean(own)), percent(max(own)))
        gaps += own
    table.add("all", *[""] * (1 + len(SEEDS)), percent(statistics.mean(gaps)), percent(max(gaps)))


def _makespan(problem: Problem, seconds: float, seed: int) -> float:
    options = SolveOptions(time_limit_seconds=seconds, workers=WORKERS, seed=seed)
    return orderloom.solve(problem, options).summary.levels[0].value


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=Path, help="the folder of public benchmark files")
    parser.add_argument(
        "--reference-seconds",
        type=float,
        default=REFERENCE_SECONDS,
        help="of each long run; 0 skips the generated shops",
    )
    run(**vars(parser.parse_args()))
