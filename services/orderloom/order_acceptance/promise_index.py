"""Plants' promises in the order of their line ids, kept in the server for ListPromises."""

import bisect
import itertools
import threading
from collections.abc import Iterable

from orderloom.order_acceptance.handlers import PIPE
from orderloom.runtime.history import Catchup, History
from orderloom.v1.pipeline_pb2 import Promise

MAX_LINES = 250_000
MAX_PLANTS = 64


class _Index:
    def __init__(self, catchup: Catchup) -> None:
        self.position = catchup.start
        self.promises: dict[str, bytes] = {}
        """As bytes, since a message would keep all that it was parsed with alive."""
        self.ids: list[str] = []
        self.at_risk: list[str] = []
        book = PIPE.state_type.FromString(catchup.snapshot or b"")
        for promise in sorted(book.promises, key=lambda each: each.line.id):  # type: ignore[attr-defined]
            self._put(promise.line.id, [promise])

    def follow(self, catchup: Catchup) -> None:
        for change in catchup.parsed(PIPE):
            for line_id, rows in change.rows.get("promises", {}).items():
                self._put(line_id, rows)
        self.position = catchup.end

    def _put(self, line_id: str, rows: Iterable[Promise]) -> None:
        promise = next(iter(rows), None)
        _set_member(self.ids, line_id, promise is not None)
        _set_member(self.at_risk, line_id, promise is not None and promise.is_at_risk)
        if promise is None:
            self.promises.pop(line_id, None)
        else:
            self.promises[line_id] = promise.SerializeToString()


class PromiseIndexes:
    def __init__(self, history: History) -> None:
        self._history = history
        self._indexes: dict[str, _Index] = {}
        """The last used comes last."""
        self._lock = threading.Lock()

    def following(self, plant: str, line_id: str, count: int, only_at_risk: bool) -> list[Promise]:
        """So many of the promises after a line id."""
        with self._lock:
            index = self._current(plant)
            ids = index.at_risk if only_at_risk else index.ids
            first = bisect.bisect_right(ids, line_id)
            return [Promise.FromString(index.promises[each]) for each in ids[first : first + count]]

    def _current(self, plant: str) -> _Index:
        position, index = self._history.head(plant).position, self._indexes.pop(plant, None)
        catchup = self._history.since(plant, index.position if index else None, position)
        if index is None or catchup.snapshot is not None:
            index = _Index(catchup)
        index.follow(catchup)
        sizes = itertools.accumulate(len(each.ids) for each in reversed(self._indexes.values()))
        num_kept = min(MAX_PLANTS - 1, sum(size + len(index.ids) <= MAX_LINES for size in sizes))
        kept = list(self._indexes.items())[len(self._indexes) - num_kept :]
        self._indexes = dict([*kept, (plant, index)])
        return index


def _set_member(ordered: list[str], name: str, is_member: bool) -> None:
    place = bisect.bisect_left(ordered, name)
    is_there = place < len(ordered) and ordered[place] == name
    ordered[place : place + is_there] = [name] * is_member
