"""Takes over what the later services improve, if the checker passes it against the book as it is now."""

from collections.abc import Iterator

from google.protobuf.message import Message

from orderloom.live.factory_book import problem_of, units_in, with_operations, with_promises, work_of
from orderloom.live.factory_solving import PLAN_OBJECTIVE, highest_number, is_improvement, solve, violations
from orderloom.order_acceptance.factory.quoting import LITTLE_CHURN, work_for
from orderloom.runtime.handling import Context
from orderloom.v1.factory_plan_pb2 import FactoryPlan
from orderloom.v1.pipeline_pb2 import MachineSchedule, OrderBook, ProductionPlan, SupplyPlan


def improved(book: OrderBook, result: Message, context: Context) -> FactoryPlan | None:
    """The plan in force with a result in it. None if that is no change, or does not hold."""
    if isinstance(result, ProductionPlan):
        return _with_lots(book, result, context) if result.HasField("factory_plan") else None
    if isinstance(result, SupplyPlan):
        return _with_purchases(book, result) if result.purchases else None
    if isinstance(result, MachineSchedule) and result.resequenced_operations:
        return _if_it_holds(book, with_operations(book.factory_plan, result.resequenced_operations))
    return None


def _if_it_holds(book: OrderBook, plan: FactoryPlan) -> FactoryPlan | None:
    problem = problem_of(book, book.factory_plan)
    return None if plan == book.factory_plan or violations(problem, with_promises(plan, problem)) else plan


def _with_lots(book: OrderBook, result: ProductionPlan, context: Context) -> FactoryPlan | None:
    """What has come since is planned into the improved plan, which must then still be the better one."""
    plan = work_of(result.factory_plan)
    if result.book.version == book.version:
        return _if_it_holds(book, plan)
    if not result.factory_plan.measures.moved_operations:
        return None
    problem = problem_of(book, book.factory_plan)
    own = with_promises(book.factory_plan, problem)
    problem.ClearField("previous_operations")
    problem.previous_operations.extend(_still_to_do(result, book, {row.work_order for row in problem.pinned}))
    problem.objective.append(LITTLE_CHURN)
    if (merged := solve(problem, book, context, work_for(1, context))) is None:
        return None
    problem.ClearField("previous_operations")
    problem.ClearField("objective")
    problem.objective.extend(book.setup.factory_objective or PLAN_OBJECTIVE)
    return merged.factory_plan if is_improvement(problem, merged.factory_plan, own) else None


def _still_to_do(
    result: ProductionPlan, book: OrderBook, pinned: set[str]
) -> Iterator[FactoryPlan.Operation]:
    """An improved plan's operations, less those done since and those whose new id was taken meanwhile."""
    taken = pinned | {each.id for each in book.setup.factory.released_work_orders}
    open_steps = {(row.work_order, row.step) for row in book.factory_plan.operations}
    for row in result.factory_plan.operations:
        is_new = highest_number([row.work_order]) > result.book.last_work_order
        if row.work_order not in taken if is_new else (row.work_order, row.step) in open_steps:
            yield row


def _with_purchases(book: OrderBook, supplies: SupplyPlan) -> FactoryPlan | None:
    """Items whose needs have grown since keep the purchases that they have."""
    own, problem = book.factory_plan, problem_of(book, FactoryPlan())
    offered = [
        FactoryPlan.Purchase(item=row.material, supplier=row.supplier, quantity=units_in(row), date=row.date)
        for row in supplies.purchases
    ]
    plan = FactoryPlan(work_orders=own.work_orders, operations=own.operations, purchases=offered)
    if not (broken := violations(problem, with_promises(plan, problem))):
        return plan
    blamed = {name for violation in broken for name in violation.ids}
    plan.ClearField("purchases")
    plan.purchases.extend(row for row in offered if row.item not in blamed)
    plan.purchases.extend(row for row in own.purchases if row.item in blamed)
    return _if_it_holds(book, plan)
