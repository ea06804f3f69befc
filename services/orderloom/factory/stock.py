"""What a plan puts into stock and takes out of it."""

from collections import defaultdict
from collections.abc import Iterable
from operator import itemgetter

from orderloom.factory.plans import LinkedPlan, MasterData, Operation, WorkOrder
from orderloom.factory.times import DAY
from orderloom.v1.factory_pb2 import Factory, FactoryOrder
from orderloom.v1.factory_plan_pb2 import FactoryPlan

# What happens at one instant, in its order.
ON_HAND, OUTPUT, SHIPMENT, ARRIVAL, USE = range(5)

Supply = WorkOrder | FactoryPlan.Purchase | Factory.Receipt | None
"""None is the stock on hand."""
Demand = Operation | FactoryOrder
Movement = tuple[int, int, float, Supply | Demand]
"""Its time, its kind, the units that it adds (below 0 if it takes them), and what causes it."""


def movements(plan: LinkedPlan) -> dict[str, list[Movement]]:
    """By item, in the order in which they happen."""
    moves = movements_of(
        plan.master,
        [*plan.problem.factory.receipts, *plan.purchases],
        plan.work_orders.values(),
        [(plan.orders[name], time) for name, time in plan.leaving_times.items()],
    )
    for name, item in plan.bills.items.items():
        if stock := item.stock:
            moves[name].append((plan.horizon.now, ON_HAND, stock, None))
    for own in moves.values():
        own.sort(key=itemgetter(0, 1))
    return dict(moves)


def movements_of(
    master: MasterData,
    deliveries: Iterable[Factory.Receipt | FactoryPlan.Purchase],
    work_orders: Iterable[WorkOrder],
    leaving_times: Iterable[tuple[FactoryOrder, int]],
) -> defaultdict[str, list[Movement]]:
    """By item, in no order."""
    bills, horizon = master.bills, master.horizon
    moves: defaultdict[str, list[Movement]] = defaultdict(list)
    for row in deliveries:
        moves[row.item].append((max(horizon.now, horizon.day(row.date) * DAY), ARRIVAL, row.quantity, row))
    for work_order in work_orders:
        name, quantity = work_order.item, work_order.quantity
        moves[name].append((work_order.output_time, OUTPUT, quantity * bills.yield_rate(name), work_order))
        for operation in work_order.operations:
            if operation.step.takes and not operation.is_running:
                for component, units in operation.step.takes.items():
                    moves[component].append((operation.start, USE, -units * quantity, operation))
    for order, time in leaving_times:
        for content, units in bills.contents(order.product).items():
            moves[content].append((time, SHIPMENT, -units * order.quantity, order))
    return moves


def rounding_of(moves: list[Movement]) -> float:
    """By how many units an item's stock may be off because doubles are not exact."""
    return rounding_for(sum(move[2] for move in moves if move[2] > 0))


def rounding_for(units_supplied: float) -> float:
    return 1e-6 + 1e-9 * units_supplied
