"""The measures of a factory's plan, recomputed from the messages alone."""

from collections.abc import Iterator

from orderloom.factory.lots import offers_kept
from orderloom.factory.plans import LinkedPlan, Operation
from orderloom.factory.stock import Movement
from orderloom.factory.times import DAY
from orderloom.v1.factory_plan_pb2 import FactoryPlanMeasures


def measure(plan: LinkedPlan, moves: dict[str, list[Movement]]) -> FactoryPlanMeasures:
    answers = list(_priorities_and_delays(plan))
    delays = [(priority, delay) for priority, delay in answers if delay]
    return FactoryPlanMeasures(
        rejected_orders=sum(priority for priority, delay in answers if delay is None),
        delayed_orders=sum(priority for priority, _ in delays),
        total_delay=sum(priority * delay for priority, delay in delays),
        max_delay=max((delay for _, delay in delays), default=0),
        makespan=max((work_order.output_time for work_order in plan.work_orders.values()), default=0),
        setup_seconds=_setup_seconds(plan),
        purchase_cost=_purchase_cost(plan),
        average_stock=_average_stock(plan, moves),
        safety_shortfall=_safety_shortfall(plan, moves),
        second_choices=_second_choices(plan),
        moved_operations=_moved_operations(plan),
    )


def _priorities_and_delays(plan: LinkedPlan) -> Iterator[tuple[int, int | None]]:
    """For each request. A rejected one has no delay."""
    day = plan.horizon.day
    for name, order in plan.orders.items():
        if not order.promised_date:
            date = plan.promises[name].promised_date
            yield max(1, order.priority), max(0, day(date) - day(order.requested_date)) if date else None


def _setup_seconds(plan: LinkedPlan) -> float:
    changeovers = sum(seconds for _, _, _, seconds in plan.changeovers)
    return changeovers + sum(operation.setup_seconds for operation in plan.operations)


def _purchase_cost(plan: LinkedPlan) -> float:
    cost = 0.0
    for row in plan.purchases:
        days = plan.horizon.day(row.date) - plan.horizon.today
        if offers := offers_kept(plan.bills.offers[row.item], row.supplier, row.quantity, days):
            cost += row.quantity * offers[0].unit_price
    return cost


def _average_stock(plan: LinkedPlan, moves: dict[str, list[Movement]]) -> float:
    now, end = plan.horizon.now, plan.horizon.end
    total = 0.0
    for item, own in moves.items():
        unit_seconds = 0.0
        for time, _, units, cause in own:
            since = cause.work_order.output_time if type(cause) is Operation else time
            if since < end:
                unit_seconds += units * (end - since)
        total += plan.bills.unit_values[item] * unit_seconds
    return max(0.0, total / (end - now))


def _safety_shortfall(plan: LinkedPlan, moves: dict[str, list[Movement]]) -> float:
    end = plan.horizon.end
    unit_seconds = 0.0
    for name, item in plan.bills.items.items():
        if missing := item.safety_stock:
            since = plan.horizon.now
            for time, _, units, _ in moves.get(name, ()):
                until = min(max(since, time), end)
                unit_seconds += max(0.0, missing) * (until - since)
                since, missing = until, missing - units
            unit_seconds += max(0.0, missing) * (end - since)
    return unit_seconds / DAY


def _second_choices(plan: LinkedPlan) -> int:
    made = sum(each.routing.rank for each in plan.work_orders.values() if not each.released)
    return made + sum(plan.bills.buying_rank(purchase.item) for purchase in plan.purchases)


def _moved_operations(plan: LinkedPlan) -> int:
    if not plan.problem.previous_operations:
        return 0
    planned = {(each.work_order.id, each.step.id, each.units, each.start) for each in plan.operations}
    return sum(
        (row.work_order, row.step, tuple(row.resources[:]), plan.master.seconds(row.start)) not in planned
        for row in plan.problem.previous_operations
    )
