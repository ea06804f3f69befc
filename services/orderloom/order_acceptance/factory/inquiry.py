"""Answers inquiries against a factory's plan in force, without changing it."""

from collections.abc import Sequence

from orderloom.live.factory_book import as_request
from orderloom.order_acceptance.factory import quoting
from orderloom.order_acceptance.factory.remedies import TRIAL_WORK, find_remedies, is_on_time
from orderloom.runtime.handling import Context
from orderloom.solving.errors import InputError
from orderloom.v1.factory_pb2 import FactoryOrder
from orderloom.v1.pipeline_pb2 import OrderBook
from orderloom.v1.plant_pb2 import Order
from orderloom.v1.quote_pb2 import Inquiry, QuotePlan

# For all lines together. One line's quantity is then found to within a hundredth of what was asked.
MOST_TRIALS = 7


def inquire(book: OrderBook, lines: Sequence[Order], context: Context) -> Inquiry:
    for idx, line in enumerate(lines):
        if obstacle := quoting.obstacle_to(line, book.setup.factory):
            raise InputError.at(f"lines[{idx}]", obstacle)
    requests, taken = [as_request(line) for line in lines], {promise.line.id for promise in book.promises}
    for request in requests:
        request.sales_order = "inquiry"
        while request.id in taken:
            request.id = f"new {request.id}"[:200]
    problem = quoting.quoting_problem(book, requests)
    found = quoting.answers(
        problem, quoting.quoted(problem, book, context, quoting.work_for(len(lines), context))
    )
    date, reason = found[requests[0].id].date, max(answer.reason for answer in found.values())
    is_late = date != max(line.requested_date for line in lines)
    inquiry = Inquiry(
        decision=QuotePlan.DECISION_ACCEPTED,
        earliest_date=date,
        reason=reason,
        is_proven_earliest=not is_late,
    )
    available = [line.quantity for line in lines]
    if date != min(line.requested_date for line in lines):
        inquiry.decision = QuotePlan.DECISION_DELAYED if date else QuotePlan.DECISION_REJECTED
        available = _units_in_time(book, requests, context)
    if is_late:
        inquiry.remedies.extend(find_remedies(problem, book, context))
    for line, quantity in zip(lines, available, strict=True):
        inquiry.lines.add(order=line.id, available_quantity=quantity)
    return inquiry


def _units_in_time(book: OrderBook, requests: Sequence[FactoryOrder], context: Context) -> list[int]:
    """For one line after another, the most units for which a plan is found that has them by its own date."""
    settled: list[FactoryOrder] = []
    available = []
    for request in requests:
        part = FactoryOrder(
            id=request.id, product=request.product, requested_date=request.requested_date, max_delay=0
        )
        fitting, failing = 0, int(request.quantity) + 1
        for trial in range(max(1, MOST_TRIALS // len(requests))):
            if fitting + 1 == failing:
                break
            part.quantity = units = (
                request.quantity if len(requests) > 1 and not trial else (fitting + failing) // 2
            )
            problem = quoting.quoting_problem(book, [*settled, part])
            if is_on_time(problem, quoting.quoted(problem, book, context, TRIAL_WORK)):
                fitting = int(units)
            else:
                failing = int(units)
        part.quantity = fitting
        settled += [part] if fitting else []
        available.append(fitting)
    return available
