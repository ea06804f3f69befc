"""A factory's plan by key, with a note of what the book and the store have not been told yet."""

from collections.abc import Callable, Sequence
from typing import Any

from orderloom.factory.revisions import Revision
from orderloom.order_acceptance.book.tables import OPERATIONS, PURCHASES, TABLES, WORK_ORDERS
from orderloom.runtime.changes import Rows, Tracker, by_key, put_rows, write_rows
from orderloom.v1.factory_plan_pb2 import FactoryPlan

_PATHS = (WORK_ORDERS, OPERATIONS, PURCHASES)


def tables_of(revision: Revision) -> dict[str, Rows]:
    return {WORK_ORDERS: revision.work_orders, OPERATIONS: revision.operations, PURCHASES: revision.purchases}


def revision_of(tables: dict[str, Rows], rows: Callable[[str, str], Sequence[Any]]) -> Revision:
    """A work order that is only in one of its two tables keeps the rows that it has in the other."""
    names = {**tables.get(WORK_ORDERS, {}), **tables.get(OPERATIONS, {})}
    work_orders, operations = (
        {name: list(rows(path, name)) for name in names} | tables.get(path, {})
        for path in (WORK_ORDERS, OPERATIONS)
    )
    return Revision(work_orders, operations, tables.get(PURCHASES, {}))


class PlanRows:
    """A row is never changed once it is here."""

    def __init__(self, plan: FactoryPlan) -> None:
        self._plan = plan
        self._tables: dict[str, Rows] = {}
        self._is_saved = True
        self._untold: dict[str, Rows] | None = {}
        """None if any row may have changed."""
        self.num_operations = len(plan.operations)
        self.num_saves = 0

    def of(self, path: str, key: str) -> Sequence[Any]:
        return self._table(path).get(key, ())

    def put(self, revision: Revision, *, is_told: bool = False) -> None:
        self.num_operations += sum(
            len(rows) - len(self.of(OPERATIONS, name)) for name, rows in revision.operations.items()
        )
        for path, rows in tables_of(revision).items():
            if rows:
                put_rows(self._table(path), rows)
                self._is_saved = False
                if self._untold is not None and not is_told:
                    self._untold.setdefault(path, {}).update(rows)

    def whole(self) -> FactoryPlan:
        if not self._is_saved:
            for path, rows in self._tables.items():
                write_rows(self._message(path), rows)
            self._is_saved, self.num_saves = True, self.num_saves + 1
        return self._plan

    def read_again(self) -> None:
        """The whole plan has been changed where it stands."""
        self.take_over(_PATHS)
        self._untold = None

    def take_over(self, paths: Sequence[str]) -> None:
        """Some tables have been replaced where they stand, by a change that the store knows."""
        self._tables = {path: rows for path, rows in self._tables.items() if path not in paths}
        if OPERATIONS in paths:
            self.num_operations = len(self._plan.operations)

    def checkpoint(self) -> Callable[[], None]:
        tables, num_operations = {path: dict(self._table(path)) for path in _PATHS}, self.num_operations

        def undo() -> None:
            self._tables, self.num_operations = tables, num_operations
            self._is_saved, self._untold = False, None

        return undo

    def tell(self, tracker: Tracker) -> None:
        if self._untold is None:
            self.whole()
            for path in _PATHS:
                tracker.note_all(path)
        for path, rows in (self._untold or {}).items():
            tracker.note_lasting(path, rows)
        self._untold = {}

    def _table(self, path: str) -> Rows:
        if path not in self._tables:
            self._tables[path] = by_key(self._message(path), TABLES[path])
        return self._tables[path]

    def _message(self, path: str) -> Any:
        return getattr(self._plan, path.rpartition(".")[2])
