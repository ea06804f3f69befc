"""Which supply serves which order, and why requests are late."""

from orderloom.order_acceptance.quote.explanation import headline
from orderloom.v1.factory_plan_pb2 import FactoryPlan, FactoryPlanProblem

__all__ = ["explain", "headline"]


def explain(problem: FactoryPlanProblem, plan: FactoryPlan) -> None:
    work_orders = {row.id: row for row in plan.work_orders}
    for operation in plan.operations:
        own = work_orders[operation.work_order]
        operation.item, operation.quantity, operation.routing = own.item, own.quantity, own.routing
