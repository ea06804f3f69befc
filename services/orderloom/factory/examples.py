"""An invented maker of pumps and gearboxes, of any size.

A product is assembled from a welded frame, machined parts and a kit of fasteners, then painted and packed.
"""

import datetime
import math
import random
from collections import Counter

from orderloom.factory.bills import Bills, work_seconds
from orderloom.v1.factory_pb2 import Factory, FactoryOrder
from orderloom.v1.factory_plan_pb2 import FactoryPlanProblem

START = datetime.date(2027, 1, 4)
BOTTLENECK_LOAD = 0.85
# Up to this many orders, the factory is a workshop that an exact model can take.
WORKSHOP_ORDERS = 5
ORDERS_PER_PLANT = 400
HOUR = 3600
WEEKDAYS = range(1, 6)
COLOURS = "blue", "grey", "red"
METALS = "steel", "bronze"
# The calendar of each kind of resource, and the hours for which each calendar is open in a week.
CALENDARS = {
    **dict.fromkeys(("saw", "lathe", "mill", "machinist", "oven"), "two shifts"),
    **dict.fromkeys(("welder", "bench", "booth", "packer"), "days"),
}
WEEKLY_HOURS = {"days": 40, "two shifts": 80}


def example_problem(size: int, seed: int) -> FactoryPlanProblem:
    factory, orders = factory_with_orders(size, seed)
    return FactoryPlanProblem(factory=factory, orders=orders)


