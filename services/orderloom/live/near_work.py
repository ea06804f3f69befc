"""The first days of a large plan as a problem of their own, so that improving them takes bounded work."""

import itertools
from collections.abc import Iterator

from orderloom.factory.plans import LinkedPlan, Operation
from orderloom.factory.stock import SHIPMENT, Movement, movements, rounding_of
from orderloom.factory.times import DAY
from orderloom.plant.book import keep
from orderloom.v1.factory_plan_pb2 import FactoryPlan, FactoryPlanProblem

MOST_OPERATIONS = 2500


def end_of_near_work(plan: LinkedPlan) -> int | None:
    """The midnight by which so many operations have started. None if the plan has no more."""
    if len(plan.operations) <= MOST_OPERATIONS:
        return None
    return (sorted(each.start for each in plan.operations)[MOST_OPERATIONS] // DAY + 1) * DAY


def cut_off(problem: FactoryPlanProblem, plan: LinkedPlan, end: int) -> FactoryPlan:
    """Leave a plan's work orders that start from a midnight on out of its problem. Returns the others.

    What that later work and the later orders need from before it becomes orders that leave at that midnight.
    Operations that are not over by then are pinned.
    """
    near = {
        name
        for name, each in plan.work_orders.items()
        if each.released or (each.operations and each.operations[0].start < end)
    }
    last_date, rows = plan.horizon.date(end // DAY - 1), plan.message.operations
    keep(problem.orders, lambda order: plan.leaving_times[order.id] <= end)
    keep(problem.pinned, lambda row: row.work_order in near)
    keep(problem.previous_operations, lambda row: row.work_order in near)
    pinned = {(row.work_order, row.step) for row in problem.pinned}
    problem.pinned.extend(
        rows[each.row]
        for each in plan.operations
        if each.work_order.id in near and each.done > end and (each.work_order.id, each.step.id) not in pinned
    )
    taken = {order.id for order in problem.orders}
    names = (name for number in itertools.count() if (name := f"later-{number}") not in taken)
    items = {item.id: item for item in problem.factory.items}
    for item, moves in movements(plan).items():
        level, lowest = _levels_from(moves, end)
        items[item].safety_stock = min(items[item].safety_stock, lowest)
        if level - lowest > (rounding := rounding_of(moves)):
            problem.orders.add(
                id=next(names),
                product=item,
                quantity=level - lowest,
                promised_date=last_date,
                shipping_days=0,
            )
        if (units := sum(_taken_later(moves, near, end))) > rounding:
            problem.factory.receipts.add(item=item, quantity=units, date=plan.horizon.date(end // DAY))
    return FactoryPlan(
        work_orders=[row for row in plan.message.work_orders if row.id in near],
        operations=problem.previous_operations,
        purchases=[row for row in plan.purchases if row.date <= last_date],
    )


def _levels_from(moves: list[Movement], end: int) -> tuple[float, float]:
    """The stock once that midnight's shipments have left, and the lowest from then on."""
    levels = [0.0, *itertools.accumulate(move[2] for move in moves)]
    first = sum(move[:2] <= (end, SHIPMENT) for move in moves)
    return levels[first], max(0, min(levels[first:]))


def _taken_later(moves: list[Movement], near: set[str], end: int) -> Iterator[float]:
    for time, _, units, cause in moves:
        if time >= end and isinstance(cause, Operation) and cause.work_order.id in near:
            yield -units
