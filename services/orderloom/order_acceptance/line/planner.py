"""The planner of a line. Its plan has room on every stage, its materials, and a timing of every day."""

import copy
import functools
from collections.abc import Callable, Mapping, Sequence, Set

import numpy as np
from google.protobuf.message import Message

from orderloom.order_acceptance.book.planner import Answer, Effect
from orderloom.order_acceptance.book.tables import TABLES
from orderloom.order_acceptance.line import inquiry, quoting, recovery
from orderloom.order_acceptance.line.draft import Draft
from orderloom.order_acceptance.line.events import CONDITIONS
from orderloom.order_acceptance.line.plan import LinePlan
from orderloom.order_acceptance.line.validation import validate_event
from orderloom.plant.arrays import Book, Shop
from orderloom.plant.book import by_seniority, forget_received, is_open, rows_by_line
from orderloom.plant.calendar import working_dates
from orderloom.plant.checker import remaining
from orderloom.plant.materials import Stores
from orderloom.plant.validation import MAX_ORDER_DAYS, MAX_ORDERS
from orderloom.runtime.changes import Change, Tracker, replay
from orderloom.runtime.handling import Context
from orderloom.solving.validation import Scope
from orderloom.v1.events_pb2 import ErpEvent, ProductionReport
from orderloom.v1.pipeline_pb2 import MachineSchedule, OrderBook, ProductionPlan, Promise
from orderloom.v1.plant_pb2 import Order
from orderloom.v1.quote_pb2 import Inquiry, QuoteMeasures, QuotePlan, QuoteProblem

LEAST_WORK = 0.03
WORK_PER_REQUEST = 0.003
# Break as few promises as possible, and those by as little as possible.
RECOVERY = QuoteMeasures(rejected_orders=300, delayed_orders=100, total_delay=1)


