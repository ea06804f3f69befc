"""Giving and keeping promises. Every date comes from a plan that the planner has checked."""

import copy
from collections.abc import Mapping, Sequence

from orderloom.order_acceptance.book.ledger import Ledger
from orderloom.order_acceptance.book.planner import Answer
from orderloom.plant.book import days_between
from orderloom.v1.pipeline_pb2 import Promise
from orderloom.v1.plant_pb2 import Order

QUOTED_AGAIN = "It was rejected at first, and quoted again when room appeared."


def settle(ledger: Ledger) -> None:
    """Make the plan hold again. New room goes to lines at risk, then to rejected ones, then to requests."""
    _repair(ledger)
    if (cause := ledger.room_freed_by) is not None:
        ledger.room_freed_by = None
        _quote_again(ledger, ledger.lines.awaiting_room(), cause)
    quote_requests(ledger)


def quote_requests(ledger: Ledger, predecessors: Mapping[str, Promise] | None = None) -> None:
    """A line with a predecessor asks for that one's date, and with the date it gets that one's seniority."""
    if not ledger.requests:
        return
    promises = [ledger.lines[line_id] for line_id in ledger.requests]
    earlier = predecessors or {}
    answers = ledger.planner.quote([_as_asked(each.line, earlier.get(each.line.id)) for each in promises])
    for promise in promises:
        name = promise.line.id
        old, answer, sequence = earlier.get(name), answers[name], 0
        if old and answer.date == old.line.promised_date:
            answer, sequence = Answer(answer.date, old.reason), old.sequence
        _tell(ledger, promise, answer, ledger.requests[name], sequence)
    ledger.requests = {}


def _as_asked(line: Order, predecessor: Promise | None) -> Order:
    if predecessor is None:
        return line
    asked = copy.deepcopy(line)
    asked.requested_date = predecessor.line.promised_date
    if line.HasField("max_delay"):
        asked.max_delay = max(0, line.max_delay - days_between(line.requested_date, asked.requested_date))
    return asked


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


def _tell(ledger: Ledger, promise: Promise, answer: Answer, cause: str, sequence: int = 0) -> None:
    promise.line.promised_date, promise.reason = answer
    promise.awaits_room = not answer.date
    if answer.date:
        is_held = promise.HasField("hold_expire_time")
        promise.state = Promise.STATE_HELD if is_held else Promise.STATE_CONFIRMED
        ledger.book.last_sequence += not sequence
        promise.sequence = sequence or ledger.book.last_sequence
    else:
        promise.state = Promise.STATE_REJECTED
    ledger.record(promise, cause)
