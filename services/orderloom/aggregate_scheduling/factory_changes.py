"""Which of a factory's work orders are worth another look, after what has changed since the last plan."""

import copy
import math
from collections import defaultdict
from collections.abc import Iterable

from orderloom.factory.plans import LinkedPlan
from orderloom.factory.stock import movements, rounding_of
from orderloom.factory.times import DAY
from orderloom.live.factory_book import linked_plan, now_of
from orderloom.live.near_work import end_of_near_work
from orderloom.plant.book import keep
from orderloom.runtime.handling import Context
from orderloom.v1.events_pb2 import PlantSetup
from orderloom.v1.factory_plan_pb2 import FactoryPlan
from orderloom.v1.pipeline_pb2 import OrderBook, ProductionPlan

# This bounds a proposal, which order acceptance has to check between two promises.
MOST_WORK_ORDERS = 500
# How far from a changed lot others may be merged with it.
NEAR_DAYS = 7


def work_orders_to_revise(
    book: OrderBook, plan: LinkedPlan, previous: ProductionPlan, context: Context
) -> set[str] | None:
    """The changed lots, and those near them of the same items and their components. None with no change."""
    today = now_of(book.setup.factory)[:10]
    if _master_data(book.setup, today) != _master_data(previous.book.setup, today):
        changed, items = set[str](), set(plan.bills.items)
    elif _has_only_adopted(book, previous.book):
        # Answering another service's improvement could go on for ever.
        changed = _still_in_force(previous.proposal.replaced_operations, plan)
        items = set()
    else:
        changed = _changed_work_orders(book, plan, previous)
        before = linked_plan(previous.book, previous.factory_plan, context)
        items = _with_other_final_stock(plan, before)
        changed |= before.work_orders.keys() - _near(before)
    near_work = _near(plan)
    changed &= near_work
    if not (items or changed):
        return None
    items = _with_components(items, plan)
    related = _with_components({plan.work_orders[name].item for name in changed}, plan)
    days = {plan.work_orders[name].output_time // DAY for name in changed}
    days = {day + shift for day in days for shift in range(-NEAR_DAYS, NEAR_DAYS + 1)}
    touched = [
        each
        for each in plan.work_orders.values()
        if each.id in near_work
        if each.item in items or (each.item in related and each.output_time // DAY in days)
    ]
    touched.sort(key=lambda each: (each.id not in changed, each.output_time))
    return {each.id for each in touched[:MOST_WORK_ORDERS]}


def _near(plan: LinkedPlan) -> set[str]:
    """The later work orders of a large plan have their turn when their days come nearer."""
    end = end_of_near_work(plan) or math.inf
    return {each.work_order.id for each in plan.operations if each.start < end}


def _with_components(items: set[str], plan: LinkedPlan) -> set[str]:
    found = set(items)
    for item in reversed(plan.bills.bottom_up):
        for routing in plan.bills.routings[item] if item in found else ():
            found.update(routing.takes)
    return found


def _master_data(setup: PlantSetup, today: str) -> PlantSetup:
    """A set-up without all that changes as the factory works."""
    setup = copy.deepcopy(setup)
    factory = setup.factory
    for name in ("start_date", "end_date", "now", "receipts", "released_work_orders", "setups"):
        factory.ClearField(name)
    for item in factory.items:
        item.ClearField("stock")
    for periods in (factory.downtimes, factory.extra_shifts):
        keep(periods, lambda period: period.start[:10] > today)
    return setup


def _has_only_adopted(book: OrderBook, before: OrderBook) -> bool:
    names = {field.name for field in book.DESCRIPTOR.fields} - {"id", "version", "last_work_order"}
    return all(getattr(book, name) == getattr(before, name) for name in names)


def _still_in_force(rows: Iterable[FactoryPlan.Operation], plan: LinkedPlan) -> set[str]:
    in_force = {(row.work_order, row.step): row for row in plan.message.operations}
    return {row.work_order for row in rows if in_force.get((row.work_order, row.step)) == row}


def _changed_work_orders(book: OrderBook, plan: LinkedPlan, previous: ProductionPlan) -> set[str]:
    """New, resized, unpinned, moved to another day, or left as they were by a proposal that came too late."""

    def lot_and_day(row: FactoryPlan.Operation) -> tuple[str, float, str, str]:
        return row.item, row.quantity, row.step, row.start[:10]

    known = {lot_and_day(row) for row in (*previous.factory_plan.operations, *previous.proposal.operations)}
    rows = plan.message.operations
    changed = {
        each.work_order.id
        for each in plan.operations
        if not each.is_running and lot_and_day(rows[each.row]) not in known
    }
    changed |= (_pinned(previous.book) - _pinned(book)) & plan.work_orders.keys()
    return changed | _still_in_force(previous.proposal.replaced_operations, plan)


def _pinned(book: OrderBook) -> set[str]:
    return {*book.pinned_work_orders, *(pin.work_order for pin in book.pinned_operations)}


def _with_other_final_stock(plan: LinkedPlan, before: LinkedPlan) -> set[str]:
    """Made items. Work as planned leaves their final stock as it is; a cancellation or a count does not."""
    difference, rounding = defaultdict[str, float](float), defaultdict[str, float](float)
    for sign, each in ((1, plan), (-1, before)):
        for item, moves in movements(each).items():
            difference[item] += sign * sum(move[2] for move in moves)
            rounding[item] += rounding_of(moves)
    return {
        item
        for item, units in difference.items()
        if plan.bills.routings[item] and abs(units) > rounding[item]
    }