class LinePlanner:
    def __init__(self, book: OrderBook, lines: Mapping[str, Promise], context: Context) -> None:
        self._book, self._lines, self._context = book, lines, context
        self._plan = LinePlan(book, lines)
        self._is_in_doubt = book.HasField("setup") and not book.is_fully_checked
        self._desk: Draft | None = None

    @functools.cached_property
    def products(self) -> Set[str]:
        return {product.id for product in self._book.setup.plant.products}

    def inquire(self, lines: Sequence[Order]) -> Inquiry:
        if not self._dates():
            return Inquiry(
                decision=QuotePlan.DECISION_REJECTED,
                reason=_NO_DAYS,
                lines=[Inquiry.Line(order=each.id) for each in lines],
            )
        self._desk = self._desk or self._draft(self._plan.problem(), LEAST_WORK)
        return inquiry.inquire(self._desk, lines)

    def quote(self, lines: Sequence[Order]) -> Mapping[str, Answer]:
        most = min(MAX_ORDERS, MAX_ORDER_DAYS // max(1, len(self._dates())))
        room = max(0, most - len(self._plan.rows))
        if not self._dates() or len(lines) > room:
            full = (
                f"The book holds at most {most:,} open lines with this calendar."
                if self._dates()
                else _NO_DAYS
            )
            turned_away = {line.sales_order or line.id for line in lines[room * bool(self._dates()) :]}
            taken = [line for line in lines if (line.sales_order or line.id) not in turned_away]
            return {line.id: Answer("", full) for line in lines} | dict(self.quote(taken) if taken else {})
        problem = self._plan.problem(lines)
        problem.objective.extend(self._book.setup.quote_objective)
        draft = self._draft(problem, work := self._work_for(lines))
        quoting.fill(draft, problem, draft.soonest(), self._context, work)
        return self._commit(draft, problem)

    def withdraw(self, line_id: str) -> None:
        self._plan.shrink(line_id, 0)

    def amend(self, line: Order) -> None:
        self._plan.shrink(line.id, remaining(line))

    def progress(self, known: float, delivered: float | None, made: float | None) -> float:
        return max(known, delivered or 0, made or 0)

    def doubt(self) -> None:
        self._is_in_doubt = True

    def validate(self, scope: Scope) -> None:
        validate_event(scope, self._book, self._lines)

    def apply(self, event: ErpEvent) -> Effect:
        self._is_in_doubt = True
        if (change := event.WhichOneof("change")) == "report_production":
            return self._report(event.report_production)
        today = self._book.setup.plant.calendar.start_date
        if today and event.move_clock.startswith(today):
            self._plan.remember_today()
        CONDITIONS[str(change)](self._book, getattr(event, str(change)))
        self._plan.follow_clock()
        if (new_day := self._book.setup.plant.calendar.start_date) != today:
            forget_received(self._book, new_day, self._context.settings.retention_days)
        vars(self).pop("products", None)
        self._plan.follow_conditions(has_new_machines=change not in _ABOUT_SUPPLIES)
        return Effect()

    def repair(self, has_new_room: bool) -> Mapping[str, Answer]:
        if self._is_in_doubt and not self._book.is_fully_checked:
            self._plan.follow_conditions(has_new_machines=True)
        is_broken, self._is_in_doubt = self._is_in_doubt and bool(self.check()), False
        if self._book.HasField("setup"):
            self._book.is_fully_checked = True
        if is_broken:
            return self._recover([promise for promise in self._lines.values() if is_open(promise)])
        at_risk = [promise for promise in self._lines.values() if promise.is_at_risk] if has_new_room else []
        return self._recover(at_risk) if at_risk else {}

    def adopt(self, result: Message) -> bool:
        if not self._book.is_fully_checked:
            return False
        if isinstance(result, MachineSchedule):
            return bool(result.days) and self._plan.follow_schedule(result.days[0])
        if not isinstance(result, ProductionPlan):
            return False
        # Lines that came or changed since keep the rows that they have.
        own, improved = self._plan.rows, rows_by_line(result.plan.production)
        started = {row.order for row in self._plan.started_rows()}
        changes = {
            name: rows
            for name, rows in improved.items()
            if name in own and name not in started and rows != own[name]
            if self._lines[name].book_version <= result.book.version
        }
        if not changes:
            return False
        self._plan.save()
        undo, timings = self.checkpoint(), copy.deepcopy(self._book.timings[:])
        if self._plan.replace(changes) and not self.check():
            return True
        self._book.ClearField("timings")
        self._book.timings.extend(timings)
        undo()
        return False

    def check(self) -> list[str]:
        return self._plan.violations()

    def checkpoint(self) -> Callable[[], None]:
        def undo() -> None:
            replay(self._book, [Change(fields, before, {})], TABLES)
            self._plan, self._is_in_doubt = LinePlan(self._book, self._lines), False

        self._plan.save()
        before = copy.deepcopy(self._book)
        fields = [each.name for each in before.DESCRIPTOR.fields if each.name != "promises"]
        return undo

    def note_changes(self, tracker: Tracker) -> None:
        self.save()
        for path in ("production", "material_dates", "timings"):
            tracker.note_all(path)

    def follow(self, change: Change) -> None:
        rows = {path: own for path, own in change.rows.items() if path != "promises"}
        replay(self._book, [Change([], change.head, rows)], TABLES)
        self.__init__(self._book, self._lines, self._context)  # type: ignore[misc]
        vars(self).pop("products", None)

    def save(self) -> None:
        self._plan.save()

    def _dates(self) -> list[str]:
        return working_dates(self._book.setup.plant.calendar)

    def _work_for(self, requests: Sequence[Order]) -> float:
        return min(self._context.settings.promise_work, LEAST_WORK + WORK_PER_REQUEST * len(requests))

    def _report(self, report: ProductionReport) -> Effect:
        line = self._lines[report.order].line
        if (units := report.completed_quantity - line.completed_quantity) <= 0:
            return Effect(is_new_condition=False)
        self._book.made_today[line.product] += units
        for material in self._book.setup.materials:
            material.stock = max(0, material.stock - units * material.units_per_product.get(line.product, 0))
        self._plan.report(line.id, units)
        return Effect({line.id: report.completed_quantity}, is_new_condition=False)

    def _draft(self, problem: QuoteProblem, work: float) -> Draft:
        """The problem's promised lines as they are planned, and its requests left out."""
        book, stores = Book.of(Shop(problem.plant), problem.orders), Stores(self._book)
        book.pin(problem.pinned)
        promised = book.ids[: int(book.is_promised.sum())]
        placement = book.placement_of([row for name in promised for row in self._plan.rows[name]])
        timetable = self._plan.timetable()
        bills = [stores.product_idx[timetable.product_of[name]] for name in book.ids]
        return Draft(book, placement, stores, timetable, np.array(bills, np.int64), work)

    def _recover(self, promises: Sequence[Promise]) -> Mapping[str, Answer]:
        """Quote promises anew for their promised dates. Started work stays if it can."""
        old = dict(self._plan.rows)
        if not self._dates():
            self._plan.replace({name: [] for name in old})
            return {promise.line.id: Answer("", _NO_DAYS) for promise in promises}
        started = {row.order for row in self._plan.started_rows()}
        staying = {name for name in started if not self._lines[name].line.sales_order}
        if self._plan.violations(only=staying):
            staying = set()
        moving = [each for each in promises if each.line.id not in staying]
        requests = [_as_request(promise.line) for promise in by_seniority(moving)]
        if not requests:
            return {}
        problem = self._plan.problem(requests)
        problem.objective.append(RECOVERY)
        draft = self._draft(problem, work := self._work_for(requests))
        soonest = draft.soonest()
        recovery.keep_what_fits(draft, old)
        quoting.fill(draft, problem, soonest, self._context, work)
        recovery.favour_seniors(draft)
        return self._commit(draft, problem)

    def _commit(self, draft: Draft, problem: QuoteProblem) -> Mapping[str, Answer]:
        """Go over to a draft's plan, which the checker must pass."""
        answers = quoting.answers(draft)
        is_timed = self._plan.replace(draft.changes(self._plan.rows))
        dates = {name: answer.date for name, answer in answers.items()}
        if violations := self._plan.violations(problem, dates) or (
            [] if is_timed else ["A day is too short."]
        ):
            raise RuntimeError(f"Please report this defect: a plan breaks a rule. {violations[0]}")
        self._desk = None
        return answers


_ABOUT_SUPPLIES = ("set_purchase", "disrupt_supplier", "count_stock")
_NO_DAYS = "The calendar has no working day."


def _as_request(line: Order) -> Order:
    request = copy.deepcopy(line)
    request.requested_date, request.promised_date = line.promised_date, ""
    request.ClearField("max_delay")
    return request
