"""An order book, read as the plant and the orders that its plans must respect."""

import copy
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from orderloom.plant.calendar import date_of, ordinal, staffing_on
from orderloom.v1.events_pb2 import SupplierDisruption
from orderloom.v1.pipeline_pb2 import OrderBook, Promise
from orderloom.v1.plant_pb2 import Order, Plant, Production


def is_open(promise: Promise) -> bool:
    return promise.state in (Promise.STATE_HELD, Promise.STATE_CONFIRMED)


def deadline(promise: Promise) -> str:
    """The date that the plan keeps for an open line. Empty if the line has no place in the plan."""
    return promise.expected_date if promise.is_at_risk else promise.line.promised_date


def days_between(first: str, last: str) -> int:
    return ordinal(last) - ordinal(first)


def stages_on(plant: Plant, date: str) -> list[Plant.Stage]:
    """The stages as they are on one day, with their defaults filled in."""
    return [
        Plant.Stage(
            id=stage.id,
            units_at_once=max(1, stage.units_at_once),
            **staffing_on(plant, stage, date)._asdict(),
        )
        for stage in plant.stages
    ]


def by_seniority(promises: Iterable[Promise]) -> list[Promise]:
    """Lines of a book, those first that give way last: by priority, then firm before held, then oldest."""
    return sorted(
        promises,
        key=lambda each: (-max(1, each.line.priority), each.state == Promise.STATE_HELD, each.sequence),
    )


def planned_orders(book: OrderBook, material_dates: Mapping[str, str] | None = None) -> list[Order]:
    """The lines that have a place in the plan, each due on its deadline and ready when its material is."""
    if material_dates is None:
        material_dates = {each.order: each.date for each in book.material_dates}
    return [
        Order(
            id=line.id,
            product=line.product,
            quantity=line.quantity,
            completed_quantity=line.completed_quantity,
            decimal_quantity=line.decimal_quantity,
            decimal_completed_quantity=line.decimal_completed_quantity,
            ready_date=max(line.ready_date, material_dates.get(line.id, "")),
            promised_date=date,
            max_days=line.max_days,
            priority=line.priority,
        )
        for promise in book.promises
        if is_open(promise) and (date := deadline(promise)) and (line := promise.line)
    ]


def started_rows(book: OrderBook, plan: Mapping[str, Sequence[Production]]) -> list[Production]:
    """The rows of the lines that are being made today, which stay where they are."""
    today = book.setup.plant.calendar.start_date
    started = {lot.order for day in book.timings for lot in day.lots if lot.is_started}
    started.update(promise.line.id for promise in book.promises if promise.line.completed_quantity)
    own_rows = (plan.get(name) for name in sorted(started))
    return [row for rows in own_rows if rows and rows[0].date == today for row in rows]


def allow_part_lots(problem: Any, plan: Mapping[str, Sequence[Production]]) -> None:
    """A report or a smaller order may leave a portion below its lot. Its line gets a product with no lots."""
    smallest = {name: min(row.quantity for row in rows) for name, rows in plan.items() if len(rows) > 1}
    products = {product.id: product for product in problem.plant.products}
    for order in problem.orders if smallest else ():
        if order.id in smallest and smallest[order.id] < (product := products[order.product]).lot_size:
            order.product = f"{product.id[:180]} (part lot {len(problem.plant.products)})"
            problem.plant.products.add(id=order.product, seconds_per_unit=product.seconds_per_unit)


def rows_by_line(production: Iterable[Production]) -> dict[str, list[Production]]:
    """Each line's rows, by date."""
    plan: dict[str, list[Production]] = {}
    for row in sorted(production, key=lambda row: row.date):
        plan.setdefault(row.order, []).append(row)
    return plan


def current_plant(book: OrderBook) -> Plant:
    """The master data, less breakdowns and the time already used today."""
    plant = copy.deepcopy(book.setup.plant)
    plant.capacity_changes.extend(book.capacity_changes)
    today = plant.calendar.start_date

    seconds_used: Counter[str] = Counter()
    for product in plant.products:
        if units := book.made_today.get(product.id):
            seconds_used.update(
                {stage: units * seconds for stage, seconds in product.seconds_per_unit.items()}
            )
    for stage in stages_on(plant, today):
        if seconds := seconds_used[stage.id]:
            left = stage.usable_seconds - seconds // max(1, stage.num_machines * stage.units_at_once)
            plant.capacity_changes.add(stage=stage.id, first_date=today, usable_seconds=max(0, left))
    return plant


def set_disruption(book: OrderBook, disruption: SupplierDisruption) -> None:
    keep(book.disruptions, lambda known: known.supplier != disruption.supplier)
    if disruption.last_date:
        book.disruptions.append(disruption)


def forget_received(book: OrderBook, today: str, retention_days: float) -> None:
    cutoff = date_of(max(1, ordinal(today) - round(retention_days)))
    keep(book.purchases, lambda purchase: not purchase.is_received or purchase.date >= cutoff)


def keep(rows: Any, is_kept: Callable[[Any], object]) -> None:
    """Filter a repeated field in place."""
    for idx in reversed([idx for idx, row in enumerate(rows) if not is_kept(row)]):
        del rows[idx]
