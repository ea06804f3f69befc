"""Ranges, references and sense of a factory's events, judged against the book that they change."""

import copy
import math
import re
from collections.abc import Mapping
from typing import Any

from orderloom.factory.times import is_time
from orderloom.factory.validation import (
    MAX_DAYS,
    MAX_QUANTITY,
    MAX_SECONDS,
    MAX_UNITS,
    Known,
    validate_factory,
)
from orderloom.live.factory_book import now_of, units_in
from orderloom.order_acceptance.book.tables import WORK_ORDERS
from orderloom.order_acceptance.erp_state import validate_erp_event
from orderloom.order_acceptance.factory.master_data import MASTER_DATA
from orderloom.order_acceptance.factory.shop_floor import ShopFloor
from orderloom.plant.book import is_open
from orderloom.plant.calendar import add_days
from orderloom.plant.units import open_units
from orderloom.plant.validation import validate_id
from orderloom.solving.errors import Fault, InputError
from orderloom.solving.objective import by_name, validate_levels
from orderloom.solving.validation import Scope
from orderloom.v1.factory_pb2 import Factory
from orderloom.v1.factory_plan_pb2 import FactoryPlanMeasures
from orderloom.v1.pipeline_pb2 import OrderBook, Promise

# By event, the fields of a report that have an effect, beside its work order, step, time and units.
REPORTS = {
    "start_operation": {"remaining_seconds"},
    "progress_operation": {"remaining_seconds", "completed_quantity"},
    "scrap_operation": {"scrapped_quantity"},
    "finish_operation": {"completed_quantity"},
}
_OF_A_LINE = {
    "set_product": "set_item",
    "report_production": "finish_operation and ship_line",
    "change_capacity": "set_downtime or set_extra_shift",
}


def validate_event(scope: Scope, book: OrderBook, lines: Mapping[str, Promise], floor: ShopFloor) -> None:
    change, factory = scope.message.WhichOneof("change"), book.setup.factory
    own = scope.child(change)
    match change:
        case "set_plant":
            _validate_setup(own, book)
        case "set_erp_state":
            validate_erp_event(scope)
        case _ if change in MASTER_DATA:
            _validate_master_data(scope, change, book)
        case _ if change in _OF_A_LINE:
            scope.fail(
                change, f"is an event of a line, and this plant is a factory; send {_OF_A_LINE[change]}"
            )
        case _ if change in REPORTS:
            _validate_report(own, change, floor)
        case "move_clock":
            _validate_time(scope, change, factory.end_date)
        case "close_day":
            is_inside = not scope.date(change) or scope.message.close_day <= factory.end_date
            scope.require(is_inside, change, f"lies after the factory's end_date, {factory.end_date}")
        case "release_work_order":
            _validate_release(own, floor)
        case "cancel_work_order":
            scope.reference(change, [each.id for each in factory.released_work_orders], "released work order")
        case "pin_work_order" | "unpin_work_order":
            scope.reference(change, floor.plan.rows.keys(WORK_ORDERS), "work order")
        case "pin_operation":
            _validate_pin(own, floor)
        case "receive_purchase":
            own.reference("purchase", [each.id for each in factory.receipts], "open purchase")
            own.between("quantity", 0, MAX_QUANTITY)
        case "ship_line":
            _validate_shipment(own, lines)
        case _:
            _validate_supply_event(own, book, floor)


def _validate_setup(scope: Scope, book: OrderBook) -> None:
    setup = scope.message
    known = validate_factory(scope.child("factory"))
    _refuse(
        scope,
        ("plant", "day_seconds", "day_start", "plan_objective", "finished_stock"),
        "goes only with a line",
    )
    _keeps_ordered_items(scope, "factory.items", set(known.items), book)
    if book.HasField("setup"):
        today = now_of(book.setup.factory)[:10]
        scope.require(setup.factory.end_date >= today, "factory.end_date", f"lies before {today}")
    scope.non_negative("stock_deficits")
    scope.between("risk_aversion", 0, 1)
    scope.between("frozen_seconds", 0, MAX_SECONDS)
    validate_levels(scope, "quote_objective")
    validate_levels(scope, "factory_objective")
    for level, own in scope.each("quote_objective"):
        others = by_name(level).keys() - FactoryPlanMeasures.DESCRIPTOR.fields_by_name.keys()
        _refuse(own, tuple(sorted(others)), "is no measure of a factory")

    scope.ids("materials", may_be_empty=True)
    scope.ids("suppliers", may_be_empty=True)
    for _, material in scope.each("materials"):
        material.reference("id", known.bought, "bought item")
        material.non_negative("safety_lead_days", "cost_per_delivery", "holding_cost", "shortage_cost")
        _refuse(
            material,
            ("units_per_product", "decimal_units_per_product", "stock", "decimal_stock", "min_quantity"),
            "belongs in the factory's own tables",
        )
    for _, supplier in scope.each("suppliers"):
        supplier.reference("id", {offer.supplier for offer in setup.factory.offers}, "offer by")
        supplier.non_negative("ordering_cost")
        supplier.between("defect_rate", 0, 1)
        supplier.between("disruption_probability", 0, 1)
        _refuse(supplier, ("unit_prices", "lead_days"), "belongs in the factory's offers")
        _refuse(supplier, ("capacity",), "goes only with a line")