def factory_with_orders(size: int, seed: int) -> tuple[Factory, list[FactoryOrder]]:
    """A factory, and `size` requests that keep its bottlenecks busy."""
    rng = random.Random(seed)
    if size <= WORKSHOP_ORDERS:
        return _workshop(size, rng)
    num_days = min(250, round(12 + 3 * math.sqrt(size)))
    factory = Factory(start_date=_date(0), end_date=_date(num_days * 3 // 2 + 45), shipping_days=1)
    _add_calendars(factory)
    _add_materials(factory, size)
    # A large factory has several halls, each with its own products and machines.
    num_halls = math.ceil(size / ORDERS_PER_PLANT / 2)
    halls = [f" {idx + 1}" if num_halls > 1 else "" for idx in range(num_halls)]
    products = [
        product
        for hall in halls
        for product in _add_products(factory, hall, 2 + size // num_halls // 12, rng)
    ]
    orders = _orders(products, size, num_days, rng)
    _add_resources(factory, halls, orders, num_days)
    _add_work_under_way(factory, halls[0])
    return factory, orders


def _date(day: int) -> str:
    return (START + datetime.timedelta(day)).isoformat()


def _add_calendars(factory: Factory) -> None:
    for name, start, end in ("days", "07:00", "15:00"), ("two shifts", "06:00", "22:00"):
        calendar = factory.calendars.add(id=name, holidays=["2027-03-26", "2027-03-29"])
        calendar.shifts.add(weekdays=WEEKDAYS, start=start, end=end)


def _workshop(size: int, rng: random.Random) -> tuple[Factory, list[FactoryOrder]]:
    factory = Factory(start_date=_date(0), end_date=_date(20))
    _add_calendars(factory)
    factory.resources.add(id="lathe", calendar="two shifts")
    factory.resources.add(id="bench", calendar="days")
    factory.changeovers.add(resource="lathe", seconds=HOUR)
    factory.items.add(id="bar", stock=4)
    factory.offers.add(item="bar", supplier="Steelworks", lead_days=2, unit_price=12, multiple=2)
    for product, part in ("pump", "impeller"), ("gearbox", "shaft"):
        factory.items.extend([Factory.Item(id=product), Factory.Item(id=part)])
        turning, fitting = (rng.randint(2, 4) * HOUR for _ in range(2))
        factory.steps.add(item=part, id="turn", needs=["lathe"], setup_seconds=HOUR, seconds_per_unit=turning)
        factory.steps.add(item=product, id="assemble", needs=["bench"], seconds_per_unit=fitting)
        factory.steps.add(item=product, id="test", needs=["bench"], setup_seconds=HOUR, wait_seconds=4 * HOUR)
        factory.components.add(item=part, component="bar", quantity=1)
        factory.components.add(item=product, component=part, quantity=1)
    return factory, [
        FactoryOrder(
            id=f"SO-{idx + 1}",
            product=("pump", "gearbox")[idx % 2],
            quantity=rng.randint(2, 4),
            requested_date=_date(rng.randint(2, 3 + idx)),
        )
        for idx in range(size)
    ]


def _add_materials(factory: Factory, size: int) -> None:
    materials = (
        ("steel bar", 7, 9),
        ("bronze bar", 10, 30),
        ("plate", 5, 25),
        ("bolt", 3, 0.2),
        ("seal", 6, 1.5),
    )
    plenty = 10 * round(3 * math.sqrt(size) + size / 10)
    for name, lead_days, price in materials:
        factory.items.add(id=name, stock=plenty * (8 if name == "bolt" else 1))
        supplier = "Fastener Supply" if price < 2 else "Metal Trade"
        factory.offers.add(item=name, supplier=supplier, lead_days=lead_days, unit_price=price, multiple=10)
    factory.items[-1].safety_stock = 20
    factory.offers.add(
        item="bronze bar", supplier="Express Metals", lead_days=3, unit_price=42, max_quantity=200
    )
    factory.receipts.add(id="PO-1", item="steel bar", quantity=plenty, date=_date(3))
    factory.items.add(id="fastener kit")
    factory.components.add(item="fastener kit", component="bolt", quantity=8, scrap_rate=0.02)
    factory.components.add(item="fastener kit", component="seal", quantity=1)


def _add_products(factory: Factory, hall: str, count: int, rng: random.Random) -> list[str]:
    parts = [_add_part(factory, hall, rng) for _ in range(count * 2)]
    products = []
    for _ in range(count):
        number = len(factory.items)
        name, frame = f"{rng.choice(('pump', 'gearbox'))} {number}", f"frame {number}"
        factory.items.add(id=name, family=rng.choice(COLOURS))
        factory.items.add(id=frame, family="steel")
        _add_step(factory, frame, "cut", [f"saw{hall}"], 10, rng.uniform(2, 6))
        _add_step(factory, frame, "weld", [f"welder{hall}"], 20, rng.uniform(8, 20))
        _add_step(factory, name, "assemble", [f"bench{hall}"], 15, rng.uniform(10, 30))
        _add_step(factory, name, "paint", [f"booth{hall}"], 10, rng.uniform(4, 10)).wait_seconds = 8 * HOUR
        _add_step(factory, name, "pack", [f"packer{hall}"], 5, rng.uniform(2, 5))
        factory.components.add(item=frame, component="plate", quantity=rng.choice((0.25, 0.5, 1)))
        for component in frame, "fastener kit", *rng.sample(parts, 3):
            factory.components.add(
                item=name, component=component, quantity=rng.choice((1, 1, 2)) if component in parts else 1
            )
        products.append(name)
    return products


def _add_part(factory: Factory, hall: str, rng: random.Random) -> str:
    name = f"{rng.choice(('shaft', 'gear', 'impeller', 'flange', 'housing'))} {len(factory.items)}"
    metal, variant = rng.choices(METALS, (3, 1))[0], rng.random()
    item = factory.items.add(id=name, family=metal, stock=rng.choice((0, 0, 0, 10, 25)))
    factory.components.add(item=name, component=f"{metal} bar", quantity=rng.choice((0.1, 0.25, 0.5)))
    _add_step(factory, name, "cut", [f"saw{hall}"], 10, rng.uniform(0.5, 2))
    turning = _add_step(factory, name, "turn", [f"turning{hall}"], 30, rng.uniform(3, 9))
    _add_step(factory, name, "mill", [f"mill{hall}", f"machinist{hall}"], 30, rng.uniform(2, 8))
    if variant < 0.25:
        factory.steps.add(
            item=name,
            id="harden",
            needs=[f"oven{hall}"],
            batch_size=50,
            seconds_per_batch=3 * HOUR,
            wait_seconds=2 * HOUR,
        )
    elif variant < 0.35:
        factory.steps.add(item=name, id="coat outside", wait_seconds=72 * HOUR)
    elif variant < 0.5:
        item.min_quantity, item.multiple, item.max_quantity = 20, 5, 200
    elif variant < 0.6:
        item.yield_rate = 0.95
    elif variant < 0.7:
        factory.offers.add(
            item=name, supplier="Contract Machining", lead_days=14, unit_price=60, min_quantity=10
        )
    elif variant < 0.8:
        minutes = 3 * turning.seconds_per_unit / 60
        _add_step(factory, name, "mill from solid", [f"mill{hall}"], 45, minutes).routing = "without lathe"
    return name


def _add_step(
    factory: Factory, item: str, name: str, needs: list[str], setup_minutes: int, unit_minutes: float
) -> Factory.Step:
    return factory.steps.add(
        item=item,
        id=name,
        needs=needs,
        setup_seconds=setup_minutes * 60,
        seconds_per_unit=round(unit_minutes * 6) * 10,
    )


def _orders(products: list[str], size: int, num_days: int, rng: random.Random) -> list[FactoryOrder]:
    orders: list[FactoryOrder] = []
    for idx, day in enumerate(sorted(rng.randint(4, num_days + 4) for _ in range(size))):
        weekday = day % 7
        order = FactoryOrder(
            id=f"SO-{idx + 1}",
            product=rng.choice(products),
            quantity=rng.choice((2, 5, 5, 10, 10, 15, 20, 40)),
            requested_date=_date(day - max(0, weekday - 4)),
        )
        variant = rng.random()
        if variant < 0.1:
            order.priority = 3
        elif variant < 0.15:
            order.max_delay = 21
        elif variant < 0.2:
            order.shipping_days = 3
        elif variant < 0.25 and orders and not orders[-1].sales_order:
            order.sales_order = orders[-1].sales_order = orders[-1].id
            order.requested_date = orders[-1].requested_date
        orders.append(order)
    return orders


def _add_resources(factory: Factory, halls: list[str], orders: list[FactoryOrder], num_days: int) -> None:
    """Give each kind the units that its work needs. Mills and benches get a bottleneck's pace."""
    seconds = _work_by_need(factory, orders)
    for hall in halls:
        loads = {
            kind: seconds[f"{'turning' if kind == 'lathe' else kind}{hall}"]
            / (WEEKLY_HOURS[calendar] * HOUR * num_days / 7)
            for kind, calendar in CALENDARS.items()
        }
        for kind, load in loads.items():
            resource = factory.resources.add(id=f"{kind}{hall}", calendar=CALENDARS[kind])
            resource.count = max(1, math.ceil(load / BOTTLENECK_LOAD))
            if kind in ("mill", "bench"):
                resource.count = max(1, round(load / BOTTLENECK_LOAD))
                resource.speed = max(0.5, round(load / resource.count / BOTTLENECK_LOAD, 2))
            if kind == "lathe":
                resource.groups.append(f"turning{hall}")
        num_mills = next(each.count for each in reversed(factory.resources) if each.id == f"mill{hall}")
        next(each for each in reversed(factory.resources) if each.id == f"machinist{hall}").count = num_mills
        factory.resources.add(id=f"old lathe{hall}", calendar="days", groups=[f"turning{hall}"], speed=0.7)
        factory.changeovers.add(resource=f"booth{hall}", seconds=900)
        factory.changeovers.add(resource=f"booth{hall}", from_family="red", seconds=1800)
        factory.changeovers.add(resource=f"turning{hall}", seconds=600)


def _work_by_need(factory: Factory, orders: list[FactoryOrder]) -> Counter[str]:
    """The seconds of work if each order is made alone."""
    bills = Bills(factory)
    seconds: Counter[str] = Counter()
    lots = Counter((order.product, order.quantity) for order in orders)
    while lots:
        (item, quantity), count = lots.popitem()
        for step in bills.routings[item][0].steps if bills.routings[item] else ():
            for need in step.ways[0].needs:
                seconds[need] += count * work_seconds(step.ways[0], quantity, 1)
            lots.update({(component, units * quantity): count for component, units in step.takes.items()})
    return seconds


def _add_work_under_way(factory: Factory, hall: str) -> None:
    part = factory.steps[0].item
    factory.now = f"{_date(0)}T06:00:00"
    factory.released_work_orders.add(id="R-1", item=part, quantity=20, last_done_step="turn")
    factory.released_work_orders.add(
        id="R-2",
        item=part,
        quantity=10,
        last_done_step="cut",
        running_on=[f"old lathe{hall}"],
        remaining_seconds=1800,
    )
    factory.setups.add(
        resource=f"booth{hall}", family=next(i.family for i in factory.items if i.family in COLOURS)
    )
    factory.downtimes.add(resource=f"saw{hall}", start=f"{_date(9)}T06:00:00", end=f"{_date(9)}T14:00:00")
    factory.extra_shifts.add(
        resource=f"bench{hall}", start=f"{_date(12)}T07:00:00", end=f"{_date(12)}T13:00:00"
    )
    if all(item.family != "red" for item in factory.items):
        kept = [row for row in factory.changeovers if not row.from_family]
        factory.ClearField("changeovers")
        factory.changeovers.extend(kept)
