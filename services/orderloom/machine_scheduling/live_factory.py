"""Lists each unit's work on a factory's next days, and proposes a sequence with fewer changeovers."""

from collections import defaultdict

from orderloom.factory.plans import LinkedPlan
from orderloom.factory.times import ROUNDING
from orderloom.live.factory_book import linked_plan, now_of, window_end, with_operations
from orderloom.live.factory_needs import net_needs
from orderloom.live.factory_solving import KIND, solve
from orderloom.live.proposals import Improvement
from orderloom.runtime.handling import Context
from orderloom.solving.verdict import judge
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
    improvement, given = Improvement(in_force), in_force.message
    improvement.pin(row for row in given.operations if not first <= row.start < end)
    _fix_lots_and_goods(improvement, in_force)
    improvement.problem.objective.add(setup_seconds=1)
    improvement.problem.objective.add(moved_operations=1)
    result = solve(improvement.problem, plan.book, context, context.settings.plan_work, improvement.start)
    if result is None or len(result.factory_plan.work_orders) != len(given.work_orders):
        return
    found = with_operations(given, result.factory_plan.operations)
    measures, findings = judge(KIND, in_force.problem, found)
    saved = 0 if findings.violations else plan.factory_plan.measures.setup_seconds - measures.setup_seconds
    if saved > ROUNDING and (proposal := improvement.proposal(found)):
        schedule.proposal.CopyFrom(proposal)
        schedule.setup_seconds_saved = saved


def _fix_lots_and_goods(improvement: Improvement, in_force: LinkedPlan) -> None:
    """Goods come only when the plan in force needs them, so whatever is bought for that will do."""
    factory = improvement.problem.factory
    released = {each.id for each in factory.released_work_orders}
    for each in in_force.message.work_orders:
        if each.id not in released:
            factory.released_work_orders.add(
                id=each.id, item=each.item, quantity=each.quantity, routing=each.routing
            )
    del factory.receipts[len(in_force.problem.factory.receipts) :]
    for item, needs in net_needs(in_force).items():
        for day, units in needs.items():
            name = f"needed-{len(factory.receipts)}"
            factory.receipts.add(id=name, item=item, quantity=units, date=in_force.horizon.date(day))
    factory.ClearField("offers")
    improvement.start.ClearField("purchases")
    for row in factory.items:
        row.safety_stock, row.prefers_buying = 0, False