def _refuse(scope: Scope, names: tuple[str, ...], why: str) -> None:
    for field, _ in scope.message.ListFields():
        scope.require(field.name not in names, field.name, f"{why}; leave it out")


def _keeps_ordered_items(scope: Scope, field: str, items: set[str], book: OrderBook) -> None:
    for name in sorted({promise.line.product for promise in book.promises if is_open(promise)} - items):
        scope.fail(field, f"would leave no item {name!r}, which promised orders need; cancel them first")


def _validate_master_data(scope: Scope, change: str, book: OrderBook) -> None:
    """Try the change on a copy. A fault in one of the event's own rows is given that row's path."""
    factory, given = copy.deepcopy(book.setup.factory), getattr(scope.message, change)
    if change == "set_item":
        for table in ("steps", "components", "offers"):
            for row, own in scope.child(change).each(table):
                own.require(
                    row.item in ("", given.item.id), "item", f"must be {given.item.id!r}, or left out"
                )
    if change == "set_bill":
        _validate_bill(scope, factory)
    if change == "set_resource":
        scope.child(change).between("count", 0, MAX_UNITS)
    scope.raise_faults()
    MASTER_DATA[change](factory, given)
    if change.startswith("remove") and factory == book.setup.factory:
        scope.fail(change, f"there is no such {change.removeprefix('remove_').replace('_', ' ')}")
    faults: list[Fault] = []
    try:
        _keeps_ordered_items(scope, change, set(validate_factory(Scope(factory, "", faults)).items), book)
    except InputError as error:
        faults = list(error.faults)
    scope.faults += (_in_the_event(fault, change, given, factory) for fault in faults)


def _validate_bill(scope: Scope, factory: Factory) -> None:
    validate_erp_event(scope)
    bill, known = scope.message.set_bill, Known(factory)
    for name in (
        sorted(bill.components.keys() - known.items.keys()) if bill.item in known.made | known.kits else ()
    ):
        cure = "send set_item for it, and then this again"
        scope.fail("set_bill.components", f"{bill.item} takes {name[:200]!r}, which is no item; {cure}")


def _in_the_event(fault: Fault, change: str, given: Any, factory: Factory) -> Fault:
    if found := re.fullmatch(r"(\w+)\[(\d+)\](.*)", fault.path):
        table, rest = getattr(factory, found[1]), found[3]
        row = table[int(found[2])]
        if row == given:
            return Fault(f"{change}{rest}", fault.message)
        if change == "set_item" and found[1] == "items" and row.id == given.item.id:
            return Fault(f"{change}.item{rest}", fault.message)
        own = getattr(given, found[1], ()) if change == "set_item" else ()
        if (idx := int(found[2]) - len(table) + len(own)) >= 0:
            return Fault(f"{change}.{found[1]}[{idx}]{rest}", fault.message)
    return Fault(change, f"would break the factory's {fault.path}: {fault.message}")


def _validate_time(scope: Scope, field: str, end_date: str) -> None:
    time = getattr(scope.message, field)
    if scope.require(is_time(time), field, f"must be a time like 2027-01-04T07:00:00, but is {time[:40]!r}"):
        is_inside = add_days(end_date, -MAX_DAYS) <= time <= f"{add_days(end_date, 1)}T00:00:00"
        scope.require(is_inside, field, f"lies after the factory's end_date, {end_date}, or years before it")


