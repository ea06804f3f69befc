"""Ranges, references and sense of a factory's orders, pinned operations and earlier operations."""

from orderloom.factory.bills import Step
from orderloom.factory.lots import describe_lots, keeps_lot_rules
from orderloom.factory.times import is_time
from orderloom.factory.validation import (
    LEAST_DIVISOR,
    MAX_DAYS,
    MAX_QUANTITY,
    MAX_ROWS,
    Known,
    steps_left,
    validate_factory,
)
from orderloom.solving.tables import Table
from orderloom.solving.validation import Scope, parse_date
from orderloom.v1.factory_pb2 import Factory
from orderloom.v1.factory_plan_pb2 import FactoryPlan, FactoryPlanProblem

MAX_ORDERS = 50_000
MAX_PRIORITY = 1_000_000


def validate(problem: FactoryPlanProblem, scope: Scope) -> None:
    scope.size("orders", len(problem.orders), MAX_ORDERS, "orders")
    for field in "pinned", "previous_operations":
        scope.size(field, len(getattr(problem, field)), MAX_ROWS, "rows")
    known = validate_factory(scope.child("factory"))
    validate_orders(Table(scope, "orders"), known)
    _validate_pins(Table(scope, "pinned"), problem.factory, known)
    _validate_previous(Table(scope, "previous_operations"), known)


def validate_orders(orders: Table, known: Known) -> None:
    """Validate a table of FactoryOrder."""
    orders.ids()
    orders.reference("product", known.items, "item")
    orders.positive("quantity", MAX_QUANTITY)
    orders.up_to(MAX_PRIORITY, "priority")
    orders.up_to(MAX_DAYS, "shipping_days")
    for scope in orders.where("max_delay", lambda days: days < 0):
        scope.non_negative("max_delay")
    known.dates(orders, "requested_date", is_required=False)
    known.dates(orders, "promised_date", is_required=False)
    text = "must be a date like 2027-01-04, unless there is a promised_date"
    orders.refuse(("requested_date", "promised_date"), lambda *dates: not any(dates), text)


def _validate_previous(previous: Table, known: Known) -> None:
    """Its rows may name things that no longer exist, and count as moved then."""
    previous.names("work_order")
    previous.names("step")
    previous.up_to(MAX_QUANTITY, "quantity")
    known.dates(previous, "start", has_time=True)
    known.dates(previous, "end", has_time=True, is_required=False)
    _steps_are_listed_once(previous)


def _steps_are_listed_once(operations: Table) -> None:
    seen = set()
    for idx, key in enumerate(zip(operations.column("work_order"), operations.column("step"), strict=True)):
        if key in seen:
            operations.at(idx).fail("step", f"is listed twice for {key[0]!r}; keep one row")
        seen.add(key)


def _validate_pins(pins: Table, factory: Factory, known: Known) -> None:
    pins.names("work_order")
    pins.reference("item", known.items, "item", is_required=False)
    pins.up_to(MAX_QUANTITY, "quantity")
    known.dates(pins, "start", has_time=True)
    known.dates(pins, "end", has_time=True)
    now, last = factory.now or factory.start_date, f"{factory.end_date}T24:00:00"
    pins.refuse(
        "start", lambda start: start < now and is_time(start), "is before now; release the work order"
    )
    pins.refuse(("end", "start"), lambda end, start: end < start and is_time(end), "is before start")
    for scope in pins.where("end", lambda end: end > last and is_time(end)):
        end, last_date = parse_date(scope.message.end[:10]), parse_date(factory.end_date)
        is_last_midnight = (
            end and last_date and (end - last_date).days == 1 and scope.message.end[11:] == "00:00:00"
        )
        scope.require(is_last_midnight, "end", "is after end_date")
    _steps_are_listed_once(pins)

    released = {row.id: row for row in factory.released_work_orders} if pins.rows else {}
    first_pins: dict[str, FactoryPlan.Operation] = {}
    for idx, pin in enumerate(pins.rows):
        scope = pins.at(idx)
        if pin.work_order in released:
            steps = _steps_of_released(scope, released[pin.work_order], known)
        else:
            steps = _steps_of_planned(scope, first_pins.setdefault(pin.work_order, pin), known)
        if steps is not None and scope.reference(
            "step", [step.id for step in steps], "step left to do named"
        ):
            known.units_can_do(scope, "resources", next(step for step in steps if step.id == pin.step))


def _steps_of_released(scope: Scope, released: Factory.ReleasedWorkOrder, known: Known) -> list[Step] | None:
    pin, elsewhere = scope.message, Scope(released)
    routing = known.routing(elsewhere, released.item, released.routing)
    values = {
        "item": released.item,
        "quantity": released.quantity,
        "routing": routing.name if routing else "",
    }
    for field, value in values.items():
        if getattr(pin, field) and getattr(pin, field) != value:
            scope.fail(field, f"is not that of the released work order, {value!r}; correct or clear it")
    steps = steps_left(elsewhere, released, known)
    if steps and steps[0].id == pin.step and released.HasField("remaining_seconds"):
        text = "must be the units on which this step is running"
        scope.require(pin.resources == released.running_on, "resources", text)
    return steps


def _steps_of_planned(scope: Scope, first: FactoryPlan.Operation, known: Known) -> list[Step] | None:
    pin = scope.message
    if not (pin.item and pin.quantity):
        scope.fail("work_order", f"{pin.work_order!r} is not released, so give its item and quantity")
        return None
    for field in "item", "quantity", "routing":
        if first.item and getattr(pin, field) != getattr(first, field):
            scope.fail(field, f"differs from an earlier pin of {pin.work_order!r}; make them agree")
    item = known.items.get(pin.item)
    is_judged = item and (item.multiple or 1) >= LEAST_DIVISOR and pin.quantity > 0
    if item and is_judged and not keeps_lot_rules(pin.quantity, item):
        scope.fail(
            "quantity",
            f"breaks the item's lot rules, {describe_lots(item)}; release the work order to keep it",
        )
    routing = known.routing(scope, pin.item, pin.routing)
    return routing.steps if routing else None
