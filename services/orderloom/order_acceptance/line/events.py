"""Events that change what a line can do: master data, capacity, time and supplies."""

from collections.abc import Callable
from typing import Any

from orderloom.factory.times import seconds_of_day
from orderloom.plant.book import days_between, keep, set_disruption
from orderloom.plant.calendar import add_days
from orderloom.v1.events_pb2 import PlantSetup, Purchase, StockCount
from orderloom.v1.pipeline_pb2 import OrderBook
from orderloom.v1.plant_pb2 import Plant

MAX_STOCK = 2**31 - 1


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
    if purchase in book.purchases:
        return
    keep(book.purchases, lambda known: known.id != purchase.id)
    if purchase.quantity:
        book.purchases.append(purchase)
    if purchase.is_received:
        material = _material(book, purchase.material)
        material.stock = min(MAX_STOCK, material.stock + purchase.quantity)


def count_stock(book: OrderBook, count: StockCount) -> None:
    _material(book, count.material).stock = count.quantity


def _start_new_day(book: OrderBook) -> None:
    today = book.setup.plant.calendar.start_date
    book.made_today.clear()
    book.clock_seconds = 0
    keep(book.capacity_changes, lambda change: (change.last_date or change.first_date) >= today)
    keep(book.disruptions, lambda disruption: disruption.last_date >= today)
    keep(book.timings, lambda day: day.date >= today)


def _material(book: OrderBook, name: str) -> PlantSetup.Material:
    return next(material for material in book.setup.materials if material.id == name)


CONDITIONS: dict[str, Callable[[OrderBook, Any], None]] = {
    "set_plant": set_plant,
    "set_product": set_product,
    "close_day": close_day,
    "move_clock": move_clock,
    "change_capacity": change_capacity,
    "set_purchase": set_purchase,
    "disrupt_supplier": set_disruption,
    "count_stock": count_stock,
}
