"""Solving and checking a live factory's plans. Nothing is explained unless a caller asks."""

import re
from collections.abc import Callable, Iterable

from orderloom.factory.book_validation import validate
from orderloom.factory.checker import check
from orderloom.factory.examples import example_problem
from orderloom.live.factory_book import WORK_PER_OPERATION
from orderloom.runtime.handling import Context
from orderloom.solving.kind import ProblemKind
from orderloom.solving.objective import is_better
from orderloom.solving.promises import count_answers
from orderloom.solving.verdict import judge
from orderloom.v1.factory_plan_pb2 import FactoryPlan, FactoryPlanMeasures, FactoryPlanProblem
from orderloom.v1.pipeline_pb2 import OrderBook
from orderloom.v1.problem_pb2 import Result
from orderloom.v1.solving_pb2 import METHOD_SEARCH, Violation

# Over the whole horizon: the preferred sources, full safety stocks, then setups and stock for little churn.
PLAN_OBJECTIVE = (
    FactoryPlanMeasures(second_choices=1),
    FactoryPlanMeasures(safety_shortfall=1),
    FactoryPlanMeasures(setup_seconds=0.01, average_stock=1, purchase_cost=1, moved_operations=1),
)
OPERATIONS_PER_ORDER = 10
_NUMBERED = re.compile(r"WO-([0-9]{1,15})")


class _LiveKind(ProblemKind):
    """`factory_plan` without the service that serves it."""

    @property
    def name(self) -> str:
        return "factory_plan"

    @property
    def solve(self) -> Callable[..., None]:
        from orderloom.factory.engine.solve import solve

        return solve


def _describe_operations(_: FactoryPlanProblem, plan: FactoryPlan) -> None:
    """Operations carry their work order's data, so that they can be pinned or planned from."""
    work_orders = {each.id: each for each in plan.work_orders}
    for row in plan.operations:
        own = work_orders[row.work_order]
        row.item, row.quantity, row.routing = own.item, own.quantity, own.routing


KIND = _LiveKind(
    package=__package__,
    default_objective=[{"moved_operations": 1}],
    decisions="operations",
    validate=validate,
    check=check,
    explain=_describe_operations,
    headline=lambda problem, plan: count_answers(problem.orders, plan.promises),
    example=example_problem,
    example_size=60,
    small_size=3,
)


def violations(problem: FactoryPlanProblem, plan: FactoryPlan) -> list[Violation]:
    return judge(KIND, problem, plan)[1].violations


def is_improvement(problem: FactoryPlanProblem, plan: FactoryPlan, other: FactoryPlan) -> bool:
    """Whether a plan passes the checker, and is better than another by the problem's objective."""
    (measures, findings), objective = judge(KIND, problem, plan), KIND.objective(problem)
    return not findings.violations and is_better(
        objective.values(measures), objective.values(judge(KIND, problem, other)[0])
    )


def solve(
    problem: FactoryPlanProblem,
    book: OrderBook,
    context: Context,
    work: float,
    start: FactoryPlan | None = None,
) -> Result | None:
    """A checked plan, if one is found. Its new work orders get numbers that the book has never used."""
    reading = WORK_PER_OPERATION * (
        len(problem.previous_operations) + OPERATIONS_PER_ORDER * len(problem.orders)
    )
    # Building the exact model would take longer than a live solve has.
    if (result := context.improve(KIND, problem, work, start, reading, method=METHOD_SEARCH)) is None:
        return None
    plan = result.factory_plan
    known = {row.work_order for row in problem.previous_operations}
    known.update(row.id for row in problem.factory.released_work_orders)
    new = [each for each in plan.work_orders if each.id not in known]
    first = max(book.last_work_order, highest_number(known)) + 1
    names = {each.id: f"WO-{number}" for number, each in enumerate(new, start=first)}
    for each in new:
        each.id = names[each.id]
    for row in plan.operations:
        row.work_order = names.get(row.work_order, row.work_order)
    return result


def highest_number(work_order_ids: Iterable[str]) -> int:
    return max((int(found[1]) for name in work_order_ids if (found := _NUMBERED.fullmatch(name))), default=0)
