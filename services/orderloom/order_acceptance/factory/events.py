"""Applies a factory's events to its book."""

from collections.abc import Mapping

from orderloom.live.factory_book import now_of
from orderloom.order_acceptance.book.planner import Effect
from orderloom.order_acceptance.factory.erp_state import recount, set_erp_state, taken_by_work
from orderloom.order_acceptance.factory.master_data import MASTER_DATA, set_bill
from orderloom.order_acceptance.factory.shop_floor import ShopFloor
from orderloom.order_acceptance.factory.validation import REPORTS
from orderloom.plant.book import keep, set_disruption
from orderloom.plant.units import completed_units, open_units
from orderloom.v1.events_pb2 import ErpEvent, PlantSetup
from orderloom.v1.pipeline_pb2 import OrderBook, Promise

_WORK = Effect(is_new_condition=False)


def change_master_data(book: OrderBook, event: ErpEvent, floor: ShopFloor) -> ShopFloor:
    """Returns the shop floor that serves from now on."""
    rows = floor.plan.rows
    if event.HasField("set_plant"):
        _set_plant(book, event.set_plant)
    elif event.HasField("set_bill"):
        taken_before = taken_by_work(floor)
        set_bill(book.setup.factory, event.set_bill)
        recount(book, ShopFloor(book, rows), taken_before, {})
    else:
        change = str(event.WhichOneof("change"))
        MASTER_DATA[change](book.setup.factory, getattr(event, change))
    floor = ShopFloor(book, rows)
    floor.follow_master_data()
    return floor


def follow(book: OrderBook, event: ErpEvent, lines: Mapping[str, Promise], floor: ShopFloor) -> Effect:
    """Follow an event that leaves the master data as they are."""
    today = floor.now[:10]
    match change := str(event.WhichOneof("change")):
        case "move_clock" | "close_day":
            floor.move_clock(event.move_clock or f"{event.close_day}T24:00:00")
        case _ if change in REPORTS:
            floor.report(change, getattr(event, change))
        case "release_work_order":
            floor.release(event.release_work_order)
        case "pin_work_order":
            keep(book.pinned_work_orders, lambda name: name != event.pin_work_order)
            book.pinned_work_orders.append(event.pin_work_order)
        case "ship_line":
            line = lines[event.ship_line.order].line
            units = event.ship_line.quantity or open_units(line)
            for item, units_each in floor.master.bills.contents(line.product).items():
                floor.take(item, units * units_each, change)
            return Effect({line.id: completed_units(line) + units}, is_new_condition=False)
        case _:
            _follow_condition(book, event, floor)
            return Effect()
    return _WORK if floor.now[:10] == today else Effect()


def _follow_condition(book: OrderBook, event: ErpEvent, floor: ShopFloor) -> None:
    match event.WhichOneof("change"):
        case "cancel_work_order":
            floor.drop(event.cancel_work_order)
        case "unpin_work_order":
            keep(book.pinned_work_orders, lambda name: name != event.unpin_work_order)
            keep(book.pinned_operations, lambda pin: pin.work_order != event.unpin_work_order)
        case "pin_operation":
            floor.pin(event.pin_operation)
        case "set_purchase":
            floor.goods.set_purchase(event.set_purchase)
        case "receive_purchase":
            floor.goods.receive(event.receive_purchase)
        case "count_stock":
            floor.goods.count(event.count_stock)
        case "set_erp_state":
            set_erp_state(book, event.set_erp_state, floor)
        case "disrupt_supplier":
            set_disruption(book, event.disrupt_supplier)


def _set_plant(book: OrderBook, setup: PlantSetup) -> None:
    """The set-up says how things stand now, but the clock never goes back."""
    now = max(now_of(setup.factory), now_of(book.setup.factory) if book.HasField("setup") else "")
    book.setup.CopyFrom(setup)
    factory = book.setup.factory
    if now != now_of(factory):
        factory.start_date, factory.now = now[:10], now
    still_open = {receipt.id for receipt in factory.receipts}
    keep(book.purchases, lambda purchase: purchase.is_received or purchase.id in still_open)
