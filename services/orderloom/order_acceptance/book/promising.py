"""Giving and keeping promises. Every date comes from a plan that the planner has checked."""

from collections.abc import Sequence

from orderloom.order_acceptance.book.ledger import Ledger
from orderloom.order_acceptance.book.planner import Answer
from orderloom.v1.pipeline_pb2 import Promise

QUOTED_AGAIN = "It was rejected at first, and quoted again when room appeared."


def settle(ledger: Ledger) -> None:
    """Make the plan hold again. New room goes to lines at risk, then to rejected ones, then to requests."""
    _repair(ledger)
    if (cause := ledger.room_freed_by) is not None:
        ledger.room_freed_by = None
        _quote_again(ledger, ledger.lines.awaiting_room(), cause)
    quote_requests(ledger)


def quote_requests(ledger: Ledger) -> None:
    if not ledger.requests:
        return
    promises = [ledger.lines[line_id] for line_id in ledger.requests]
    answers = ledger.planner.quote([promise.line for promise in promises])
    for promise in promises:
        _tell(ledger, promise, answers[promise.line.id], ledger.requests[promise.line.id])
    ledger.requests = {}


def _repair(ledger: Ledger) -> None:
    """Lines that the plan now completes after their promised dates are at risk."""
    cause = ledger.plant_changed_by or ledger.room_freed_by or ""
    ledger.plant_changed_by = ""
    for line_id, answer in ledger.planner.repair(ledger.room_freed_by is not None).items():
        promise = ledger.lines[line_id]
        is_at_risk = not "" < answer.date <= promise.line.promised_date
        expected_date = answer.date if is_at_risk else ""
        if (is_at_risk, expected_date) != (promise.is_at_risk, promise.expected_date):
            promise.is_at_risk, promise.expected_date = is_at_risk, expected_date
            promise.reason = answer.reason if is_at_risk else ""
            ledger.record(promise, cause)


def _quote_again(ledger: Ledger, rejected: Sequence[Promise], cause: str) -> None:
    rejected = [promise for promise in rejected if promise.line.product in ledger.planner.products]
    answers = ledger.planner.quote([promise.line for promise in rejected]) if rejected else {}
    for promise in rejected:
        date, reason = answers[promise.line.id]
        if date:
            _tell(ledger, promise, Answer(date, f"{QUOTED_AGAIN} {reason}".strip()), cause)


def _tell(ledger: Ledger, promise: Promise, answer: Answer, cause: str) -> None:
    promise.line.promised_date, promise.reason = answer
    promise.awaits_room = not answer.date
    if answer.date:
        is_held = promise.HasField("hold_expire_time")
        promise.state = Promise.STATE_HELD if is_held else Promise.STATE_CONFIRMED
        promise.sequence = ledger.book.last_sequence = ledger.book.last_sequence + 1
    else:
        promise.state = Promise.STATE_REJECTED
    ledger.record(promise, cause)
