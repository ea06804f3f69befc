"""Improves a factory's plan over its horizon: fewer setups by merging lots, less stock, little churn."""

from orderloom.live.factory_book import problem_of, window_end, with_promises
from orderloom.live.factory_solving import KIND, PLAN_OBJECTIVE, solve
from orderloom.runtime.handling import Context
from orderloom.solving.verdict import judge
from orderloom.v1.pipeline_pb2 import ProductionPlan


def improve(plan: ProductionPlan, previous: ProductionPlan, context: Context) -> None:
    book = plan.book
    problem = problem_of(book, book.factory_plan)
    problem.objective.extend(book.setup.factory_objective or PLAN_OBJECTIVE)
    found = with_promises(book.factory_plan, problem)
    book.ClearField("factory_plan")
    if result := solve(problem, book, context, context.settings.plan_work, found):
        found = result.factory_plan
        plan.summary.CopyFrom(result.summary)
    else:
        found.measures.CopyFrom(judge(KIND, problem, found)[0])
    plan.factory_plan.CopyFrom(found)

    end = window_end(found, context.settings.schedule_days)
    due = {row.work_order for row in found.operations if row.start < end}
    due -= {each.id for each in problem.factory.released_work_orders}
    plan.work_orders_to_release.extend(each for each in found.work_orders if each.id in due)
