"""Ranges, references and sense of a plant, its orders and rows of production."""

import math
from collections import Counter
from collections.abc import Callable, Collection
from typing import Any

from orderloom.plant.calendar import ordinal, working_dates
from orderloom.plant.checker import remaining
from orderloom.plant.units import DECIMALS, ordered_units
from orderloom.solving.validation import MAX_ID_LENGTH, Scope, parse_date
from orderloom.v1.plant_pb2 import Order

SECONDS_PER_DAY = 86_400
MAX_CALENDAR_DAYS = 1100
MAX_STAGES = 200
MAX_STAGE_INTERVALS = 10_000_000
MAX_PRODUCT_STAGES = 2_000_000
MAX_ORDERS = 50_000
MAX_ORDER_DAYS = 5_000_000
MAX_MACHINES = 10_000
MAX_UNITS_AT_ONCE = 100_000
MAX_QUANTITY = 1_000_000_000
MAX_WHOLE_FIELD = 2**31 - 1
MAX_PRIORITY = 1_000_000
LAST_YEAR = 9000


def validate_id(scope: Scope, field: str) -> None:
    text = getattr(scope.message, field)
    is_sound = 0 < len(text) <= MAX_ID_LENGTH and "\0" not in text
    scope.require(is_sound, field, f"give an id of 1 to {MAX_ID_LENGTH} characters, with no NUL")


def validate_plant(scope: Scope) -> set[str]:
    """Validate the Plant of a scope, and return the ids of its products."""
    plant = scope.message
    _validate_calendar(scope.child("calendar"))
    scope.size("stages", len(plant.stages), MAX_STAGES, "stages")
    scope.size("products", len(plant.products) * len(plant.stages), MAX_PRODUCT_STAGES, "product-stages")
    stages, products = scope.ids("stages"), scope.ids("products")
    for _, stage in scope.each("stages"):
        stage.between("num_machines", 1, MAX_MACHINES)
        stage.between("usable_seconds", 1, SECONDS_PER_DAY)
        stage.between("units_at_once", 0, MAX_UNITS_AT_ONCE)
    for _, product in scope.each("products"):
        validate_product(product, stages)
    for _, change in scope.each("capacity_changes"):
        validate_capacity_change(change, stages)
    return products


def validate_product(scope: Scope, stage_ids: Collection[str]) -> None:
    for name in ("seconds_per_unit", "decimal_seconds_per_unit"):
        scope.reference(name, stage_ids, "stage")
    scope.non_negative("seconds_per_unit", "lot_size")
    scope.between("decimal_seconds_per_unit", 0, MAX_WHOLE_FIELD)


def validate_decimal(scope: Scope, field: str, most: float, rounded: Callable[[float], int]) -> None:
    """The `decimal_` twin of a whole field, which is left out or agrees with it."""
    whole, decimal = getattr(scope.message, field), getattr(scope.message, f"decimal_{field}")
    scope.between(f"decimal_{field}", 0, most)
    if 0 < decimal <= most:
        scope.require(whole in (0, rounded(decimal)), field, f"differs from decimal_{field}; give only one")


def validate_capacity_change(scope: Scope, stage_ids: Collection[str]) -> None:
    change = scope.message
    scope.reference("stage", stage_ids, "stage")
    first, last = scope.date("first_date"), scope.date("last_date", is_required=False)
    if first and last:
        scope.require(first <= last, "last_date", "is before first_date")
    scope.between("num_machines", 0, MAX_MACHINES)
    scope.between("usable_seconds", 0, SECONDS_PER_DAY)
    is_a_change = change.HasField("num_machines") or change.HasField("usable_seconds")
    scope.require(is_a_change, "", "changes nothing; set num_machines or usable_seconds")


def validate_order(scope: Scope, product_ids: Collection[str]) -> None:
    """Validate the Order of a scope."""
    order = scope.message
    if _is_plainly_valid(order, product_ids):
        return
    scope.require(0 < len(order.id) <= MAX_ID_LENGTH, "id", f"give an id of 1 to {MAX_ID_LENGTH} characters")
    scope.reference("product", product_ids, "product")
    scope.between("quantity", 0 if order.decimal_quantity else 1, MAX_QUANTITY)
    validate_decimal(scope, "quantity", MAX_QUANTITY, math.ceil)
    is_visible = not 0 < order.decimal_quantity < 10**-DECIMALS
    scope.require(is_visible, "decimal_quantity", f"has more than {DECIMALS} decimals")
    scope.between("completed_quantity", 0, max(0, ordered_units(order)))
    validate_decimal(scope, "completed_quantity", max(0, ordered_units(order)), math.floor)
    scope.between("priority", 0, MAX_PRIORITY)
    scope.non_negative("max_days", "max_delay")
    scope.date("ready_date", is_required=False)
    scope.date("requested_date", is_required=not order.promised_date)
    scope.date("promised_date", is_required=False)


