"""Events about sales orders: place, hold, change, confirm, cancel and complete."""

import copy
import itertools
import math

from orderloom.order_acceptance.book.ledger import Ledger
from orderloom.order_acceptance.book.promising import quote_requests, settle
from orderloom.plant.book import is_open
from orderloom.plant.units import completed_units, open_units, ordered_units, set_completed_units
from orderloom.solving.errors import InputError
from orderloom.v1.events_pb2 import SalesOrder
from orderloom.v1.pipeline_pb2 import Promise
from orderloom.v1.plant_pb2 import Order


def place(ledger: Ledger, order: SalesOrder, revision: int) -> None:
    """A change that would leave a promised line with no date is refused whole, and the old promises stand."""
    if _is_stale(ledger, order.id, revision):
        return
    if order.replaces and not ledger.lines.of(order.id) and ledger.lines.of(order.replaces):
        _succeed(ledger, order)
        return
    if not any(map(is_open, ledger.lines.of(order.id))):
        _replace_lines(ledger, order)
        return
    settle(ledger)
    promised = {promise.line.id for promise in ledger.lines.of(order.id) if is_open(promise)}
    undo = ledger.checkpoint(order.id)
    _replace_lines(ledger, order)
    quote_requests(ledger)  # The order has the first claim on the room that it gave up.
    if lost := [
        ledger.lines[name] for name in sorted(promised) if _has_lost_date(ledger, ledger.lines[name])
    ]:
        reason = f"The change was refused, and the promise stands. Line {lost[0].line.id}: {lost[0].reason}"
        undo()
        for promise in filter(is_open, ledger.lines.of(order.id)):
            promise.reason = reason
            if (units := _progress(ledger, order, promise.line)) > completed_units(promise.line):
                set_completed_units(promise.line, units)
                ledger.planner.amend(promise.line)
            _record_progress(ledger, promise)


def stamp_revision(ledger: Ledger, sales_order: str, revision: int) -> None:
    """The history gets it too, as it outlives the lines."""
    just_recorded = itertools.takewhile(lambda each: each.event_id == ledger.cause, reversed(ledger.history))
    for entry in just_recorded:
        if entry.sales_order == sales_order:
            entry.revision = max(entry.revision, revision)
    for promise in ledger.lines.of(sales_order):
        if promise.revision < revision:
            promise.revision = revision
            ledger.mark(promise)


def confirm(ledger: Ledger, sales_order: str) -> None:
    lines = ledger.lines.of(sales_order)
    if not any(
        is_open(promise) or promise.state in (promise.STATE_WAITING, promise.STATE_COMPLETED)
        for promise in lines
    ):
        state = Promise.State.Name(lines[0].state).removeprefix("STATE_").lower()
        raise InputError.at("confirm_order", f"{sales_order} is {state}; place it again for a new date")
    for promise in lines:
        if promise.HasField("hold_expire_time"):
            _set_hold(ledger, promise, 0)
            ledger.record(promise)


def cancel(ledger: Ledger, sales_order: str, revision: int) -> None:
    if _is_stale(ledger, sales_order, revision):
        return
    if not ledger.lines.of(sales_order) and sales_order not in ledger.lines:
        # The cancellation overtook its order, which this line will make stale.
        ledger.end(ledger.line(sales_order, sales_order), Promise.STATE_CANCELLED)
    for promise in ledger.lines.of(sales_order):
        _cancel_line(ledger, promise)


def expire_holds(ledger: Ledger, instant: float) -> None:
    if instant < ledger.no_hold_ends_before:
        return
    ledger.cause, ledger.no_hold_ends_before = "", math.inf
    for promise in ledger.lines.held():
        if hold_end(promise) > instant or promise.line.id in ledger.requests:
            ledger.no_hold_ends_before = min(ledger.no_hold_ends_before, hold_end(promise))
        elif promise.state == Promise.STATE_REJECTED:
            promise.awaits_room = False
            promise.ClearField("hold_expire_time")
            ledger.record(promise)
        else:
            ledger.end(promise, Promise.STATE_EXPIRED)


def hold_end(promise: Promise) -> float:
    return promise.hold_expire_time.ToMilliseconds() / 1000


def complete(ledger: Ledger, line_id: str, units: float) -> None:
    """Note how many units of a line were made or shipped. A correction may open the line again."""
    promise = ledger.lines[line_id]
    set_completed_units(promise.line, units)
    if promise.state == Promise.STATE_COMPLETED and open_units(promise.line) > 0:
        promise.state = Promise.STATE_CONFIRMED
    _record_progress(ledger, promise)


def ask_for_quote(ledger: Ledger, promise: Promise) -> None:
    """Queue a line for the next quote, or say what it waits for."""
    if not (reason := _why_waiting(ledger, promise)):
        ledger.requests[promise.line.id] = ledger.cause
    elif reason != promise.reason:
        promise.reason = reason
        ledger.record(promise)


def _why_waiting(ledger: Ledger, promise: Promise) -> str:
    """A line of an unknown product waits alone, as it may be a freight charge that never becomes known."""
    setup, products = ledger.book.setup, ledger.planner.products
    if not ledger.book.HasField("setup"):
        return "The plant is not set up yet."
    if promise.line.product not in products:
        return f"The product {promise.line.product} is not known yet."
    partners = ledger.lines.of(promise.sales_order) if promise.line.sales_order else [promise]
    wanted = max(
        each.line.requested_date
        for each in partners
        if each.state == Promise.STATE_WAITING and each.line.product in products
    )
    if wanted > (setup.factory.end_date or setup.plant.calendar.end_date):
        return f"It is wanted on {wanted}, and is quoted when the calendar reaches that day."
    return ""


