"""Why requests are late, and how busy the plant is."""

from orderloom.plant.arrays import Book, Shop
from orderloom.plant.load_check import report_load
from orderloom.plant.reasons import late_reasons
from orderloom.solving.promises import count_answers
from orderloom.v1.quote_pb2 import QuotePlan, QuoteProblem

LATER_THAN_NEEDED = "It is made in time for an earlier date than it is promised."


def explain(problem: QuoteProblem, plan: QuotePlan) -> None:
    book = Book.of(Shop(problem.plant), problem.orders)
    book.pin(problem.pinned)
    placement = book.placement_of(plan.production)
    report_load(book, placement, plan)

    reasons = late_reasons(book, placement)
    requests = {name: idx for idx, name in enumerate(book.ids) if not book.is_promised[idx]}
    for promise in plan.promises:
        if promise.decision != QuotePlan.DECISION_ACCEPTED and promise.order in requests:
            promise.reason = reasons.get(requests[promise.order], LATER_THAN_NEEDED)
        elif promise.reason:
            promise.reason = ""


def headline(problem: QuoteProblem, plan: QuotePlan) -> str:
    return count_answers(problem.orders, plan.promises)
