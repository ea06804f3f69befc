"""Order acceptance in the pipeline: ERP events and improved plans in, the order book out."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from orderloom.order_acceptance.book import orders
from orderloom.order_acceptance.book.ledger import Ledger
from orderloom.order_acceptance.book.promising import settle
from orderloom.order_acceptance.book.validation import ABOUT_ORDERS, validate_event
from orderloom.plant.book import is_open, keep
from orderloom.runtime import records
from orderloom.runtime.handling import Context, Outcome, Pipe, newest
from orderloom.solving.errors import InputError
from orderloom.v1.events_pb2 import ErpEvent
from orderloom.v1.pipeline_pb2 import MachineSchedule, OrderBook, ProductionPlan, Promise, SupplyPlan
from orderloom.v1.services_pb2 import Receipt


def handle(book: OrderBook, messages: Sequence[Any], context: Context) -> Outcome:
    """Apply a batch in order. New orders that follow each other are quoted together."""
    with context.working(context.settings.promise_work):
        return _handle(book, messages, context)


def _handle(book: OrderBook, messages: Sequence[Any], context: Context) -> Outcome:
    _forget_old_lines(book, context)
    _recall_ended_lines(book, context.arrival.journal)
    ledger, outcome = Ledger(book, context), Outcome()
    has_new_plan = _adopt_results(ledger, messages)
    before = ledger.snapshot() if has_new_plan else book

    events = {idx: message for idx, message in enumerate(messages) if isinstance(message, ErpEvent)}
    received_at, complete_until = context.arrival.received_at, context.arrival.complete_until
    # A hold does not run out while its confirmation may still be on the way.
    heard_until = context.now if complete_until is None else complete_until
    for idx, event in events.items():
        context.allow(context.settings.promise_work)  # A long batch is not a stuck one.
        orders.expire_holds(ledger, min(heard_until, received_at[idx]) if received_at else heard_until)
        try:
            _apply(ledger, event)
        except InputError as error:
            outcome.refusals[idx] = error
    orders.expire_holds(ledger, heard_until)
    settle(ledger)

    after = ledger.snapshot()
    outcome.is_news = after != before
    if outcome.is_news:
        after.version += 1
        after.id, after.plant = f"order-book-{after.version}", context.plant
    if outcome.is_news or has_new_plan:
        outcome.state = after
    outcome.journal = [(promise.sales_order, promise) for promise in ledger.history]
    outcome.replies = _receipts(ledger, events, after.version)
    outcome.num_at_risk = sum(promise.is_at_risk for promise in after.promises)
    holds = (orders.hold_end(promise) for promise in after.promises if promise.HasField("hold_expire_time"))
    outcome.wake_at = min(holds, default=None)
    return outcome


def _apply(ledger: Ledger, event: ErpEvent) -> None:
    change, sales_order = event.WhichOneof("change"), _subject_of(event)
    is_quote_needed_first = change not in ABOUT_ORDERS or any(
        each.line.id in ledger.requests for each in ledger.sales_orders[sales_order]
    )
    if ledger.requests and is_quote_needed_first:
        settle(ledger)
    validate_event(event, ledger)
    ledger.cause = event.id
    match change:
        case "place_order":
            orders.place(ledger, event.place_order, event.revision)
        case "confirm_order":
            orders.confirm(ledger, sales_order)
        case "cancel_order":
            orders.cancel(ledger, sales_order, event.revision)
        case _:
            _change_plant(ledger, event)
    orders.stamp_revision(ledger, sales_order, event.revision)


def _change_plant(ledger: Ledger, event: ErpEvent) -> None:
    if event.HasField("set_plant"):
        ledger.become(event.set_plant)
    effect = ledger.planner.apply(event)
    ledger.plant_changed_by = event.id
    for line_id, quantity in effect.completed.items():
        orders.complete(ledger, line_id, quantity)
    if effect.is_new_condition:
        ledger.room_freed_by = event.id
        ledger.book.conditions_version = ledger.book.version + 1
        for promise in ledger.book.promises:
            if promise.state == Promise.STATE_WAITING:
                orders.ask_for_quote(ledger, promise)


def _subject_of(message: Any) -> str:
    """The sales order that a message names, if any."""
    if not isinstance(message, ErpEvent):
        return ""
    return message.place_order.id or message.confirm_order or message.cancel_order


def _adopt_results(ledger: Ledger, messages: Sequence[Any]) -> bool:
    """Quote from the plan that the plant follows. Returns whether that has changed."""
    results = [
        newest([message for message in messages if isinstance(message, result_type)], 0)
        for result_type in (ProductionPlan, SupplyPlan, MachineSchedule)
    ]
    return bool([result for result in results if result is not None and ledger.planner.adopt(result)])


def _forget_old_lines(book: OrderBook, context: Context) -> None:
    cutoff = context.now - context.settings.retention_days * 86400
    keep(
        book.promises,
        lambda each: (
            is_open(each) or each.state == Promise.STATE_WAITING or each.update_time.seconds >= cutoff
        ),
    )


def _recall_ended_lines(book: OrderBook, journal: Sequence[bytes]) -> None:
    """An order's history outlives its lines, so that a late resend is not made a second time."""
    if not journal:
        return
    last_told = {promise.line.id: promise for promise in map(Promise.FromString, journal)}
    for promise in book.promises:
        last_told.pop(promise.line.id, None)
    for promise in last_told.values():
        promise.awaits_room = False
        book.promises.append(promise)


def _receipts(ledger: Ledger, events: dict[int, ErpEvent], version: int) -> dict[int, Any]:
    changed: defaultdict[str, list[Promise]] = defaultdict(list)
    for promise in ledger.history:
        changed[promise.event_id].append(promise)
    receipts = {}
    for idx, event in events.items():
        reported = ledger.lines.get(event.report_production.order or event.ship_line.order)
        sales_order = reported.sales_order if reported else _subject_of(event)
        concerned = [*ledger.sales_orders[sales_order], *changed[event.id]]
        latest = {promise.line.id: ledger.lines[promise.line.id] for promise in concerned}
        receipts[idx] = Receipt(book_version=version, promises=latest.values())
    return receipts


PIPE = Pipe(
    inputs={
        records.ERP: ErpEvent,
        records.PLANS: ProductionPlan,
        records.SUPPLIES: SupplyPlan,
        records.SCHEDULES: MachineSchedule,
    },
    output=records.PROMISES,
    state_type=OrderBook,
    handle=handle,
    niceness=0,
    subject_of=_subject_of,
)