def validate_book(problem: Any, scope: Scope, extra_days: int = 0) -> None:
    """Validate the `plant`, `orders` and `pinned` of a problem."""
    scope.size("orders", len(problem.orders), MAX_ORDERS, "orders")
    num_faults = len(scope.faults)
    products = validate_plant(scope.child("plant"))
    is_plant_sound = len(scope.faults) == num_faults

    ids: set[str] = set()
    for idx, order in enumerate(problem.orders):
        if (name := order.id) in ids or not _is_plainly_valid(order, products):
            order_scope = Scope(order, f"{scope.path}.orders[{idx}]", scope.faults)
            order_scope.require(name not in ids, "id", "is used twice; give each its own")
            validate_order(order_scope, products)
        ids.add(name)

    dates = working_dates(problem.plant.calendar, extra_days) if is_plant_sound else []
    scope.size("orders", len(problem.orders) * len(dates), MAX_ORDER_DAYS, "orders times working days")
    intervals = len(problem.plant.stages) * len(dates) ** 2
    scope.size("plant.calendar", intervals, MAX_STAGE_INTERVALS, "stages times working days squared")
    validate_production(scope, "pinned")
    if problem.pinned:
        _pins_name_real_work(problem, scope, ids, set(dates))


def validate_production(scope: Scope, field: str) -> None:
    """Rows of production must be dated, positive and distinct."""
    seen = set()
    for idx, row in enumerate(getattr(scope.message, field)):
        key = row.order, row.date
        if key in seen or row.quantity < 1 or not parse_date(key[1]):
            row_scope = Scope(row, f"{scope.path}.{field}[{idx}]", scope.faults)
            row_scope.date("date")
            row_scope.positive("quantity")
            row_scope.require(key not in seen, "date", "is listed twice for this order; keep one row")
        seen.add(key)


def _validate_calendar(scope: Scope) -> None:
    calendar = scope.message
    start, end = scope.date("start_date"), scope.date("end_date")
    for idx, holiday in enumerate(calendar.holidays):
        text = f"must be a date like 2027-01-04, but is {holiday[:40]!r}"
        scope.require(parse_date(holiday), f"holidays[{idx}]", text)
    scope.between("closed_weekdays", 1, 7)
    if start and end and scope.require(start <= end, "end_date", "is before start_date"):
        num_days = ordinal(calendar.end_date) - ordinal(calendar.start_date) + 1
        scope.size("end_date", num_days, MAX_CALENDAR_DAYS, "days")
        scope.require(end.year <= LAST_YEAR, "end_date", f"must be in the year {LAST_YEAR} or before")
        scope.require(working_dates(calendar), "", "has no working day")


def _is_plainly_valid(order: Order, product_ids: Collection[str]) -> bool:
    """The rules of `validate_order` without their messages, which take ten times as long."""
    ready, requested, promised = order.ready_date, order.requested_date, order.promised_date
    return bool(
        0 < len(order.id) <= MAX_ID_LENGTH
        and order.product in product_ids
        and 1 <= order.quantity <= MAX_QUANTITY
        and 0 <= order.completed_quantity <= order.quantity
        and not (order.decimal_quantity or order.decimal_completed_quantity)
        and 0 <= order.priority <= MAX_PRIORITY
        and order.max_days >= 0
        and order.max_delay >= 0
        and (not ready or parse_date(ready))
        and (parse_date(requested) if requested else promised)
        and (not promised or parse_date(promised))
    )


def _pins_name_real_work(problem: Any, scope: Scope, ids: set[str], dates: set[str]) -> None:
    left = {order.id: remaining(order) for order in problem.orders}
    pinned: Counter[str] = Counter()
    for pin, pin_scope in scope.each("pinned"):
        if dates and parse_date(pin.date):
            pin_scope.require(pin.date in dates, "date", "is no working day of the calendar")
        if pin_scope.reference("order", ids, "order"):
            pinned[pin.order] += pin.quantity
            text = f"pins more than the {left[pin.order]} units that are left of {pin.order!r}"
            pin_scope.require(pinned[pin.order] <= left[pin.order], "quantity", text)
