"""A feed's entries in the store, read and written in bulk within one transaction."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from sqlalchemy import Connection, bindparam, delete, select

from orderloom.runtime.tables import feed_rows

KEYS_PER_QUERY = 500

Content = dict[str, Any]

_ENTRIES = select(feed_rows.c.key, feed_rows.c.order_key, feed_rows.c.content)
_IS_MINE = feed_rows.c.feed == bindparam("feed"), feed_rows.c.part == bindparam("part")
_HAS_KEY = feed_rows.c.key.in_(bindparam("keys", expanding=True))
_BY_KEY = _ENTRIES.where(*_IS_MINE, _HAS_KEY)
# Without the part, so that every database takes the index of groups.
_BY_GROUP = _ENTRIES.add_columns(feed_rows.c.part).where(
    _IS_MINE[0], feed_rows.c.order_key.in_(bindparam("keys", expanding=True))
)


class Entry(NamedTuple):
    group: str
    """What it can be found by, beside its key."""
    content: Content


class Stored:
    def __init__(self, connection: Connection, feed: str) -> None:
        self._connection = connection
        self._feed = feed
        self._known: defaultdict[str, dict[str, Entry | None]] = defaultdict(dict)
        self._unwritten: defaultdict[str, set[str]] = defaultdict(set)

    def read_ahead(self, part: str, keys: Iterable[str]) -> None:
        known = self._known[part]
        for some in _portions(key for key in keys if key not in known):
            known |= dict.fromkeys(some)
            for row in self._connection.execute(_BY_KEY, {"feed": self._feed, "part": part, "keys": some}):
                known[row.key] = Entry(row.order_key, row.content)

    def get(self, part: str, key: str) -> Entry | None:
        if key not in self._known[part]:
            self.read_ahead(part, [key])
        return self._known[part][key]

    def content(self, part: str, key: str) -> Content:
        return entry.content if (entry := self.get(part, key)) else {}

    def in_groups(self, part: str, groups: Iterable[str]) -> dict[str, Content]:
        """By key."""
        self._write(part)
        return {
            row.key: row.content
            for some in _portions(groups)
            for row in self._connection.execute(_BY_GROUP, {"feed": self._feed, "keys": some})
            if row.part == part
        }

    def first(self, part: str, count: int) -> dict[str, Content]:
        """By key, in the order of their groups."""
        self._write(part)
        query = _ENTRIES.where(*_IS_MINE).order_by(feed_rows.c.order_key).limit(count)
        rows = self._connection.execute(query, {"feed": self._feed, "part": part})
        return {row.key: row.content for row in rows}

    def put(self, part: str, key: str, entry: Entry | None) -> None:
        """None removes it."""
        if key not in self._known[part] or self._known[part][key] != entry:
            self._known[part][key] = entry
            self._unwritten[part].add(key)

    def save(self) -> None:
        for part in list(self._unwritten):
            self._write(part)

    def _write(self, part: str) -> None:
        place = {"feed": self._feed, "part": part}
        for some in _portions(self._unwritten.pop(part, ())):
            self._connection.execute(delete(feed_rows).where(*_IS_MINE, _HAS_KEY), place | {"keys": some})
            rows = [
                place | {"key": key, "order_key": entry.group, "content": entry.content}
                for key in some
                if (entry := self._known[part][key])
            ]
            if rows:
                self._connection.execute(feed_rows.insert(), rows)


def _portions(keys: Iterable[str]) -> Iterator[list[str]]:
    distinct = sorted(set(keys))
    return (distinct[first : first + KEYS_PER_QUERY] for first in range(0, len(distinct), KEYS_PER_QUERY))
