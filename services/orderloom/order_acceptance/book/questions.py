"""Questions that change nothing: inquiries, answered in a process that keeps books ready, and what-ifs."""

from collections import OrderedDict
from typing import NamedTuple

from orderloom.order_acceptance.book.ledger import Ledger
from orderloom.order_acceptance.book.planner import Planner
from orderloom.order_acceptance.book.promising import settle
from orderloom.order_acceptance.book.validation import validate_lines
from orderloom.plant.book import days_between, is_open
from orderloom.runtime.errors import RefusalError
from orderloom.runtime.handling import Context, Outcome
from orderloom.runtime.processes import Link
from orderloom.runtime.settings import Settings
from orderloom.solving.errors import Fault, InputError
from orderloom.solving.validation import Scope
from orderloom.v1.pipeline_pb2 import OrderBook, Promise
from orderloom.v1.quote_pb2 import Inquiry
from orderloom.v1.services_pb2 import InquireRequest, WhatIfReport

MAX_INQUIRY_LINES = 100
MAX_DESKS = 32


class _OpenDesk(NamedTuple):
    turn: int
    book: OrderBook
    planner: Planner
    context: Context


# In the inquiry process, by plant. The last used comes last.
_desks: OrderedDict[str, _OpenDesk] = OrderedDict()


def open_desk(link: Link, turn: int, book: OrderBook, settings: Settings) -> None:
    known = _desks.get(book.plant)
    if known and known.book == book:  # An adopted plan is often the one that the book had.
        _desks[book.plant] = known._replace(turn=turn)
    else:
        ledger = Ledger(book, Context(settings, book.plant, link))
        with ledger.context.working(0):
            settle(ledger)  # A book of an earlier release may rest on material that is not there.
        _desks[book.plant] = _OpenDesk(turn, book, ledger.planner, ledger.context)
    if len(_desks) > MAX_DESKS:
        _desks.popitem(last=False)


def inquire(link: Link, turn: int, request: InquireRequest) -> Inquiry | None:
    """The answer, or None if the desk for this turn of the book has to be opened first."""
    known = _desks.get(request.plant)
    if known is None or known.turn < turn:
        return None
    _desks.move_to_end(request.plant)
    scope = Scope(request)
    scope.size("lines", len(request.lines), MAX_INQUIRY_LINES, "lines")
    for number, line in enumerate(request.lines, start=1):
        line.id = line.id or f"inquiry-{number}"
    scope.ids("lines")
    validate_lines(scope, known.planner.products)
    scope.raise_faults()
    with Context(known.context.settings, request.plant, link).working(0):
        return known.planner.inquire(request.lines)


def require_setup(book: OrderBook) -> OrderBook:
    if not book.HasField("setup"):
        raise RefusalError(
            "FAILED_PRECONDITION", "PLANT_NOT_SET", "The plant is not set up; send set_plant first."
        )
    return book


def compare(book: OrderBook, outcome: Outcome) -> WhatIfReport:
    """What a trial of events on a book would move."""
    if outcome.refusals:
        raise InputError(
            Fault(f"events[{idx}].{fault.path}", fault.message)
            for idx, error in outcome.refusals.items()
            for fault in error.faults
        )
    trial = outcome.state or book
    before = {promise.line.id: promise for promise in book.promises}
    return WhatIfReport(
        book_version=book.version,
        moves=[
            WhatIfReport.Move(before=before.get(promise.line.id), after=promise)
            for promise in trial.promises
            if promise.book_version > book.version
        ],
        before=_standing(book),
        after=_standing(trial),
    )


def _standing(book: OrderBook) -> WhatIfReport.Standing:
    standing = WhatIfReport.Standing(work_orders=len(book.factory_plan.work_orders))
    for promise in book.promises:
        standing.rejected_orders += promise.state == Promise.STATE_REJECTED
        if is_open(promise):
            delay = max(0, days_between(promise.line.requested_date, promise.line.promised_date))
            standing.open_orders += 1
            standing.delayed_orders += delay > 0
            standing.total_delay += delay
            standing.orders_at_risk += promise.is_at_risk
    return standing
