"""Generates coordination problems around the plant of Sawik's sections 13.7 and 14.6."""

import itertools
import math
import random

from orderloom.v1.coordination_pb2 import CoordinationProblem

PERIOD_SECONDS = 64_800
ORDERS_PER_PERIOD = 521 / 14
MAX_LOAD = 0.75
MACHINES = [10, 10, 20, 20, 20, 10]
ASSEMBLY_SECONDS = [
    [20, 0, 120, 0, 0, 15],
    [15, 5, 0, 120, 0, 15],
    [20, 5, 0, 0, 100, 15],
    [20, 0, 140, 0, 0, 15],
    [15, 10, 0, 180, 0, 15],
    [15, 0, 0, 0, 80, 10],
    [10, 0, 120, 0, 0, 10],
    [10, 5, 0, 120, 0, 10],
    [15, 0, 0, 0, 100, 10],
    [15, 10, 0, 180, 0, 15],
]
# Lines, start-up seconds, transport periods, and seconds per part.
SUPPLIERS = [
    (12, 10_000, 1, [65, 85, 75, 70, 90, 90, 80, 95, 85, 65]),
    (11, 8000, 2, [60, 80, 70, 75, 95, 80, 75, 90, 80, 60]),
    (10, 9000, 3, [70, 90, 65, 65, 85, 100, 85, 100, 90, 70]),
]


def example(
    size: int, seed: int, *, is_pooled: bool = False, max_load: float = MAX_LOAD
) -> CoordinationProblem:
    """`size` orders of very different sizes. The plant is the book's at 521 orders, and is scaled otherwise.

    Each order has one supplier and lines need start-ups, or else parts are pooled and lines shared.
    Orders shrink where they would load a stage beyond `max_load`, so that the example has a plan.
    """
    rng = random.Random(seed)
    num_periods, num_parts = min(14, 4 + size // 20), min(10, 2 + size // 20)
    scale = size / num_periods / ORDERS_PER_PERIOD
    problem = CoordinationProblem(num_periods=num_periods)
    problem.sourcing = problem.SOURCING_POOLED if is_pooled else problem.SOURCING_PER_ORDER
    for number, machines in enumerate(MACHINES, 1):
        usable_time = round(0.95 * PERIOD_SECONDS * scale * (1 if num_parts == 10 else 1.5))
        problem.stages.add(id=f"stage-{number}", num_machines=machines, usable_time=usable_time)
    for number, seconds in enumerate(ASSEMBLY_SECONDS[:num_parts], 1):
        problem.parts.add(
            id=f"part-{number}", supplier_holding_cost=0.001, transit_holding_cost=0.0015, holding_cost=0.002
        )
        problem.products.add(
            id=f"product-{number}",
            time_per_unit={
                stage.id: time for stage, time in zip(problem.stages, seconds, strict=True) if time
            },
            parts={f"part-{number}": 1},
            holding_cost=0.004,
        )
    _add_suppliers(problem, scale)
    _add_orders(problem, size, min(8309, math.ceil(6500 * scale)), rng)
    _limit_load(problem, max_load)
    return problem


def _add_suppliers(problem: CoordinationProblem, scale: float) -> None:
    for number, (lines, startup_seconds, transport, seconds) in enumerate(SUPPLIERS, 1):
        num_lines = max(2, round(lines * scale))
        stretch = lines * scale / num_lines
        supplier = problem.suppliers.add(
            id=f"supplier-{number}",
            num_lines=num_lines,
            usable_time=round(PERIOD_SECONDS * stretch),
            time_per_unit={part.id: time for part, time in zip(problem.parts, seconds, strict=False)},
            transport_periods=transport,
            head_start_periods=2,
            min_shipment=math.ceil(5000 * scale),
            max_shipment=math.ceil(50_000 * scale),
            shares_lines=problem.sourcing == problem.SOURCING_POOLED,
        )
        if not supplier.shares_lines:
            supplier.startup_time, supplier.shipment_cost = round(startup_seconds * stretch), transport
            for part, time in supplier.time_per_unit.items():
                supplier.startup_costs[part] = round(0.004 * startup_seconds / time, 3)


def _add_orders(problem: CoordinationProblem, size: int, largest: int, rng: random.Random) -> None:
    for number in range(1, size + 1):
        quantity = max(5, min(largest, round(rng.lognormvariate(5.5, 1.2))))
        due_period = rng.randrange(problem.num_periods)
        cost_if_tardy, tardiness_cost = _tardiness_costs(quantity)
        problem.orders.add(
            id=f"SO-{number}",
            product=rng.choice(problem.products).id,
            quantity=quantity,
            ready_period=max(0, due_period - rng.randint(2, 8)),
            due_period=due_period,
            cost_if_tardy=cost_if_tardy,
            tardiness_cost=tardiness_cost,
        )


def _limit_load(problem: CoordinationProblem, max_load: float) -> None:
    """The orders that are ready from any period on must fit into the periods that are left."""
    times = {product.id: product.time_per_unit for product in problem.products}
    for stage, first in itertools.product(problem.stages, reversed(range(problem.num_periods))):
        orders = [o for o in problem.orders if o.ready_period >= first and stage.id in times[o.product]]
        work = sum(order.quantity * times[order.product][stage.id] for order in orders)
        room = max_load * stage.num_machines * stage.usable_time * (problem.num_periods - first)
        for order in orders if work > room else ():
            order.quantity = max(1, int(order.quantity * room / work))
            order.cost_if_tardy, order.tardiness_cost = _tardiness_costs(order.quantity)


def _tardiness_costs(quantity: int) -> tuple[float, float]:
    return round(0.2 * quantity, 2), round(0.02 * quantity, 2)
