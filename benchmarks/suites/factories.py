"""Factories with bills of material, routings and calendars, with 2 workers, beside the due-date order.

The due-date order inserts the orders once, by date and priority, lot for lot, with the same engine. Cost is
the first level of each problem's objective. A flexible job shop is stated as one item and one promised order
for each job; its gap is the distance from the best known makespan. The first plan's time includes validating
and checking.
"""

import csv
import statistics
import time
from pathlib import Path

import orderloom
from benchmarks.harness import Table, measure, percent
from orderloom import catalog
from orderloom.factory.engine.arrays import FactoryArrays
from orderloom.factory.engine.construction import by_rank, usual_choices
from orderloom.factory.engine.goals import goal_of
from orderloom.factory.engine.workspace import Workspace
from orderloom.v1.assembly_pb2 import AssemblyProblem
from orderloom.v1.factory_plan_pb2 import FactoryPlanProblem
from orderloom.v1.problem_pb2 import Problem

KIND = catalog.kind_named("factory_plan")
# By file: the seconds, and the highest cost that meets the target.
TARGETS = {
    "furniture": (10, 83),
    "job-shop": (10, 44),
    "shop-100": (10, 392),
    "shop-100-plain": (10, 400),
    "shop-300": (10, 1819),
    "shop-1000": (30, 8761),
    "tardiness-la01": (10, 3452 * 1.02),
    "tardiness-la02": (10, 3091 * 1.02),
    "tardiness-la03": (10, 2860 * 1.02),
}
# By orders: the seconds of the solve, and those allowed for its first plan.
SIZES = {100: (10, None), 1000: (10, 1), 10_000: (30, 10)}
NUM_INSERTED = 100


def run(cases: Path | None) -> None:
    _generated()
    if cases is None:
        print("\nThe reference factories and the flexible job shops need --cases.")
        return
    _files(cases / "factory")
    _flexible_job_shops(cases / "benchmarks")


def _generated() -> None:
    table = Table(
        *("example", "operations", "seconds", "due-date order", "orderloom", "bound"),
        *("first plan, s", "target", "MB", "one more order, ms"),
    )
    for size, (seconds, target) in SIZES.items():
        problem = KIND.example(size, 0)
        measured = measure(KIND.wrap(problem), seconds)
        cost, insertion_seconds = _due_date_order(problem)
        table.add(
            *(f"{size:,} orders", len(measured.result.factory_plan.operations), measured.seconds, cost),
            *(measured.value(), measured.bound(), measured.first_plan_seconds, target, measured.megabytes),
            f"{insertion_seconds * 1000:.2f}",
        )


def _files(folder: Path) -> None:
    table = Table(
        "factory", "seconds", "due-date order", "orderloom", "bound", "target", "met", "first plan, s"
    )
    for name, (seconds, target) in TARGETS.items():
        problem = orderloom.load(folder / f"{name}.json")
        measured = measure(problem, seconds)
        cost, baseline = measured.value(), _due_date_order(problem.factory_plan)[0]
        is_met = cost is not None and cost <= target
        table.add(
            name,
            measured.seconds,
            baseline,
            cost,
            measured.bound(),
            target,
            is_met,
            measured.first_plan_seconds,
        )


def _flexible_job_shops(folder: Path) -> None:
    rows = csv.DictReader((folder / "best-known.csv").read_text(encoding="utf-8").splitlines())
    table, gaps = Table("flexible job shop", "best known", "due-date order", "orderloom", "gap"), []
    for row in (row for row in rows if row["family"] == "flexible-job-shop"):
        problem = as_factory(orderloom.load(folder / row["file"], format="fjs").assembly)
        best, makespan = float(row["upper"]), measure(Problem(factory_plan=problem), 10).value()
        gaps.append(makespan / best - 1)
        table.add(row["instance"], best, _due_date_order(problem)[0], makespan, percent(gaps[-1]))
    print(f"\nMean gap {percent(statistics.mean(gaps))} against a target of 5%; worst {percent(max(gaps))}.")


def as_factory(shop: AssemblyProblem) -> FactoryPlanProblem:
    """A unit of time is a second."""
    problem = FactoryPlanProblem(objective=[{"makespan": 1}])
    factory = problem.factory
    factory.start_date = factory.end_date = "2027-01-04"
    for stage in shop.stages:
        factory.resources.add(id=stage.id)
    times = {task.id: task.processing_times for task in shop.tasks}
    for job in shop.jobs:
        factory.items.add(id=job.id)
        problem.orders.add(id=job.id, product=job.id, quantity=1, promised_date=factory.end_date)
        for task in job.tasks:
            for machine, seconds in sorted(times[task].items()):
                factory.steps.add(item=job.id, id=task, needs=[machine], setup_seconds=seconds)
    return problem


def _due_date_order(problem: FactoryPlanProblem) -> tuple[float, float]:
    """Its cost, and the median seconds that the engine takes for each of its last orders."""
    arrays = FactoryArrays(problem)
    workspace = Workspace(arrays, 1000 + len(arrays.given) + 100 * len(arrays.orders))
    plan, choices = workspace.new_plan(), usual_choices(arrays)
    queue, seconds = by_rank(choices), []
    workspace.insert(plan, choices, queue[:-NUM_INSERTED])
    for last in queue[-NUM_INSERTED:, None]:
        start = time.perf_counter()
        workspace.insert(plan, choices, last)
        seconds.append(time.perf_counter() - start)
    return float(workspace.costs(plan, goal_of(KIND.objective(problem), 1))[1]), statistics.median(seconds)
