"""Answers inquiries against a factory's plan in force, without changing it."""

from collections.abc import Container, Sequence

from orderloom.live.factory_book import as_request
from orderloom.order_acceptance.factory import quoting
from orderloom.order_acceptance.factory.placing import Placing
from orderloom.order_acceptance.factory.remedies import (
    TRIAL_WORK,
    estimated_remedies,
    find_remedies,
    is_on_time,
)
from orderloom.solving.errors import InputError
from orderloom.v1.factory_pb2 import FactoryOrder
from orderloom.v1.plant_pb2 import Order
from orderloom.v1.quote_pb2 import Inquiry, QuotePlan

# For all lines together. One line's quantity is then found to within a hundredth of what was asked.
MOST_TRIALS = 7


def inquire(placing: Placing, known: Container[str], lines: Sequence[Order]) -> Inquiry:
    for idx, line in enumerate(lines):
        if obstacle := quoting.obstacle_to(line, placing.book.setup.factory):
            raise InputError.at(f"lines[{idx}]", obstacle)
    requests, may_search = [as_request(line) for line in lines], placing.may_search(len(lines))
    for request in requests:
        request.sales_order = "inquiry"
        while request.id in known:
            request.id = f"new {request.id[-190:]}"
    found = (
        {} if placing.must_search() else placing.inserted(requests, may_be_late=not may_search, keeps=False)
    )
    waits = placing.in_force.waits
    if not found:
        problem, plan = placing.searched(requests, quoting.work_for(len(lines), placing.context))
        found = quoting.answers(problem, plan)
    date, reason = found[requests[0].id].date, max(answer.reason for answer in found.values())
    is_late = date != (wanted := max(line.requested_date for line in lines))
    inquiry = Inquiry(
        decision=QuotePlan.DECISION_ACCEPTED,
        earliest_date=date,
        reason=reason,
        is_proven_earliest=not is_late,
    )
    available = [line.quantity for line in lines]
    if date != min(line.requested_date for line in lines):
        inquiry.decision = QuotePlan.DECISION_DELAYED if date else QuotePlan.DECISION_REJECTED
        available = _units_in_time(placing, requests, may_search=may_search)
    if is_late and may_search:
        inquiry.remedies.extend(find_remedies(problem, placing.book, placing.context))
    elif is_late and date:
        inquiry.remedies.extend(estimated_remedies(waits, wanted, date, placing.book.setup.factory))
    for line, quantity in zip(lines, available, strict=True):
        inquiry.lines.add(order=line.id, available_quantity=quantity)
    return inquiry


def _units_in_time(placing: Placing, requests: Sequence[FactoryOrder], *, may_search: bool) -> list[int]:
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
                failing - 1 if len(requests) > 1 and not trial else (fitting + failing) // 2
            )
            parts = [*settled, part]
            if _fit_by_first_date(placing, parts) or (
                may_search and is_on_time(*placing.searched(parts, TRIAL_WORK))
            ):
                fitting = units
            else:
                failing = units
        part.quantity = fitting
        settled += [part] if fitting else []
        available.append(fitting)
    return available


def _fit_by_first_date(placing: Placing, parts: Sequence[FactoryOrder]) -> bool:
    date = min(part.requested_date for part in parts)
    together = [
        FactoryOrder(id=each.id, product=each.product, quantity=each.quantity, requested_date=date)
        for each in parts
    ]
    return bool(placing.in_force.insert(together, may_be_late=False, keeps=False))