def _has_lost_date(ledger: Ledger, promise: Promise) -> bool:
    """A line that its customer puts off beyond the calendar has lost nothing."""
    is_unknown = (
        promise.state == Promise.STATE_WAITING and promise.line.product not in ledger.planner.products
    )
    return is_unknown or promise.state == Promise.STATE_REJECTED


def _succeed(ledger: Ledger, order: SalesOrder) -> None:
    """Place an order that amends another under a new id. It has the first claim on that one's room."""
    settle(ledger)
    unpaired, predecessors = [copy.deepcopy(each) for each in ledger.lines.of(order.replaces)], {}
    cancel(ledger, order.replaces, 0)
    for line in order.lines:
        if old := next((each for each in unpaired if each.line.product == line.product), None):
            unpaired.remove(old)
            predecessors[line.id] = old
            own = ledger.line(order.id, line.id).line
            own.product = line.product
            set_completed_units(own, completed_units(old.line))
    _replace_lines(ledger, order)
    quote_requests(
        ledger,
        {
            name: old
            for name, old in predecessors.items()
            if old.line.promised_date and _asks_no_more(old.line, ledger.lines[name].line)
        },
    )


def _progress(ledger: Ledger, order: SalesOrder, line: Order) -> float:
    """The completed units of a line, by what was known and what its order says."""
    told = (counts.get(line.id) for counts in (order.delivered_quantities, order.made_quantities))
    return min(ledger.planner.progress(completed_units(line), *told), ordered_units(line))


def _is_stale(ledger: Ledger, sales_order: str, revision: int) -> bool:
    return 0 < revision <= max((promise.revision for promise in ledger.lines.of(sales_order)), default=0)


def _replace_lines(ledger: Ledger, order: SalesOrder) -> None:
    listed = {line.id for line in order.lines}
    for promise in ledger.lines.of(order.id):
        if promise.line.id not in listed:
            _cancel_line(ledger, promise)

    pairs = [(ledger.line(order.id, line.id), copy.deepcopy(line)) for line in order.lines]
    for promise, line in pairs:
        line.sales_order = order.id if order.ship_together else ""
        if line.product == promise.line.product:
            set_completed_units(line, completed_units(promise.line))
        set_completed_units(line, _progress(ledger, order, line))
    products = ledger.planner.products
    all_stay = all(
        _keeps_promise(promise, line)
        for promise, line in pairs
        if line.product in products or is_open(promise)
    )
    for promise, line in pairs:
        if _keeps_promise(promise, line) and (all_stay or not (order.ship_together and open_units(line))):
            _amend(ledger, promise, line, order.hold_seconds)
        else:
            _withdraw_promise(ledger, promise, line, order.hold_seconds)
    for promise, _ in pairs:
        if promise.state == Promise.STATE_WAITING:
            ask_for_quote(ledger, promise)


def _keeps_promise(promise: Promise, line: Order) -> bool:
    return not open_units(line) or (is_open(promise) and _asks_no_more(promise.line, line))


def _asks_no_more(old: Order, line: Order) -> bool:
    """A larger or earlier order is a new request."""
    return (
        (line.product, line.requested_date, bool(line.sales_order))
        == (old.product, old.requested_date, bool(old.sales_order))
        and open_units(line) <= open_units(old)
        and line.ready_date <= old.ready_date
        and (line.max_days or math.inf) >= (old.max_days or math.inf)
        and (
            not line.HasField("max_delay") or (old.HasField("max_delay") and line.max_delay >= old.max_delay)
        )
    )


def _amend(ledger: Ledger, promise: Promise, line: Order, hold_seconds: int) -> None:
    before = copy.deepcopy(promise)
    line.promised_date = promise.line.promised_date
    promise.line.CopyFrom(line)
    if promise.state == Promise.STATE_HELD:
        _set_hold(ledger, promise, hold_seconds)
    if promise != before:
        if open_units(line) < open_units(before.line):
            ledger.room_freed_by = ledger.cause
        if is_open(promise):
            ledger.planner.amend(promise.line)
        _record_progress(ledger, promise)


def _withdraw_promise(ledger: Ledger, promise: Promise, line: Order, hold_seconds: int) -> None:
    if is_open(promise):
        ledger.planner.withdraw(line.id)
        ledger.room_freed_by = ledger.cause
    promise.CopyFrom(
        Promise(
            sales_order=promise.sales_order, line=line, state=Promise.STATE_WAITING, revision=promise.revision
        )
    )
    _set_hold(ledger, promise, hold_seconds)
    ledger.mark(promise)


def _set_hold(ledger: Ledger, promise: Promise, seconds: int) -> None:
    if seconds:
        promise.hold_expire_time.FromMilliseconds(round((ledger.context.now + seconds) * 1000))
        ledger.no_hold_ends_before = min(ledger.no_hold_ends_before, hold_end(promise))
    else:
        promise.ClearField("hold_expire_time")
        if promise.state == Promise.STATE_HELD:
            promise.state = Promise.STATE_CONFIRMED


def _record_progress(ledger: Ledger, promise: Promise) -> None:
    if open_units(promise.line):
        ledger.record(promise)
    else:
        ledger.end(promise, Promise.STATE_COMPLETED)


def _cancel_line(ledger: Ledger, promise: Promise) -> None:
    if promise.state not in (Promise.STATE_CANCELLED, Promise.STATE_COMPLETED):
        ledger.end(promise, Promise.STATE_CANCELLED)