def _validate_release(scope: Scope, floor: ShopFloor) -> None:
    given = scope.message
    validate_id(scope, "id")
    scope.between("quantity", 0, MAX_QUANTITY)
    known = floor.released(given.id) or floor.planned(given.id)
    if not scope.require(
        known or (given.item and given.quantity), "id", "is not in the plan; give its item and quantity"
    ):
        return
    if given.item and not scope.reference("item", floor.master.bills.items, "item"):
        return
    Known(floor.factory).routing(scope, given.item or (known.item if known else ""), given.routing)
    released = floor.released(given.id)
    if released and (released.last_done_step or released.HasField("remaining_seconds")):
        is_same = all(
            getattr(given, name) in (getattr(released, name), "", 0)
            for name in ("item", "quantity", "routing")
        )
        scope.require(is_same, "id", "has started and cannot change; report scrap, or cancel it")


def _validate_pin(scope: Scope, floor: ShopFloor) -> None:
    pin = scope.message
    scope.reference("resources", floor.master.resources.units, "unit")
    if pin.start:
        _validate_time(scope, "start", floor.factory.end_date)
        scope.require(pin.start >= floor.now, "start", f"lies before the plant's time, {floor.now}")
    if scope.reference("work_order", floor.plan.rows.keys(WORK_ORDERS), "work order"):
        steps = [row.step for row in floor.plan.operations(pin.work_order)]
        scope.reference("step", steps, "open step")
        if (released := floor.released(pin.work_order)) and released.HasField("remaining_seconds"):
            routing = floor.routing_of(released)
            scope.require(pin.step != routing.steps[routing.num_done(released)].id, "step", "is running")


def _validate_report(scope: Scope, change: str, floor: ShopFloor) -> None:
    report = scope.message
    _refuse(scope, tuple(set().union(*REPORTS.values()) - REPORTS[change]), f"has no effect in {change}")
    scope.between("completed_quantity", 0, MAX_QUANTITY)
    scope.between("remaining_seconds", 0, MAX_SECONDS)
    if change == "scrap_operation":
        scope.positive("scrapped_quantity")
    if change == "progress_operation":
        is_said_once = report.HasField("completed_quantity") != report.HasField("remaining_seconds")
        scope.require(is_said_once, "completed_quantity", "give either this or remaining_seconds")
    if report.time:
        _validate_time(scope, "time", floor.factory.end_date)
    scope.reference("resources", floor.master.resources.units, "unit")
    if not (work_order := floor.released(report.work_order) or floor.planned(report.work_order)):
        scope.fail("work_order", f"there is no open work order {report.work_order[:200]!r}; release it first")
        return
    routing, released = floor.routing_of(work_order), floor.released(report.work_order)
    steps = [step.id for step in routing.steps]
    if report.step:
        scope.reference("step", steps, "step")
    if change == "finish_operation" and report.HasField("completed_quantity"):
        step = report.step or [*steps, steps[-1]][routing.num_done(released) if released else 0]
        scope.require(
            step == steps[-1], "completed_quantity", "goes only with the last step; send scrap_operation"
        )


def _validate_shipment(scope: Scope, lines: Mapping[str, Promise]) -> None:
    if scope.reference("order", lines, "line"):
        promise = lines[scope.message.order]
        scope.require(is_open(promise), "order", f"{promise.line.id} is not open")
        scope.between("quantity", 0, open_units(promise.line))


def _validate_supply_event(scope: Scope, book: OrderBook, floor: ShopFloor) -> None:
    """A purchase, a disruption or a stock count, which share their fields' names."""
    message, known = scope.message, Known(book.setup.factory)
    fields = message.DESCRIPTOR.fields_by_name
    if "material" in fields:
        scope.reference("material", known.items.keys() - known.kits, "stocked item")
        scope.between("quantity", 0, MAX_QUANTITY)
        scope.between("decimal_quantity", 0, MAX_QUANTITY)
        is_rounded = not message.decimal_quantity or message.quantity in (0, math.ceil(units_in(message)))
        scope.require(is_rounded, "quantity", "differs from decimal_quantity; give only one")
    for name in {"date", "last_date"}.intersection(fields):
        if (date := getattr(message, name)) or name == "date":
            scope.require(not (fault := known.date_fault(date)), name, fault)
    if "last_date" in fields:
        suppliers = {each.supplier for each in floor.factory.offers} | {
            each.supplier for each in book.purchases
        }
        scope.reference("supplier", suppliers, "supplier")
    if "id" in fields:
        validate_id(scope, "id")
        _refuse(scope, ("received_quantity",), "goes only with a line, and a factory takes receive_purchase")
        message.ClearField("order_by_date")  # An ERP may send a suggested purchase back as it is.
        for placed in book.purchases:
            if placed.id == message.id and placed.is_received and placed != message:
                scope.fail("id", "was received and cannot change; correct the stock with count_stock")
