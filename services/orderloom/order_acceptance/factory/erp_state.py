"""A factory's stock, purchases and work orders, as an ERP has them."""

from collections import Counter
from collections.abc import Mapping, Sequence

from orderloom.factory.validation import Known
from orderloom.live.factory_solving import highest_number
from orderloom.order_acceptance.erp_state import pass_over
from orderloom.order_acceptance.factory.shop_floor import ShopFloor
from orderloom.plant.book import keep
from orderloom.plant.units import DECIMALS, set_ordered_units
from orderloom.v1.events_pb2 import ErpState, Purchase
from orderloom.v1.factory_plan_pb2 import FactoryPlan
from orderloom.v1.pipeline_pb2 import OrderBook


def set_erp_state(book: OrderBook, state: ErpState, floor: ShopFloor) -> None:
    known, taken_before = Known(floor.factory), taken_by_work(floor)
    _set_purchases(book, state.purchases, floor, known)
    _set_work_orders(book, state.work_orders, floor, known)
    counts = {
        name: units for name, units in state.stock.items() if name in known.items and name not in known.kits
    }
    pass_over("stock", state.stock.keys() - counts.keys(), "no stocked item of the factory")
    recount(book, floor, taken_before, counts)


def recount(
    book: OrderBook, floor: ShopFloor, taken_before: Counter[str], counts: Mapping[str, float]
) -> None:
    """An ERP counts components until their work order ends, and the factory until their step starts."""
    taken, deficits = taken_by_work(floor), book.setup.stock_deficits
    names = {*counts, *taken_before, *taken}
    for name, item in ((item.id, item) for item in floor.factory.items if item.id in names):
        on_hand = counts.get(name, item.stock - deficits.get(name, 0) + taken_before[name])
        free = round(on_hand - taken[name], DECIMALS)
        item.stock = max(0, free)
        deficits.pop(name, None)
        if free < 0:
            deficits[name] = -free


def taken_by_work(floor: ShopFloor) -> Counter[str]:
    taken: Counter[str] = Counter()
    for released in floor.factory.released_work_orders:
        if released.last_done_step or released.HasField("remaining_seconds"):
            routing = floor.routing_of(released)
            for step in routing.steps[: routing.num_done(released) + released.HasField("remaining_seconds")]:
                taken.update({name: units * released.quantity for name, units in step.takes.items()})
    return taken


def _set_purchases(
    book: OrderBook, rows: Sequence[ErpState.OpenPurchase], floor: ShopFloor, known: Known
) -> None:
    if not rows:
        return
    latest, placed = {row.id: row for row in rows}, {each.id for each in book.purchases}
    # An export numbers a purchase order's lines in another way than a feed.
    orders = {(_order_of(row.id), row.item) for row in rows}
    keep(
        floor.factory.receipts,
        lambda each: each.id in placed or each.id in latest or (_order_of(each.id), each.item) not in orders,
    )
    keep(book.purchases, lambda each: each.id not in latest)
    suppliers, unknown = {offer.item: offer.supplier for offer in reversed(floor.factory.offers)}, []
    for row in latest.values():
        is_usable = row.item in known.items and row.item not in known.kits and not known.date_fault(row.date)
        purchase = Purchase(id=row.id, material=row.item, date=row.date)
        purchase.supplier = row.supplier or suppliers.get(row.item, "")
        set_ordered_units(purchase, row.quantity if is_usable else 0)
        floor.goods.set_purchase(purchase)
        unknown += [row.id] * bool(row.quantity and not is_usable)
    pass_over("purchases", unknown, "of no stocked item of the factory, or years away")


def _order_of(purchase: str) -> str:
    return purchase.rpartition("/")[0] or purchase


def _set_work_orders(
    book: OrderBook, rows: Sequence[ErpState.OpenWorkOrder], floor: ShopFloor, known: Known
) -> None:
    for row in rows:
        released, is_open = floor.released(row.id), row.quantity and row.item in known.made
        if released and not (is_open and released.item == row.item):
            floor.drop(row.id)
        if is_open:
            given = FactoryPlan.WorkOrder(id=row.id, item=row.item, quantity=row.quantity)
            floor.pass_steps(floor.release(given), row.done_steps)
    book.last_work_order = max(book.last_work_order, highest_number(row.id for row in rows))
    unmade = [row.id for row in rows if row.quantity and row.item not in known.made]
    pass_over("work orders", unmade, "of no item that the factory makes")
