"""Improves a line's plan, within its material dates and only to days that can be timed."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from orderloom.aggregate_scheduling.order_plan.definition import KIND
from orderloom.plant.arrays import Book, Shop
from orderloom.plant.book import allow_leftovers, current_plant, planned_orders, rows_by_line, started_rows
from orderloom.plant.timetable import Timetable, products_by_line, work_by_date
from orderloom.runtime.handling import Context
from orderloom.solving.verdict import judge
from orderloom.v1.order_plan_pb2 import OrderPlan, OrderPlanMeasures, OrderPlanProblem
from orderloom.v1.pipeline_pb2 import ProductionPlan
from orderloom.v1.plant_pb2 import Plant, Production

# Little stock for little churn, then level work.
DEFAULT_OBJECTIVE = (
    OrderPlanMeasures(moved_orders=2, early_orders=1, max_earliness=10),
    OrderPlanMeasures(peak_utilisation=1),
)


def improve(plan: ProductionPlan, previous: ProductionPlan, context: Context) -> None:
    book, start = plan.book, OrderPlan(production=plan.book.production)
    book.ClearField("production")
    rows = rows_by_line(start.production)
    problem = OrderPlanProblem(
        plant=current_plant(book),
        orders=planned_orders(book),
        objective=book.setup.plan_objective or DEFAULT_OBJECTIVE,
        previous_production=[row for row in previous.plan.production if row.order in rows],
        pinned=started_rows(book, rows),
    )
    allow_leftovers(problem, rows)
    timetable, given = Timetable(book, products_by_line(book.promises)), work_by_date(start.production)

    for replans in range(context.settings.max_feedback_rounds + 1):
        book.feedback_rounds = replans
        if (result := context.improve(KIND, problem, context.settings.plan_work, start)) is None:
            break
        plan.summary.CopyFrom(result.summary)
        found = work_by_date(result.order_plan.production)
        changed = {date: work for date, work in found.items() if work != given[date]}
        overruns = {
            date: seconds for date, work in changed.items() if (seconds := timetable.overrun(date, work))
        }
        if not overruns:
            plan.plan.CopyFrom(result.order_plan)
            return
        cuts = list(_cuts(problem, timetable, overruns, result.order_plan.production, start.production))
        book.capacity_cuts.extend(cuts)
        problem.plant.capacity_changes.extend(cuts)
        if replans:  # Less room did not help, so these days keep the lots that were timed for them.
            pinned = {(row.order, row.date) for row in problem.pinned}
            problem.pinned.extend(
                row
                for row in start.production
                if row.date in overruns and (row.order, row.date) not in pinned
            )
    _keep_the_start(plan, problem, start)


def _cuts(
    problem: OrderPlanProblem,
    timetable: Timetable,
    overruns: dict[str, int],
    found: Sequence[Production],
    given: Sequence[Production],
) -> Iterator[Plant.CapacityChange]:
    """Less usable time on the days that were too short, but enough for the plan that was given."""
    shop = Shop(problem.plant)
    book = Book.of(shop, problem.orders)
    load, given_load = (book.load_of(book.placement_of(rows)) for rows in (found, given))
    for date, overrun in overruns.items():
        day = shop.day_of[date]
        lower = timetable.lower_load(load[:, day], overrun, given_load[:, day])
        for idx in np.flatnonzero(lower < load[:, day]).tolist():
            stage = problem.plant.stages[idx]
            places = len(timetable.machines(date)[idx]) * max(1, stage.units_at_once)
            yield Plant.CapacityChange(
                stage=stage.id, first_date=date, usable_seconds=math.ceil(lower[idx] / places)
            )


def _keep_the_start(plan: ProductionPlan, problem: OrderPlanProblem, start: OrderPlan) -> None:
    plan.ClearField("summary")
    plan.plan.CopyFrom(start)
    if start.production and (measures := judge(KIND, problem, start)[0]) is not None:
        plan.plan.measures.CopyFrom(measures)
        KIND.explain(problem, plan.plan)
