"""Lists each unit's work on a factory's next days, and proposes a sequence with fewer changeovers."""

from collections import defaultdict

from orderloom.factory.plans import LinkedPlan
from orderloom.factory.times import ROUNDING
from orderloom.live.factory_book import linked_plan, now_of, window_end
from orderloom.live.factory_needs import net_needs
from orderloom.live.factory_solving import solve
from orderloom.live.near_work import end_of_near_work
from orderloom.live.proposals import Improvement
from orderloom.runtime.handling import Context
from orderloom.v1.factory_plan_pb2 import FactoryPlan
from orderloom.v1.pipeline_pb2 import MachineSchedule, ProductionPlan


def schedule_days(
    schedule: MachineSchedule, plan: ProductionPlan, previous: MachineSchedule, context: Context
) -> None:
    factory, end = plan.book.setup.factory, window_end(plan.factory_plan, context.settings.schedule_days)
    rows = [row for row in plan.factory_plan.operations if row.start < end]
    by_unit = defaultdict(list)
    for row in sorted(rows, key=lambda row: (row.start, row.end)):
        for unit in row.resources or [""]:
            by_unit[unit].append(row)
    for unit, own in sorted(by_unit.items()):
        schedule.dispatch_lists.add(resource=unit, operations=own)

    settled = _settled(previous)
    # A running operation starts now, and cannot be moved.
    running = {each.id for each in factory.released_work_orders if each.HasField("remaining_seconds")}
    waiting = [row for row in rows if not (row.work_order in running and row.start == now_of(factory))]
    if first_change := min((row.start for row in waiting if row != settled.get(_key(row))), default=""):
        if factory.changeovers:
            _propose(schedule, plan, first_change[:10], end, context)
    else:
        schedule.setup_seconds_saved = previous.setup_seconds_saved


def _key(row: FactoryPlan.Operation) -> tuple[str, str]:
    return row.work_order, row.step


def _settled(schedule: MachineSchedule) -> dict[tuple[str, str], FactoryPlan.Operation]:
    """The sequence that an earlier schedule held to be the best."""
    listed = [row for each in schedule.dispatch_lists for row in each.operations]
    return {_key(row): row for row in (*listed, *schedule.proposal.operations)}


def _propose(schedule: MachineSchedule, plan: ProductionPlan, first: str, end: str, context: Context) -> None:
    """The days before the first and those from the end on stay as they are."""
    in_force = linked_plan(plan.book, plan.factory_plan, context)
    if not any(first <= in_force.horizon.time(each.start) < end for _, _, each, _ in in_force.changeovers):
        return
    cut = end_of_near_work(in_force)
    improvement = Improvement(in_force, cut and max(cut, in_force.horizon.seconds(end)))
    given = improvement.start
    improvement.pin(row for row in given.operations if not first <= row.start < end)
    _fix_lots_and_goods(improvement)
    improvement.problem.objective.add(setup_seconds=1)
    improvement.problem.objective.add(moved_operations=1)
    result = solve(improvement.problem, plan.book, context, context.settings.plan_work, given)
    if result is None or len(result.factory_plan.work_orders) != len(given.work_orders):
        return
    proposal = improvement.proposal(result.factory_plan)
    if proposal and (measures := improvement.measures_with(proposal)):
        saved = plan.factory_plan.measures.setup_seconds - measures.setup_seconds
        if saved > ROUNDING:
            schedule.proposal.CopyFrom(proposal)
            schedule.setup_seconds_saved = saved


def _fix_lots_and_goods(improvement: Improvement) -> None:
    """Goods come only when the plan in force needs them, so whatever is bought for that will do."""
    factory, given = improvement.problem.factory, improvement.start
    del factory.receipts[len(factory.receipts) - len(improvement.due_today) :]
    given.ClearField("purchases")
    linked = LinkedPlan(improvement.problem, given)
    for item, needs in net_needs(linked).items():
        for day, units in needs.items():
            name = f"needed-{len(factory.receipts)}"
            factory.receipts.add(id=name, item=item, quantity=units, date=linked.horizon.date(day))
    released = {each.id for each in factory.released_work_orders}
    for each in given.work_orders:
        if each.id not in released:
            factory.released_work_orders.add(
                id=each.id, item=each.item, quantity=each.quantity, routing=each.routing
            )
    factory.ClearField("offers")
    for row in factory.items:
        row.safety_stock, row.prefers_buying = 0, False
