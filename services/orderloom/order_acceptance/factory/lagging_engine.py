"""The engine of a plan in force. Reports leave it behind, and it catches up when it is next needed."""

from collections.abc import Callable, Iterable

from orderloom.factory.engine.arrays import FactoryArrays
from orderloom.factory.engine.master_arrays import OutdatedError
from orderloom.factory.engine.records import PlanFullError
from orderloom.factory.engine.standing import StandingPlan, UncoveredError
from orderloom.factory.revisions import Revision
from orderloom.live.factory_book import current_factory, frozen_until
from orderloom.order_acceptance.factory.pins import pins_among
from orderloom.order_acceptance.factory.plan_rows import PlanRows
from orderloom.v1.factory_plan_pb2 import FactoryPlan, FactoryPlanProblem
from orderloom.v1.pipeline_pb2 import OrderBook

_UNFIT = PlanFullError, UncoveredError, OutdatedError


class LaggingEngine:
    def __init__(
        self, book: OrderBook, rows: PlanRows, read: Callable[[], tuple[FactoryPlanProblem, FactoryPlan]]
    ) -> None:
        self._book, self._rows, self._read = book, rows, read
        self._plan: StandingPlan | None = None
        self._lacking: Revision | None = None
        """If the factory or its pins have moved on, the rows that have changed since."""

    def forget(self) -> None:
        self._plan = None

    def fall_behind(self) -> None:
        self._lacking = self._lacking or Revision()

    def follow(self, revision: Revision) -> None:
        try:
            if self._plan and self._lacking:
                self._lacking.update(revision)
            elif self._plan:
                self._plan.follow(revision)
        except PlanFullError:
            self.forget()

    def run(self, act: Callable[[StandingPlan], Revision | None]) -> Revision | None:
        """An engine that has run out of room or of date is read anew, once."""
        for _ in range(1 + (self._plan is not None)):
            try:
                return act(self._caught_up(frozen_until(self._book)))
            except _UNFIT:
                self.forget()
        return None

    def retime(self, short_items: Iterable[str]) -> Revision | None:
        """Frozen work may move for this."""
        try:
            return self._caught_up(until="").retime(short_items)
        except _UNFIT:
            self.forget()
            return None

    def _caught_up(self, until: str) -> StandingPlan:
        """With the work that starts before a time pinned."""
        book, lacking, self._lacking = self._book, self._lacking, None
        if self._plan is None:
            with self._rows.reading():
                problem, plan = self._read()
                self._plan, lacking = StandingPlan(FactoryArrays(problem), plan), None
        if until != frozen_until(book):  # These are not its usual pins, so it must move on twice.
            lacking, self._lacking = lacking or Revision(), Revision()
        if lacking:
            names = {*book.pinned_work_orders, *(pin.work_order for pin in book.pinned_operations)}
            names |= self._rows.starting_before(until) if until else set()
            pinned = pins_among(sorted(names), book, self._rows, until)
            self._plan.move_on(FactoryPlanProblem(factory=current_factory(book), pinned=pinned), lacking)
        return self._plan
