"""An order book while a batch of messages changes it."""

import copy
import math
from collections import defaultdict
from collections.abc import Callable

from orderloom.order_acceptance.planners import planner_for
from orderloom.plant.book import is_open
from orderloom.runtime.handling import Context
from orderloom.v1.events_pb2 import PlantSetup
from orderloom.v1.pipeline_pb2 import OrderBook, Promise


class Ledger:
    def __init__(self, book: OrderBook, context: Context) -> None:
        self.book = copy.deepcopy(book)
        self.context = context
        self.cause = ""
        """The id of the message being applied."""
        self.history: list[Promise] = []
        self.requests: dict[str, str] = {}
        """The lines that await a quote, each with the id of the event that asked for it."""
        self.plant_changed_by = ""
        """The id of the last event after which the plan may no longer hold."""
        self.room_freed_by: str | None = None
        """The id of the last event that may have made room for a line that is at risk or rejected."""
        self.no_hold_ends_before = -math.inf
        self.lines: dict[str, Promise] = {}
        self.sales_orders: defaultdict[str, list[Promise]] = defaultdict(list)
        self._index()
        self.planner = planner_for(book.setup)(self.book, self.lines, context)

    def _index(self) -> None:
        self.lines.clear()
        self.sales_orders.clear()
        for promise in self.book.promises:
            self.lines[promise.line.id] = promise
            self.sales_orders[promise.sales_order].append(promise)

    def line(self, sales_order: str, line_id: str) -> Promise:
        """The line's promise, which is added if it is new."""
        if line_id not in self.lines:
            self.lines[line_id] = self.book.promises.add(sales_order=sales_order, line={"id": line_id})
            self.sales_orders[sales_order].append(self.lines[line_id])
        return self.lines[line_id]

    def record(self, promise: Promise, cause: str | None = None) -> None:
        """Stamp a promise that has just changed, and add it to its order's history."""
        promise.book_version = self.book.version + 1
        promise.event_id = self.cause if cause is None else cause
        promise.update_time.FromMilliseconds(round(self.context.now * 1000))
        self.history.append(copy.deepcopy(promise))

    def end(self, promise: Promise, state: Promise.State.ValueType) -> None:
        """Take a line out of the plan for good."""
        if is_open(promise):
            self.planner.withdraw(promise.line.id)
            if state != Promise.STATE_COMPLETED:
                self.room_freed_by = self.cause
        promise.state = state
        for name in ("is_at_risk", "expected_date", "reason", "hold_expire_time", "awaits_room"):
            promise.ClearField(name)
        self.record(promise)

    def become(self, setup: PlantSetup) -> None:
        """If a set-up is of another kind of plant, forget the old plant. The lines stay."""
        if type(self.planner) is not (planner := planner_for(setup)):
            for field, _ in self.book.ListFields():
                if field.name not in ("id", "plant", "version", "promises", "last_sequence"):
                    self.book.ClearField(field.name)  # type: ignore[arg-type]
            self.planner = planner(self.book, self.lines, self.context)

    def checkpoint(self) -> Callable[[], None]:
        """A function that undoes everything done from now on. The book must be settled."""
        book, history, undo_plan = self.snapshot(), list(self.history), self.planner.checkpoint()

        def undo() -> None:
            self.book.CopyFrom(book)
            self._index()
            undo_plan()
            self.history, self.requests, self.room_freed_by = history, {}, None

        return undo

    def snapshot(self) -> OrderBook:
        self.planner.save()
        return copy.deepcopy(self.book)
