"""Resequences a factory's next days for fewer changeovers, and lists each unit's work."""

import copy
from collections import defaultdict

from orderloom.factory.plans import LinkedPlan
from orderloom.live.factory_book import problem_of, window_end, with_operations
from orderloom.live.factory_needs import net_needs
from orderloom.live.factory_solving import KIND, solve
from orderloom.runtime.handling import Context
from orderloom.solving.verdict import judge
from orderloom.v1.factory_plan_pb2 import FactoryPlan, FactoryPlanProblem
from orderloom.v1.pipeline_pb2 import MachineSchedule, ProductionPlan


def schedule_days(schedule: MachineSchedule, plan: ProductionPlan, context: Context) -> None:
    given, end = plan.factory_plan, window_end(plan.factory_plan, context.settings.schedule_days)
    problem = problem_of(plan.book, given)
    found = _resequenced(problem, plan, end, context) if problem.factory.changeovers and end else given
    if found is not given:
        measures, findings = judge(KIND, problem, found)
        if findings.violations or measures.setup_seconds >= given.measures.setup_seconds:
            found = given
        else:
            schedule.setup_seconds_saved = given.measures.setup_seconds - measures.setup_seconds
            pairs = zip(found.operations, given.operations, strict=True)
            schedule.resequenced_operations.extend(row for row, old in pairs if row != old)

    by_unit = defaultdict(list)
    for row in sorted(found.operations, key=lambda row: (row.start, row.end)):
        if row.start < end:
            for unit in row.resources or [""]:
                by_unit[unit].append(row)
    for unit, rows in sorted(by_unit.items()):
        schedule.dispatch_lists.add(resource=unit, operations=rows)


def _resequenced(whole: FactoryPlanProblem, plan: ProductionPlan, end: str, context: Context) -> FactoryPlan:
    """The lots and the later days stay as they are, and goods come only when the plan needs them."""
    given, problem = plan.factory_plan, copy.deepcopy(whole)
    factory, linked = problem.factory, LinkedPlan(whole, given)
    released = {each.id for each in factory.released_work_orders}
    for each in given.work_orders:
        if each.id not in released:
            factory.released_work_orders.add(
                id=each.id, item=each.item, quantity=each.quantity, routing=each.routing
            )
    for number, receipt in enumerate(factory.receipts):
        receipt.id = f"placed-{number}"
    for item, needs in net_needs(linked).items():
        for day, units in needs.items():
            name = f"needed-{len(factory.receipts)}"
            factory.receipts.add(id=name, item=item, quantity=units, date=linked.horizon.date(day))
    factory.ClearField("offers")
    for row in factory.items:
        row.safety_stock, row.prefers_buying = 0, False

    pinned = {(row.work_order, row.step) for row in problem.pinned}
    problem.pinned.extend(
        row for row in given.operations if row.start >= end and (row.work_order, row.step) not in pinned
    )
    problem.objective.add(setup_seconds=1)
    problem.objective.add(moved_operations=1)
    start = FactoryPlan(promises=given.promises, work_orders=given.work_orders, operations=given.operations)
    result = solve(problem, plan.book, context, context.settings.plan_work, start)
    if result is None or len(result.factory_plan.work_orders) != len(given.work_orders):
        return given
    return with_operations(given, result.factory_plan.operations)
