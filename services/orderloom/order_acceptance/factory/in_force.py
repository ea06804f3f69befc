"""A factory's plan in force, with the engine and the checker that stay ready for its next revision."""

import contextlib
import copy
from collections.abc import Callable, Iterable, Iterator, Sequence

from orderloom.factory.engine.arrays import FactoryArrays
from orderloom.factory.engine.records import PlanFullError
from orderloom.factory.engine.standing import StandingPlan, UncoveredError
from orderloom.factory.engine.waits import Wait
from orderloom.factory.plans import MasterData
from orderloom.factory.revision_checker import RevisionChecker, Verdict
from orderloom.factory.revisions import Revision
from orderloom.live.factory_book import (
    WORK_PER_OPERATION,
    add_seconds,
    as_promised,
    now_of,
    problem_of,
    with_promises,
    work_of,
)
from orderloom.live.factory_solving import highest_number
from orderloom.order_acceptance.book.lines import Lines
from orderloom.order_acceptance.factory.plan_rows import PlanRows
from orderloom.plant.book import keep
from orderloom.runtime.handling import Context
from orderloom.solving.garbage import uncollected
from orderloom.v1.factory_pb2 import FactoryOrder
from orderloom.v1.factory_plan_pb2 import FactoryPlan, FactoryPlanProblem
from orderloom.v1.pipeline_pb2 import OrderBook


class PlanInForce:
    """Every revision passes the checker before it is in force. The plan must hold when one is made."""

    def __init__(self, book: OrderBook, lines: Lines, context: Context) -> None:
        self._book, self._lines, self._context = book, lines, context
        self.rows = PlanRows(book.factory_plan)
        self._engine: StandingPlan | None = None
        self._checker: RevisionChecker | None = None
        self._changed_lines: set[str] = set()
        self._unrecorded: dict[str, FactoryOrder] = {}
        """The orders that have a date here, but not yet in the book."""
        self.waits: list[Wait] = []
        """What the last request waited for."""

    def note_lines(self, line_ids: Iterable[str]) -> None:
        """These are about to ask less of the plan, or nothing."""
        self._changed_lines.update(line_ids)

    def forget(self) -> None:
        """The factory or the deadlines have changed."""
        self._engine = self._checker = None

    def replace(self, plan: FactoryPlan) -> None:
        """Go over to a whole plan that has been checked."""
        book, names = self._book, {each.id for each in plan.work_orders}
        book.factory_plan.CopyFrom(work_of(plan))
        self.rows.read_again()
        self.rows.num_saves += 1
        self.forget()
        keep(book.pinned_work_orders, names.__contains__)
        keep(book.pinned_operations, lambda pin: pin.work_order in names)
        book.last_work_order = max(book.last_work_order, highest_number(names))

    def revise(self, revision: Revision) -> bool:
        """Put a revision of the work and purchases in force, if the plan then holds."""
        verdict = self._ready_checker().check(revision)
        if not verdict.violations:
            self._pass_to_engine(revision)
            self._accept(revision, verdict)
        return not verdict.violations

    def follow(self, revision: Revision, line_ids: Iterable[str]) -> None:
        """Take over what another process has put in force."""
        self.rows.put(revision, is_told=True)
        self.note_lines(line_ids)
        self._catch_up(revision)
        self._forget_if_frozen(revision)

    @contextlib.contextmanager
    def quoting(self) -> Iterator[None]:
        """The book records the dates given only after this block."""
        try:
            yield
        finally:
            self._unrecorded = {}

    def insert(self, orders: Sequence[FactoryOrder], *, may_be_late: bool, keeps: bool = True) -> str:
        """The date found for requests that ship together, or none. Without `keeps` it is only tried."""
        checker, verdicts = self._ready_checker(), list[Verdict]()

        def is_valid(revision: Revision) -> bool:
            verdicts.append(checker.check(revision))
            return not verdicts[-1].violations

        def attempt(engine: StandingPlan) -> Revision | None:
            last_number = self._book.last_work_order
            revision = engine.insert(orders, last_number, is_valid, may_be_late=may_be_late, keeps=keeps)
            self.waits = engine.waits
            return revision

        self.waits = []
        if (revision := self._with_engine(attempt)) is None:
            return ""
        date = revision.dates[orders[0].id]
        if keeps:
            self._accept(revision, verdicts[-1])
            for each in orders:
                self._unrecorded[each.id] = FactoryOrder(
                    id=each.id, product=each.product, quantity=each.quantity, promised_date=date
                )
        return date

    def drop_surplus(self) -> None:
        checker = self._ready_checker()
        if (revision := self._with_engine(StandingPlan.drop_surplus)) and revision.work_orders:
            if (
                verdict := checker.check(revision)
            ).violations:  # The neighbours may need a longer changeover.
                self._engine = None
            else:
                self._accept(revision, verdict)

    def checkpoint(self) -> Callable[[], None]:
        book, undo_rows, last_number = self._book, self.rows.checkpoint(), self._book.last_work_order

        def undo() -> None:
            undo_rows()
            self.forget()
            book.last_work_order, self._unrecorded = last_number, {}

        return undo

    def _accept(self, revision: Revision, verdict: Verdict) -> None:
        verdict.accept()
        self.rows.put(revision)
        self._book.last_work_order = max(self._book.last_work_order, highest_number(revision.work_orders))
        self._forget_if_frozen(revision)

    def _forget_if_frozen(self, revision: Revision) -> None:
        """Work that comes to lie in the frozen time is pinned from then on."""
        if seconds := self._book.setup.frozen_seconds:
            until = add_seconds(now_of(self._book.setup.factory), seconds)
            if any(row.start < until for rows in revision.operations.values() for row in rows):
                self.forget()

    def _catch_up(self, revision: Revision) -> None:
        """Tell the checker and the engine of the lines that have changed, along with a revision in force."""
        names, self._changed_lines = sorted(self._changed_lines), set()
        if self._checker is None or not (names or revision.work_orders or revision.purchases):
            return
        revision.orders = {
            name: as_promised(self._lines[name]) if name in self._lines else [] for name in names
        }
        if (verdict := self._checker.check(revision)).violations:
            self.forget()
        else:
            verdict.accept()
            self._pass_to_engine(revision)

    def _pass_to_engine(self, revision: Revision) -> None:
        try:
            if self._engine:
                self._engine.follow(revision)
        except PlanFullError:
            self._engine = None

    def _ready_checker(self) -> RevisionChecker:
        self._catch_up(Revision())
        if self._checker is None:
            with uncollected():
                problem, plan = self._as_problem()
                self._checker = RevisionChecker(problem, plan, MasterData(problem.factory))
        return self._checker

    def _with_engine(self, act: Callable[[StandingPlan], Revision | None]) -> Revision | None:
        """An engine that has run out of room is read anew, once."""
        for _ in range(1 + (self._engine is not None)):
            try:
                if self._engine is None:
                    with uncollected():
                        problem, plan = self._as_problem()
                        self._engine = StandingPlan(FactoryArrays(problem), plan)
                return act(self._engine)
            except (PlanFullError, UncoveredError):
                self._engine = None
        return None

    def _as_problem(self) -> tuple[FactoryPlanProblem, FactoryPlan]:
        self._context.allow(WORK_PER_OPERATION * self.rows.num_operations)
        problem = problem_of(self._book, plan := self.rows.whole())
        problem.ClearField("previous_operations")
        problem.orders.extend(self._unrecorded.values())
        # A message keeps the memory of what it has held, and a copy does not.
        return copy.deepcopy(problem), with_promises(plan, problem)
