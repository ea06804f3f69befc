"""Improves a factory's plan over its horizon: fewer setups by merging lots, less stock, little churn."""

from orderloom.aggregate_scheduling.factory_changes import work_orders_to_revise
from orderloom.factory.measures import measure
from orderloom.factory.stock import movements
from orderloom.live.factory_book import linked_plan, window_end
from orderloom.live.factory_solving import PLAN_OBJECTIVE, solve
from orderloom.live.near_work import end_of_near_work
from orderloom.live.proposals import Improvement
from orderloom.runtime.handling import Context
from orderloom.v1.pipeline_pb2 import ProductionPlan


def improve(plan: ProductionPlan, previous: ProductionPlan, context: Context) -> None:
    """Publish the plan in force, and beside it a proposal for what has changed since the previous one."""
    book = plan.book
    in_force = linked_plan(book, book.factory_plan, context)
    book.ClearField("factory_plan")
    plan.factory_plan.CopyFrom(in_force.message)
    plan.factory_plan.measures.CopyFrom(measure(in_force, movements(in_force)))

    end = window_end(in_force.message, context.settings.schedule_days)
    due = {row.work_order for row in in_force.message.operations if row.start < end}
    due -= {each.id for each in in_force.problem.factory.released_work_orders}
    plan.work_orders_to_release.extend(each for each in in_force.message.work_orders if each.id in due)

    if (free := work_orders_to_revise(book, in_force, previous, context)) is None:
        return
    improvement = Improvement(in_force, end_of_near_work(in_force))
    improvement.pin(row for row in improvement.start.operations if row.work_order not in free)
    improvement.problem.objective.extend(book.setup.factory_objective or PLAN_OBJECTIVE)
    if result := solve(improvement.problem, book, context, context.settings.plan_work, improvement.start):
        plan.summary.CopyFrom(result.summary)
        if proposal := improvement.proposal(result.factory_plan):
            improvement.add_purchases(proposal, result.factory_plan)
            if improvement.measures_with(proposal):
                plan.proposal.CopyFrom(proposal)
