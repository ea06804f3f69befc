import copy
import itertools

from hypothesis import given, settings
from hypothesis import strategies as st

from orderloom.v1.quote_pb2 import QuoteMeasures, QuotePlan
from orderloom.v1.solving_pb2 import METHOD_AUTO, METHOD_EXACT, METHOD_SEARCH
from tests.plant.tiny_books import every_production, random_book
from tests.support import assert_agrees_with_brute_force, best_of, problem_of

REVENUES = [
    {"unit_price": 2, "late_loss": 0.25, "daily_loss": 0.5},
    {"order": "B", "unit_price": 1.5, "daily_loss": 0.1, "rejection_penalty": 1},
]


def every_quote(problem):
    """Each production with the soonest dates that it allows, and a finished request also rejected."""
    finished = [order.id for order in problem.orders if order.completed_quantity == order.quantity]
    for production in every_production(problem):
        ends = {row["order"]: row["date"] for row in production}
        for are_kept in itertools.product((True, False), repeat=len(finished)):
            plan = _quote(
                problem, production, ends | dict.fromkeys(itertools.compress(finished, are_kept), "")
            )
            yield plan
            yield from _with_some_waiting(problem, plan)


def _with_some_waiting(problem, plan):
    far = [order for order in problem.orders if order.requested_date > problem.plant.calendar.end_date]
    asking = [
        idx
        for idx, (order, promise) in enumerate(zip(problem.orders, plan.promises, strict=True))
        if not promise.promised_date and (order in far or (order.sales_order and far))
    ]
    for count in range(1, len(asking) + 1):
        for waiting in itertools.combinations(asking, count):
            other = copy.deepcopy(plan)
            for idx in waiting:
                other.promises[idx].decision = QuotePlan.DECISION_WAITING
            yield other


def _quote(problem, production, ends):
    plan = QuotePlan(production=production)
    for order in problem.orders:
        lines = [
            line
            for line in problem.orders
            if line == order or (order.sales_order and line.sales_order and not line.promised_date)
        ]
        if order.promised_date or order.id in ends:
            date = order.promised_date or max(
                max(ends.get(line.id, ""), line.requested_date) for line in lines
            )
            decision = "DECISION_DELAYED" if date > order.requested_date else "DECISION_ACCEPTED"
            plan.promises.add(order=order.id, decision=decision, promised_date=date)
        else:
            plan.promises.add(order=order.id, decision="DECISION_REJECTED")
    return plan


@given(st.randoms(use_true_random=True))
@settings(max_examples=settings().max_examples // 2)
def test_every_method_agrees_with_brute_force(random):
    measures = list(QuoteMeasures.DESCRIPTOR.fields_by_name)
    problem = problem_of(quote=random_book(random, measures) | {"revenues": REVENUES})
    best = best_of(problem, every_quote(problem.quote))
    for method in (METHOD_AUTO, METHOD_EXACT):
        assert_agrees_with_brute_force(problem, best, method)
    assert_agrees_with_brute_force(problem, best, METHOD_SEARCH, work_limit=0.03)
