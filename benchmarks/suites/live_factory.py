"""Factories whose orders are placed one at a time, in file order, through order acceptance's handler.

The baseline for the promises is one pass in due-date order that knows all orders, as the cases state it.
Each breakdown stops one resource's first unit for the day of the first week on which it starts the most
operations. Its baseline is the same promises planned from scratch. An operation is moved unless one of the
same item, step, units and start is still there. Figures are the median over the resources, and the most.
"""

import statistics
import time
from collections import Counter
from pathlib import Path

from benchmarks.harness import Table
from orderloom.factory.resources import unit_names
from orderloom.files.setups import read_setup, sales_orders
from orderloom.files.sheets.spellings import Conventions
from orderloom.order_acceptance import handlers
from orderloom.plant.book import days_between
from orderloom.plant.calendar import add_days
from orderloom.runtime.handling import Context
from orderloom.runtime.settings import Settings
from orderloom.v1.events_pb2 import ErpEvent
from orderloom.v1.factory_pb2 import Factory
from orderloom.v1.pipeline_pb2 import OrderBook

DUE_DATE_ORDER = {"shop-100": 1293, "shop-300": 3959}


def run(cases: Path | None) -> None:
    if cases is None:
        print("\nSkipped: this suite needs --cases.")
        return
    promises, books = Table("Factory", "Cost", "Due-date order", "Median, ms", "p95, ms"), {}
    for name, baseline in DUE_DATE_ORDER.items():
        books[name], milliseconds = place_one_by_one(cases / "factory" / f"{name}.json")
        p95 = statistics.quantiles(milliseconds, n=20)[-1]
        promises.add(name, cost_of(books[name]), baseline, round(statistics.median(milliseconds)), round(p95))
    repairs = Table("Factory", "Moved by the repair", "From scratch", "At risk", "From scratch", "Seconds")
    for name, book in books.items():
        units = [unit_names(resource)[0] for resource in book.setup.factory.resources]
        columns = zip(*filter(None, (break_down(book, unit) for unit in units)), strict=True)
        figures = zip(columns, (".1%", ".1%", "g", "g", ".1f"), strict=True)
        repairs.add(
            name, *(f"{statistics.median(own):{style}}; {max(own):{style}}" for own, style in figures)
        )


def place_one_by_one(path: Path) -> tuple[OrderBook, list[float]]:
    setup, problem, _ = read_setup(path, Conventions())
    book = _apply(OrderBook(), set_plant=setup)
    resident, milliseconds = handlers.PIPE.resident(book, Context(Settings(), "factory")), []
    place = {order.id: idx for idx, order in enumerate(problem.orders)}
    for order in sorted(sales_orders(problem)[0], key=lambda order: place[order.lines[0].id]):
        start = time.perf_counter()
        if refusals := resident.handle([ErpEvent(id=order.id, place_order=order)]).refusals:
            raise refusals[0]
        milliseconds.append(1000 * (time.perf_counter() - start))
    return resident.whole(), milliseconds


def cost_of(book: OrderBook) -> int:
    """By the cases' objective: 1,000 for a rejection, 10 for a delay and 1 for each of its days."""
    cost = 0
    for line in (promise.line for promise in book.promises):
        delay = days_between(line.requested_date, line.promised_date) if line.promised_date else None
        cost += max(1, line.priority) * (1000 if delay is None else 10 * (delay > 0) + delay)
    return cost


def break_down(book: OrderBook, unit: str) -> tuple[float, float, int, int, float] | None:
    """None if the unit has no work in the first week."""
    week_end = add_days(book.setup.factory.start_date, 7)
    dates = [
        row.start[:10]
        for row in book.factory_plan.operations
        if unit in row.resources and row.start < week_end
    ]
    if not dates:
        return None
    date = statistics.mode(dates)
    downtime = Factory.Period(resource=unit, start=f"{date}T00:00:00", end=f"{date}T24:00:00")
    start = time.perf_counter()
    repaired = _apply(book, set_downtime=downtime)
    seconds = time.perf_counter() - start
    bare = OrderBook.FromString(book.SerializeToString())
    bare.ClearField("factory_plan")
    books = repaired, _apply(bare, set_downtime=downtime)
    moved = [(_places(book) - _places(each)).total() / _places(book).total() for each in books]
    at_risk = [sum(promise.is_at_risk for promise in each.promises) for each in books]
    return moved[0], moved[1], at_risk[0], at_risk[1], seconds


def _places(book: OrderBook) -> Counter:
    return Counter((row.item, row.step, *row.resources, row.start) for row in book.factory_plan.operations)


def _apply(book: OrderBook, **change) -> OrderBook:
    outcome = handlers.handle(book, [ErpEvent(id="event", **change)], Context(Settings(), "factory"))
    if outcome.refusals:
        raise outcome.refusals[0]
    return outcome.state or book
