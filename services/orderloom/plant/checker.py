"""The rules that production keeps in every problem, recomputed from the messages without rounding errors."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from orderloom.plant.calendar import staffing
from orderloom.plant.spans import allowed_days, daily_output
from orderloom.plant.units import open_units, seconds_by_stage
from orderloom.solving.checking import Findings
from orderloom.v1.plant_pb2 import Order, Plant, Production

Portions = list[tuple[str, int]]
"""An order's dates and quantities, by ascending date."""


class StageDay(NamedTuple):
    """One stage on one working day."""

    used_seconds: float
    num_machines: int
    seconds_per_machine: int

    @property
    def available_seconds(self) -> int:
        return self.num_machines * self.seconds_per_machine

    @property
    def machines_used(self) -> int:
        return int(-(-self.used_seconds // max(1, self.seconds_per_machine)))


class CheckedProduction(NamedTuple):
    portions: dict[str, Portions]
    """By order id, for the orders that have any."""
    loads: dict[str, list[StageDay]]
    """By stage id and working day."""


def check_production(
    problem: Any, production: Sequence[Production], dates: list[str], findings: Findings
) -> CheckedProduction:
    """Check rows against the `plant`, `orders` and `pinned` of a problem."""
    orders = {order.id: order for order in problem.orders}
    day_of = {date: day for day, date in enumerate(dates)}
    portions = _well_formed_portions(production, orders, day_of, findings)
    findings.stop_if_any()

    lot_sizes = {product.id: product.lot_size for product in problem.plant.products}
    output = daily_output(problem.plant)
    units: dict[tuple[str, str], int] = defaultdict(int)
    for name, order in orders.items():
        if rows := portions.get(name):
            product = order.product
            check_order(
                order, rows, lot_sizes[product], allowed_days(order, output[product]), day_of, findings
            )
            for date, quantity in rows:
                units[product, date] += quantity
        elif order.promised_date and remaining(order):
            findings.violate("promise", f"{name} is promised for {order.promised_date}, but not made.", name)
    loads = _loads(problem.plant, units, day_of)
    _stages_have_capacity(loads, dates, findings)
    findings.require_pinned(problem.pinned, production)
    return CheckedProduction(portions, loads)


def check_order(
    order: Order, rows: Portions, lot_size: int, max_days: int, day_of: dict[str, int], findings: Findings
) -> None:
    """The rules of one order that is made."""
    first, made = rows[0]
    last = first
    if len(rows) > 1:
        last, made = rows[-1][0], sum(quantity for _, quantity in rows)
        _split_is_allowed(order, rows, lot_size, max_days, day_of, findings)
    if made != remaining(order):
        message = f"{order.id} has {remaining(order)} units left to make, but {made} are planned."
        findings.violate("quantity", message, order.id)
    if first < order.ready_date:
        message = f"{order.id} starts on {first}, but is not ready until {order.ready_date}."
        findings.violate("ready_date", message, order.id)
    if (promised := order.promised_date) and last > promised:
        findings.violate("promise", f"{order.id} is promised for {promised}, but ends on {last}.", order.id)


def remaining(order: Order) -> int:
    """The whole units that are left to plan."""
    return math.ceil(open_units(order))


def _well_formed_portions(
    production: Sequence[Production], orders: dict[str, Order], day_of: dict[str, int], findings: Findings
) -> dict[str, Portions]:
    portions: dict[str, Portions] = {}
    split = set()
    for row in production:
        name, date, quantity = row.order, row.date, row.quantity
        if name not in orders:
            findings.violate("unknown_id", f"There is no order {name}.", name)
        if date not in day_of:
            findings.violate("calendar", f"{name} is made on {date!r}, which is no working day.", name)
        if quantity < 1:
            findings.violate("quantity", f"{name} has a row of {quantity} units on {date}.", name)
        if name in portions:
            portions[name].append((date, quantity))
            split.add(name)
        else:
            portions[name] = [(date, quantity)]
    for name in sorted(split):
        portions[name].sort()
        for date, count in Counter(date for date, _ in portions[name]).items():
            if count > 1:
                findings.violate("one_row", f"{name} has {count} rows on {date}.", name)
    return portions


def _split_is_allowed(
    order: Order, rows: Portions, lot_size: int, max_days: int, day_of: dict[str, int], findings: Findings
) -> None:
    name = order.id
    if len(rows) > max_days:
        findings.violate("max_days", f"{name} is made on {len(rows)} days, but may take {max_days}.", name)
    if day_of[rows[-1][0]] - day_of[rows[0][0]] >= len(rows):
        findings.violate("adjacent_days", f"{name} pauses between {rows[0][0]} and {rows[-1][0]}.", name)
    for date, quantity in rows:
        if quantity < lot_size:
            message = f"{name} has a portion of {quantity} units on {date}, below its lot of {lot_size}."
            findings.violate("lot_size", message, name)


def _loads(
    plant: Plant, units: dict[tuple[str, str], int], day_of: dict[str, int]
) -> dict[str, list[StageDay]]:
    used = {stage.id: [0.0] * len(day_of) for stage in plant.stages}
    routes = {product.id: list(seconds_by_stage(product).items()) for product in plant.products}
    for (product, date), quantity in units.items():
        for name, seconds in routes[product]:
            used[name][day_of[date]] += seconds * quantity
    return {
        stage.id: [
            StageDay(seconds, day.num_machines, day.usable_seconds * max(1, stage.units_at_once))
            for seconds, day in zip(used[stage.id], staffing(plant, stage, list(day_of)), strict=True)
        ]
        for stage in plant.stages
    }


def _stages_have_capacity(loads: dict[str, list[StageDay]], dates: list[str], findings: Findings) -> None:
    for name, days in loads.items():
        for date, day in zip(dates, days, strict=True):
            if day.used_seconds > day.available_seconds:
                message = (
                    f"{name} has {math.ceil(day.used_seconds):,} s of work on {date}, "
                    f"but can do {day.available_seconds:,} s."
                )
                findings.violate("stage_capacity", message, name)
