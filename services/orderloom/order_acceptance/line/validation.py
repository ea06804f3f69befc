"""Ranges, references and sense of a line's events, judged against the book that they change."""

import math
import re
from collections.abc import Mapping

from orderloom.factory.times import is_time
from orderloom.order_acceptance.erp_state import validate_erp_event
from orderloom.plant.book import is_open
from orderloom.plant.calendar import add_days
from orderloom.plant.units import completed_units, ordered_units
from orderloom.plant.validation import (
    LAST_YEAR,
    MAX_CALENDAR_DAYS,
    MAX_WHOLE_FIELD,
    SECONDS_PER_DAY,
    validate_book,
    validate_capacity_change,
    validate_decimal,
    validate_id,
    validate_product,
)
from orderloom.solving.objective import validate_levels
from orderloom.solving.validation import Scope
from orderloom.v1.pipeline_pb2 import OrderBook, Promise
from orderloom.v1.quote_pb2 import QuoteProblem

MAX_MATERIALS = 2000
MAX_SUPPLIERS = 100


def validate_event(scope: Scope, book: OrderBook, lines: Mapping[str, Promise]) -> None:
    change, plant = scope.message.WhichOneof("change"), book.setup.plant
    stages = {stage.id for stage in plant.stages}
    match change:
        case "set_plant":
            _validate_setup(scope.child(change), book)
        case "set_product":
            validate_id(scope.child(change), "id")
            validate_product(scope.child(change), stages)
        case "report_production":
            _validate_report(scope.child(change), lines)
        case "close_day":
            is_inside = not scope.date(change) or scope.message.close_day <= plant.calendar.end_date
            scope.require(is_inside, change, f"lies after the calendar's end, {plant.calendar.end_date}")
        case "move_clock":
            if scope.require(
                is_time(time := scope.message.move_clock), change, "must be like 2027-01-04T07:00:00"
            ):
                end = plant.calendar.end_date
                scope.require(time[:10] <= add_days(end, 1), change, f"lies after the calendar's end, {end}")
        case "change_capacity":
            validate_capacity_change(scope.child(change), stages)
        case "set_erp_state" | "set_bill":
            validate_erp_event(scope)
        case "receive_purchase":
            receipt = scope.child(change)
            receipt.between("quantity", 0, MAX_WHOLE_FIELD // 2)
            receipt.reference(
                "purchase", {each.id for each in book.purchases if not each.is_received}, "open purchase"
            )
        case "set_purchase" | "disrupt_supplier" | "count_stock":
            _validate_supply_event(scope.child(change), book)
        case _:
            scope.fail(change, "is an event of a factory, and this plant is a line")


def _validate_report(scope: Scope, lines: Mapping[str, Promise]) -> None:
    report = scope.message
    scope.non_negative("completed_quantity")
    validate_decimal(scope, "completed_quantity", MAX_WHOLE_FIELD, math.floor)
    if scope.reference("order", lines, "line"):
        promise = lines[report.order]
        change = completed_units(report) - completed_units(promise.line)
        if change > 0 or (change < 0 and report.is_correction):
            is_live = is_open(promise) or (
                promise.state == Promise.STATE_COMPLETED and promise.line.promised_date
            )
            scope.require(is_live, "order", f"{report.order} is not open; place it again first")


def _validate_setup(scope: Scope, book: OrderBook) -> None:
    setup = scope.message
    empty_book = QuoteProblem(plant=setup.plant)
    validate_book(empty_book, Scope(empty_book, scope.path, scope.faults))
    products = {product.id for product in setup.plant.products}
    in_use = {promise.line.product for promise in book.promises if is_open(promise)}
    for name in sorted(in_use - products):
        scope.fail("plant.products", f"lacks {name!r}, which promised orders need; cancel them first")
    today = book.setup.plant.calendar.start_date
    scope.require(setup.plant.calendar.end_date >= today, "plant.calendar.end_date", f"lies before {today}")
    is_a_time = re.fullmatch(r"(([01]\d|2[0-3]):[0-5]\d)?", setup.day_start, re.ASCII)
    scope.require(is_a_time, "day_start", "must be a time of day like 06:00")
    for name in ("factory_objective", "frozen_seconds"):
        scope.require(not getattr(setup, name), name, "goes only with a factory; leave it out")
    scope.between("day_seconds", 0, SECONDS_PER_DAY)
    for stage, stage_scope in scope.child("plant").each("stages"):
        is_inside = not setup.day_seconds or stage.usable_seconds <= setup.day_seconds
        stage_scope.require(is_inside, "usable_seconds", "must not exceed day_seconds")
    scope.between("risk_aversion", 0, 1)
    validate_levels(scope, "quote_objective")
    validate_levels(scope, "plan_objective")

    scope.size("materials", len(setup.materials), MAX_MATERIALS, "materials")
    scope.size("suppliers", len(setup.suppliers), MAX_SUPPLIERS, "suppliers")
    materials = scope.ids("materials", may_be_empty=True)
    scope.ids("suppliers", may_be_empty=True)
    for _, material in scope.each("materials"):
        material.non_negative("units_per_product", "stock", "min_quantity", "safety_lead_days")
        material.non_negative("cost_per_delivery", "holding_cost", "shortage_cost")
        material.between("decimal_units_per_product", 0, MAX_WHOLE_FIELD)
        validate_decimal(material, "stock", MAX_WHOLE_FIELD, math.floor)
        for name in ("units_per_product", "decimal_units_per_product"):
            material.reference(name, products, "product")
    scope.reference("finished_stock", products, "product")
    scope.non_negative("finished_stock")
    for _, supplier in scope.each("suppliers"):
        supplier.reference("unit_prices", materials, "material")
        supplier.non_negative("unit_prices", "capacity", "ordering_cost")
        supplier.between("lead_days", 0, MAX_CALENDAR_DAYS)
        supplier.between("defect_rate", 0, 1)
        supplier.between("disruption_probability", 0, 1)


def _validate_supply_event(scope: Scope, book: OrderBook) -> None:
    """A purchase, a disruption or a stock count, which share their fields' names."""
    fields = scope.message.DESCRIPTOR.fields_by_name
    if "material" in fields:
        things = [*book.setup.materials, *(() if "id" in fields else book.setup.plant.products)]
        scope.reference(
            "material", {each.id for each in things}, "material" if "id" in fields else "material or product"
        )
        scope.non_negative("quantity")
        validate_decimal(scope, "quantity", MAX_WHOLE_FIELD, math.ceil)
    if "supplier" in fields:
        scope.reference("supplier", {supplier.id for supplier in book.setup.suppliers}, "supplier")
    if "last_date" in fields:
        last = scope.date("last_date", is_required=False)
        scope.require(
            not last or last.year <= LAST_YEAR, "last_date", f"must be in the year {LAST_YEAR} or before"
        )
    if "id" in fields:
        validate_id(scope, "id")
        scope.date("date")
        scope.message.ClearField("order_by_date")  # An ERP may send a suggested purchase back as it is.
        scope.between("received_quantity", 0, MAX_WHOLE_FIELD)
        new = scope.message
        for known in (each for each in book.purchases if each.id == new.id):
            is_closed = new.is_received or new.received_quantity >= ordered_units(new)
            is_same = is_closed and max(ordered_units(new), new.received_quantity) <= ordered_units(known)
            if known.is_received and not is_same:
                scope.fail("id", "was received and cannot change; correct the stock with count_stock")
            if (known.is_received or known.received_quantity) and known.material != new.material:
                scope.fail("material", f"cannot change, as some {known.material} has arrived")
