"""A factory's plan by key, with a note of what the book and the store have not been told yet."""

import bisect
import copy
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, KeysView, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any

from orderloom.factory.revision_checker import NO_UNIT
from orderloom.factory.revisions import Revision
from orderloom.order_acceptance.book.tables import OPERATIONS, PURCHASES, TABLES, WORK_ORDERS
from orderloom.runtime.changes import Rows, Tracker, by_key, put_rows, write_rows
from orderloom.solving.garbage import long_lived, uncollected
from orderloom.v1.factory_plan_pb2 import FactoryPlan

MANY_OPERATIONS = 5000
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


def _starts_in(
    operations: Mapping[str, Sequence[FactoryPlan.Operation]],
) -> Iterator[tuple[str, tuple[str, str]]]:
    for name, rows in operations.items():
        for row in rows:
            entry = row.start, name
            for unit in row.resources or (NO_UNIT,):
                yield unit, entry


class PlanRows:
    """A row is never changed once it is here."""

    def __init__(self, plan: FactoryPlan) -> None:
        self._plan = plan
        self._tables: dict[str, Rows] = {}
        self._is_saved = True
        self._untold: dict[str, Rows] | None = {}
        """None if any row may have changed."""
        self._starts: defaultdict[str, list[tuple[str, str]]] | None = None
        """By unit, the start and work order of each operation, sorted. Made when first needed."""
        self.num_operations = len(plan.operations)
        self.num_saves = 0

    def of(self, path: str, key: str) -> Sequence[Any]:
        return self._table(path).get(key, ())

    def reading(self) -> AbstractContextManager[None]:
        """For making something of all rows that is kept."""
        return long_lived() if self.num_operations > MANY_OPERATIONS else uncollected()

    def keys(self, path: str) -> KeysView[str]:
        return self._table(path).keys()

    def work_of(self, names: Iterable[str]) -> Revision:
        """A revision that leaves some work orders as they are."""
        return revision_of({WORK_ORDERS: {name: list(self.of(WORK_ORDERS, name)) for name in names}}, self.of)

    def revision_to(self, plan: FactoryPlan) -> Revision:
        """What would make these the rows of another plan, in whatever order."""
        tables = {}
        for path in _PATHS:
            old, new = self._table(path), by_key(getattr(plan, path.rpartition(".")[2]), TABLES[path])
            changed = [key for key in {**old, **new} if old.get(key) != new.get(key)]
            tables[path] = {key: list(map(copy.deepcopy, new.get(key, ()))) for key in changed}
        return revision_of(tables, self.of)

    def first_on(self, unit: str) -> FactoryPlan.Operation | None:
        for start, name in self._starts_by_unit()[unit][:1]:
            return next(
                row for row in self.of(OPERATIONS, name) if row.start == start and unit in row.resources
            )
        return None

    def starting_before(self, time: str) -> set[str]:
        """The work orders with an operation that does."""
        by_unit = self._starts_by_unit().values()
        return {name for own in by_unit for _, name in own[: bisect.bisect_left(own, (time, ""))]}

    def put(self, revision: Revision, *, is_told: bool = False) -> None:
        if (starts := self._starts) is not None:
            for unit, entry in _starts_in({name: self.of(OPERATIONS, name) for name in revision.operations}):
                del starts[unit][bisect.bisect_left(starts[unit], entry)]
            for unit, entry in _starts_in(revision.operations):
                bisect.insort(starts[unit], entry)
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
            self.num_operations, self._starts = len(self._plan.operations), None

    def checkpoint(self) -> Callable[[], None]:
        tables, num_operations = {path: dict(self._table(path)) for path in _PATHS}, self.num_operations

        def undo() -> None:
            self._tables, self.num_operations = tables, num_operations
            self._is_saved, self._untold, self._starts = False, None, None

        return undo

    def tell(self, tracker: Tracker) -> None:
        if self._untold is None:
            self.whole()
            for path in _PATHS:
                tracker.note_all(path)
        for path, rows in (self._untold or {}).items():
            tracker.note_lasting(path, rows)
        self._untold = {}

    def _starts_by_unit(self) -> defaultdict[str, list[tuple[str, str]]]:
        if self._starts is None:
            self._starts = defaultdict(list)
            for unit, entry in _starts_in(self._table(OPERATIONS)):
                self._starts[unit].append(entry)
            for own in self._starts.values():
                own.sort()
        return self._starts

    def _table(self, path: str) -> Rows:
        if path not in self._tables:
            self._tables[path] = by_key(self._message(path), TABLES[path])
        return self._tables[path]

    def _message(self, path: str) -> Any:
        return getattr(self._plan, path.rpartition(".")[2])
