"""Events that change what a line can do: master data, capacity, time and supplies."""

import copy
import math
from collections.abc import Callable
from typing import Any

from orderloom.factory.times import seconds_of_day
from orderloom.order_acceptance.line.erp_state import set_bill, set_erp_state
from orderloom.plant.book import days_between, keep, set_disruption
from orderloom.plant.calendar import add_days
from orderloom.plant.units import (
    DECIMALS,
    PARTS,
    in_parts,
    ordered_units,
    parts_needed,
    set_ordered_units,
    set_stock,
    stock_of,
    units_on_order,
)
from orderloom.plant.validation import MAX_WHOLE_FIELD
from orderloom.v1.events_pb2 import PlantSetup, Purchase, PurchaseReceipt, StockCount
from orderloom.v1.pipeline_pb2 import OrderBook
from orderloom.v1.plant_pb2 import Plant


def set_plant(book: OrderBook, setup: PlantSetup) -> None:
    today = book.setup.plant.calendar.start_date
    book.setup.CopyFrom(setup)
    book.setup.plant.calendar.start_date = max(today, setup.plant.calendar.start_date)
    stages = {stage.id for stage in setup.plant.stages}
    materials = {material.id for material in setup.materials}
    keep(book.capacity_changes, lambda change: change.stage in stages)
    keep(book.purchases, lambda purchase: purchase.material in materials)
    if book.setup.plant.calendar.start_date != today:
        _start_new_day(book)


def set_product(book: OrderBook, product: Plant.Product) -> None:
    keep(book.setup.plant.products, lambda known: known.id != product.id)
    book.setup.plant.products.append(product)


def change_capacity(book: OrderBook, change: Plant.CapacityChange) -> None:
    keep(book.capacity_changes, lambda known: known != change)
    book.capacity_changes.append(change)


def close_day(book: OrderBook, date: str) -> None:
    calendar = book.setup.plant.calendar
    if date >= calendar.start_date:
        today = add_days(date, 1)
        calendar.end_date = add_days(calendar.end_date, days_between(calendar.start_date, today))
        calendar.start_date = today
        _start_new_day(book)


def move_clock(book: OrderBook, time: str) -> None:
    close_day(book, add_days(time[:10], -1))
    if time[:10] == book.setup.plant.calendar.start_date:
        seconds = (seconds_of_day(time[11:]) or 0) - (seconds_of_day(book.setup.day_start) or 0)
        book.clock_seconds = max(book.clock_seconds, seconds)


def set_purchase(book: OrderBook, purchase: Purchase) -> None:
    known = next((each for each in book.purchases if each.id == purchase.id), Purchase())
    if known.is_received:
        return
    new, received = copy.deepcopy(purchase), max(purchase.received_quantity, known.received_quantity)
    if purchase.is_received:
        received = max(received, ordered_units(purchase))
        if 0 < ordered_units(purchase) < ordered_units(known):
            new = copy.deepcopy(known)
    _put_purchase(book, new, received, known.received_quantity)


def receive_purchase(book: OrderBook, receipt: PurchaseReceipt) -> None:
    known = next(each for each in book.purchases if each.id == receipt.purchase)
    received = known.received_quantity + (receipt.quantity or units_on_order(known))
    _put_purchase(book, copy.deepcopy(known), received, known.received_quantity)


def count_stock(book: OrderBook, count: StockCount) -> None:
    if any(material.id == count.material for material in book.setup.materials):
        set_stock(_material(book, count.material), ordered_units(count))
    else:
        book.setup.finished_stock[count.material] = ordered_units(count)


def take_materials(book: OrderBook, product: str, units: float) -> None:
    """Units below 0 give their materials back."""
    for material in book.setup.materials:
        per_unit = material.decimal_units_per_product.get(product, material.units_per_product.get(product, 0))
        if per_unit:
            _add_stock(material, -math.copysign(parts_needed(in_parts(per_unit), abs(units)), units) / PARTS)


def _put_purchase(book: OrderBook, purchase: Purchase, received: float, received_before: float) -> None:
    """A purchase of which all has arrived is closed, as what did arrive."""
    received = round(received, DECIMALS)
    _add_stock(_material(book, purchase.material), received - received_before)
    purchase.is_received = received >= ordered_units(purchase)
    set_ordered_units(purchase, max(received, ordered_units(purchase)))
    purchase.received_quantity = 0 if purchase.is_received else received
    if purchase not in book.purchases:
        keep(book.purchases, lambda known: known.id != purchase.id)
        if purchase.quantity:
            book.purchases.append(purchase)


def _add_stock(material: PlantSetup.Material, units: float) -> None:
    set_stock(material, min(MAX_WHOLE_FIELD, max(0, stock_of(material) + units)))


def _start_new_day(book: OrderBook) -> None:
    today = book.setup.plant.calendar.start_date
    book.made_today.clear()
    book.clock_seconds = 0
    keep(book.capacity_changes, lambda change: (change.last_date or change.first_date) >= today)
    keep(book.disruptions, lambda disruption: disruption.last_date >= today)


def _material(book: OrderBook, name: str) -> PlantSetup.Material:
    return next(material for material in book.setup.materials if material.id == name)


ABOUT_SUPPLIES = {
    "set_purchase",
    "receive_purchase",
    "disrupt_supplier",
    "count_stock",
    "set_erp_state",
    "set_bill",
}
CONDITIONS: dict[str, Callable[[OrderBook, Any], None]] = {
    "set_plant": set_plant,
    "set_product": set_product,
    "close_day": close_day,
    "move_clock": move_clock,
    "change_capacity": change_capacity,
    "set_purchase": set_purchase,
    "disrupt_supplier": set_disruption,
    "receive_purchase": receive_purchase,
    "count_stock": count_stock,
    "set_erp_state": set_erp_state,
    "set_bill": set_bill,
}
