"""What the demo plays: a factory, or a line."""

from collections.abc import Sequence
from typing import NamedTuple

from orderloom.cli.demo import scenario
from orderloom.factory.examples import factory_with_orders
from orderloom.plant.calendar import add_days
from orderloom.v1.events_pb2 import ErpEvent, PlantSetup, Purchase
from orderloom.v1.factory_pb2 import Factory
from orderloom.v1.plant_pb2 import Order

FACTORY_ORDERS = 40


class Story(NamedTuple):
    opening: str
    setup: PlantSetup
    orders: Sequence[Order]
    inquiry: Order | None
    """A customer's question, which is asked before the surprises."""
    surprises: Sequence[tuple[str, ErpEvent]]


def line() -> Story:
    setup, orders = scenario.opening()
    opening = f"The ERP sends a distribution centre and {len(orders)} orders for the next 30 days"
    return Story(opening, setup, orders, None, scenario.surprises(setup.plant, orders))


def factory() -> Story:
    """A maker of pumps and gearboxes that is waiting for its steel."""
    plant, requests = factory_with_orders(FACTORY_ORDERS, 0)
    steel = plant.receipts[0]
    next(item for item in plant.items if item.id == steel.item).stock = 10
    steel.date = add_days(plant.start_date, 1)
    setup = PlantSetup(factory=plant)
    for name in sorted({offer.item for offer in plant.offers}):
        setup.materials.add(id=name, cost_per_delivery=60)
    for name in sorted({offer.supplier for offer in plant.offers}):
        setup.suppliers.add(id=name, disruption_probability=0.02)
    orders = [
        Order(
            id=each.id,
            product=each.product,
            quantity=int(each.quantity),
            requested_date=each.requested_date,
            priority=each.priority,
        )
        for each in requests
    ]
    opening = f"The ERP sends a factory with {len(plant.items)} items, and {len(orders)} orders"
    question = Order(product=orders[0].product, quantity=12, requested_date=add_days(plant.start_date, 14))
    return Story(opening, setup, orders, question, [_breakdown(plant), _late_delivery(steel)])


def _breakdown(plant: Factory) -> tuple[str, ErpEvent]:
    first, last = (add_days(plant.start_date, days) for days in (7, 8))
    downtime = Factory.Period(resource="mill", start=f"{first}T00:00:00", end=f"{last}T24:00:00")
    return f"The mill is down from {first} to {last}", ErpEvent(id="breakdown", set_downtime=downtime)


def _late_delivery(receipt: Factory.Receipt) -> tuple[str, ErpEvent]:
    date = add_days(receipt.date, 5)
    late = Purchase(id=receipt.id, material=receipt.item, decimal_quantity=receipt.quantity, date=date)
    announcement = f"The {receipt.item} of {receipt.id} comes on {date}, and not on {receipt.date}"
    return announcement, ErpEvent(id="late delivery", set_purchase=late)
