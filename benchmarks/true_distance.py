"""Whose a gap is, the plan's or the bound's, on cases that are small enough to solve exactly."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from benchmarks.harness import WORKERS, Table, measure, percent
from orderloom import catalog
from orderloom.solving.budget import Budget, Clock
from orderloom.solving.run import Observer, Run
from orderloom.v1.problem_pb2 import Problem, Result
from orderloom.v1.solving_pb2 import METHOD_EXACT, SolveOptions

EXACT_SECONDS = 20
Step = Callable[[Any, Run], None]


def report(cases: Iterable[tuple[str, Problem]], search: Step, bound: Step, work: float) -> None:
    """`search` and `bound` are what large cases get, without the exact model."""
    print(f"\nSmall cases. The exact model has {EXACT_SECONDS} s, from the plan of {work:g} units of work.")
    table = Table("Case", "Best", "Proven", "Its bound", "Plan", "Above the best", "Bound", "Below the best")
    names, problems = zip(*cases, strict=True)
    found = [_plan_and_bound(problem, search, bound, work) for problem in problems]
    with ThreadPoolExecutor(WORKERS) as pool:
        exact = pool.map(
            lambda problem, own: measure(problem, EXACT_SECONDS, own, method=METHOD_EXACT, workers=1),
            problems,
            found,
        )
        for name, own, best in zip(names, found, exact, strict=True):
            value, least = own.summary.levels[0].value, own.summary.levels[0].bound
            ours = value, percent(value / best.value() - 1), least, percent(1 - least / best.value())
            table.add(name, best.value(), best.is_proven, best.bound(), *ours)


def _plan_and_bound(problem: Problem, search: Step, bound: Step, work: float) -> Result:
    kind, message = catalog.unwrap(problem)
    run = Run(kind, message, SolveOptions(workers=1), Budget(Clock(), 3600, work), Observer())
    search(message, run)
    run.budget = Budget(Clock(), 3600, work)
    bound(message, run)
    return run.result()
