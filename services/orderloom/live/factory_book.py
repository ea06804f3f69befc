"""An order book, read as the factory, the orders and the pins that its plans must respect."""

import copy
import datetime
from collections.abc import Callable, Sequence

from orderloom.factory.plans import LinkedPlan
from orderloom.plant.book import days_between, deadline, is_open, keep
from orderloom.plant.calendar import add_days
from orderloom.plant.units import open_units
from orderloom.runtime.handling import Context
from orderloom.v1.events_pb2 import Purchase, StockCount
from orderloom.v1.factory_pb2 import Factory, FactoryOrder
from orderloom.v1.factory_plan_pb2 import FactoryPlan, FactoryPlanProblem
from orderloom.v1.pipeline_pb2 import OrderBook, Promise
from orderloom.v1.plant_pb2 import Order
from orderloom.v1.quote_pb2 import QuotePlan

# To read, check and write a plan, apart from any search.
WORK_PER_OPERATION = 1e-4


def now_of(factory: Factory) -> str:
    return factory.now or f"{factory.start_date}T00:00:00"


def add_seconds(time: str, seconds: int) -> str:
    midnight = datetime.datetime.fromisoformat(time[:10])
    hours, minutes, rest = map(int, time[11:].split(":"))
    return (midnight + datetime.timedelta(hours=hours, minutes=minutes, seconds=rest + seconds)).isoformat()


def frozen_until(book: OrderBook) -> str:
    """Work that starts before this time moves only after a disturbance. Empty if no time is frozen."""
    seconds = book.setup.frozen_seconds
    return add_seconds(now_of(book.setup.factory), seconds) if seconds else ""


def units_in(row: Purchase | StockCount) -> float:
    return row.decimal_quantity or row.quantity


def as_planned(row: Purchase) -> FactoryPlan.Purchase:
    return FactoryPlan.Purchase(
        item=row.material, supplier=row.supplier, quantity=units_in(row), date=row.date
    )


def purchase_key(row: FactoryPlan.Purchase) -> tuple[str, str, str, float]:
    return row.date, row.item, row.supplier, row.quantity


def current_factory(book: OrderBook) -> Factory:
    """The set-up less its stalled work, with offers and receipts put off until suppliers' outages end."""
    factory = copy.deepcopy(book.setup.factory)
    keep(factory.released_work_orders, lambda each: each.id not in book.stalled_work_orders)
    if resumes := {each.supplier: add_days(each.last_date, 1) for each in book.disruptions}:
        today, supplier_of = now_of(factory)[:10], {each.id: each.supplier for each in book.purchases}
        for offer in factory.offers:
            offer.lead_days = max(offer.lead_days, days_between(today, resumes.get(offer.supplier, today)))
        for receipt in factory.receipts:
            receipt.date = max(receipt.date, resumes.get(supplier_of.get(receipt.id, ""), ""))
    return factory


def as_request(line: Order) -> FactoryOrder:
    return FactoryOrder(
        id=line.id,
        product=line.product,
        quantity=open_units(line),
        requested_date=line.requested_date,
        priority=line.priority,
        sales_order=line.sales_order,
        max_delay=line.max_delay if line.HasField("max_delay") else None,
    )


def as_promised(promise: Promise) -> list[FactoryOrder]:
    """The order that a plan must keep for a line, if there is one."""
    if not (is_open(promise) and (date := deadline(promise))):
        return []
    line = promise.line
    return [FactoryOrder(id=line.id, product=line.product, quantity=open_units(line), promised_date=date)]


def problem_of(
    book: OrderBook, plan: FactoryPlan, requests: Sequence[FactoryOrder] = ()
) -> FactoryPlanProblem:
    """The book's deadlines and some requests, to be added to a plan whose pinned and frozen work stays."""
    problem, asked = FactoryPlanProblem(factory=current_factory(book)), {request.id for request in requests}
    problem.orders.extend(
        order for promise in book.promises if promise.line.id not in asked for order in as_promised(promise)
    )
    problem.orders.extend(requests)
    problem.previous_operations.extend(plan.operations)
    if book.pinned_work_orders or book.pinned_operations or book.setup.frozen_seconds:
        is_pinned, until = pin_test(book), frozen_until(book) or now_of(problem.factory)
        problem.pinned.extend(row for row in plan.operations if is_pinned(row) or row.start < until)
    return problem


def pin_test(book: OrderBook) -> Callable[[FactoryPlan.Operation], bool]:
    """Whether a planner has pinned an operation, alone or with its work order."""
    whole, single = (
        set(book.pinned_work_orders),
        {(pin.work_order, pin.step) for pin in book.pinned_operations},
    )
    return lambda row: row.work_order in whole or (row.work_order, row.step) in single


def with_promises(plan: FactoryPlan, problem: FactoryPlanProblem) -> FactoryPlan:
    """A plan's work and purchases, as an answer that keeps a problem's deadlines and rejects its requests."""
    whole = work_of(plan)
    for order in problem.orders:
        decision = QuotePlan.DECISION_ACCEPTED if order.promised_date else QuotePlan.DECISION_REJECTED
        whole.promises.add(order=order.id, decision=decision, promised_date=order.promised_date)
    return whole


def work_of(plan: FactoryPlan) -> FactoryPlan:
    return FactoryPlan(work_orders=plan.work_orders, operations=plan.operations, purchases=plan.purchases)


def linked_plan(book: OrderBook, plan: FactoryPlan, context: Context) -> LinkedPlan:
    """A book's plan in force, ready to be read. The handler is given time in proportion to its size."""
    context.allow(WORK_PER_OPERATION * len(plan.operations))
    problem = problem_of(book, plan)
    return LinkedPlan(problem, with_promises(plan, problem))


def window_end(plan: FactoryPlan, num_days: int) -> str:
    """The end of the days that are scheduled: the next so many on which an operation starts."""
    dates = sorted({row.start[:10] for row in plan.operations})[:num_days]
    return f"{add_days(dates[-1], 1)}T00:00:00" if dates else ""
