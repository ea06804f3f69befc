"""Work that must stay where it is.

A planner who pins work later means the orders to wait for it, and not their goods to be made twice.
"""

import copy
from collections import Counter
from collections.abc import Iterable, Mapping

from orderloom.factory.plans import LinkedPlan
from orderloom.factory.stock import movements, rounding_of
from orderloom.live.factory_book import pin_test
from orderloom.live.factory_solving import solve
from orderloom.order_acceptance.book.tables import OPERATIONS
from orderloom.order_acceptance.factory.plan_rows import PlanRows
from orderloom.runtime.handling import Context
from orderloom.v1.factory_plan_pb2 import FactoryPlan, FactoryPlanProblem
from orderloom.v1.pipeline_pb2 import OrderBook
from orderloom.v1.problem_pb2 import Result


def pins_among(
    work_orders: Iterable[str], book: OrderBook, rows: PlanRows, until: str
) -> list[FactoryPlan.Operation]:
    """Their operations that a planner has pinned, or that start before a time."""
    if not (until or book.pinned_work_orders or book.pinned_operations):
        return []
    operations, is_pinned = (row for name in work_orders for row in rows.of(OPERATIONS, name)), pin_test(book)
    return [row for row in operations if row.start < until or is_pinned(row)]


def solve_around_pins(
    problem: FactoryPlanProblem,
    book: OrderBook,
    context: Context,
    work: float,
    start: FactoryPlan | None = None,
) -> Result | None:
    """Like `solve`, but no date is saved by making again what a pinned work order makes."""
    result, is_pinned = solve(problem, book, context, work, start), pin_test(book)
    items = {row.item for row in problem.pinned if is_pinned(row)}
    if result is None or not items:
        return result
    plan = LinkedPlan(problem, result.factory_plan)
    before, after = (
        _units_to_start(each, plan) for each in (problem.previous_operations, plan.message.operations)
    )
    moves = movements(plan)
    limits = {
        item: before[item]
        for item in items
        if (extra := (after[item] - before[item]) * plan.bills.yield_rate(item))
        > (rounding := rounding_of(moves[item]))
        and sum(move[2] for move in moves[item]) - plan.bills.items[item].safety_stock > extra - rounding
    }
    limited = solve(_limited(problem, limits), book, context, work, start) if limits else None
    if limited and limited.factory_plan.measures.rejected_orders <= plan.message.measures.rejected_orders:
        return limited
    return result


def _units_to_start(rows: Iterable[FactoryPlan.Operation], plan: LinkedPlan) -> Counter[str]:
    """By item, in the work orders whose first step has not begun."""
    running = {each.work_order.id for each in plan.operations if each.is_running}
    units: Counter[str] = Counter()
    for row in rows:
        routing = plan.bills.routing(row.item, row.routing)
        if routing and row.step == routing.steps[0].id and row.work_order not in running:
            units.update({row.item: row.quantity})
    return units


def _limited(problem: FactoryPlanProblem, limits: Mapping[str, float]) -> FactoryPlanProblem:
    """Each unit that is started takes one of an allowance, which can be neither made nor bought."""
    limited = copy.deepcopy(problem)
    for item, units in limits.items():
        allowance = limited.factory.items.add(id=f"{item} (allowance)", stock=units, unit_value=0)
        limited.factory.components.add(item=item, component=allowance.id, quantity=1)
    return limited
