"""What changed in a plant's state, so that a small change of a large state is small to store and to follow.

A state's tables are its large repeated fields. Each row has a key, which several rows may share, and a change
gives all rows of the keys that it touches. The other fields are the head, and are replaced whole.
"""

import copy
import functools
import json
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from google.protobuf.message import Message

Tables = Mapping[str, Callable[[Any], str]]
"""By the dotted path of each table, the key of a row."""
Rows = dict[str, list[Any]]
"""By key."""


@dataclass
class Change:
    fields: list[str]
    """The dotted paths of the fields that are replaced. A table is among them if its order has changed."""
    head: Any
    """A state in which only these fields are set."""
    rows: dict[str, Rows]
    """By table, applied after the fields. A key with no rows is removed, and a new key comes last."""

    def to_bytes(self) -> bytes:
        """A line of JSON with the paths and keys, and then the head and the rows as two states."""
        body, head = type(self.head)(), self.head.SerializeToString()
        for path, by_key in self.rows.items():
            _field(body, path).extend(row for rows in by_key.values() for row in rows)
        keys = {path: list(by_key) for path, by_key in self.rows.items()}
        index = json.dumps({"fields": self.fields, "head_bytes": len(head), "keys": keys})
        return b"".join((index.encode(), b"\n", head, body.SerializeToString()))

    @classmethod
    def from_bytes(cls, data: bytes, state_type: type[Message], tables: Tables) -> "Change":
        line, _, rest = data.partition(b"\n")
        index = json.loads(line)
        body = state_type.FromString(rest[index["head_bytes"] :])
        rows: dict[str, Rows] = {
            path: {key: [] for key in keys} | by_key(_field(body, path), tables[path])
            for path, keys in index["keys"].items()
        }
        return cls(index["fields"], state_type.FromString(rest[: index["head_bytes"]]), rows)

    def replaces(self, path: str) -> bool:
        """Whether a field is replaced, in part or as part of another."""
        return any(_lies_in(path, other) or _lies_in(other, path) for other in self.fields)

    def apply_fields(self, state: Any) -> None:
        for path in self.fields:
            _copy_field(self.head, state, path)


def replay(state: Any, changes: Iterable[Change], tables: Tables) -> None:
    """Apply changes to a whole state. Each table is gone through once, however many changes there are."""
    opened: dict[str, Rows] = {}
    for change in changes:
        change.apply_fields(state)
        opened = {path: rows for path, rows in opened.items() if not change.replaces(path)}
        for path, rows in change.rows.items():
            if path not in opened:
                opened[path] = by_key(_field(state, path), tables[path])
            put_rows(opened[path], rows)
    for path, rows in opened.items():
        write_rows(_field(state, path), rows)


def by_key(table: Iterable[Any], key_of: Callable[[Any], str]) -> Rows:
    rows: Rows = {}
    for row in table:
        rows.setdefault(key_of(row), []).append(row)
    return rows


def put_rows(table: Rows, rows: Rows) -> None:
    for key, own in rows.items():
        if own:
            table[key] = own
        else:
            table.pop(key, None)


def write_rows(table: Any, rows: Rows) -> None:
    if table or rows:  # Even an empty write would mark the table's parent as set.
        del table[:]  # The rows that were in it stay readable.
        table.extend(row for own in rows.values() for row in own)


class Tracker:
    """Gathers the changes of a state. It is told of rows, and finds out about the head itself."""

    def __init__(self, state: Any, tables: Tables, never_compared: Collection[str] = ()) -> None:
        """No copy is kept of tables for which `note_all` is never called."""
        self._state, self._tables, self._never_compared = state, tables, never_compared
        self._parents = {path.rpartition(".")[0] for path in tables}
        # The state as last compared is this copy, whose tables still lack the rows that follow.
        self._known = copy.deepcopy(state)
        for path in never_compared:
            del _field(self._known, path)[:]
        self._known = copy.deepcopy(self._known)  # Only a copy is without their memory.
        self._known_rows: dict[str, Rows] = {}
        self._fields: list[str] = []
        self._head = type(state)()
        self._rows: dict[str, Rows] = {}
        self._has_news = False

    def note(self, path: str, key: str, rows: Sequence[Any]) -> None:
        """A key of a table now has these rows."""
        self.note_lasting(path, {key: list(map(copy.deepcopy, rows))})

    def note_lasting(self, path: str, rows: Rows) -> None:
        """The same for rows that nobody will change, and that therefore need no copy."""
        self._rows.setdefault(path, {}).update(rows)
        self._remember(path, rows)
        self._has_news = True

    def note_all(self, path: str) -> None:
        """Any row of a table may have changed. The state has the table whole."""
        key_of, table = self._tables[path], _field(self._state, path)
        old, new = by_key(_field(self._known, path), key_of), by_key(table, key_of)
        put_rows(old, self._known_rows.get(path, {}))
        changed: Rows = {key: [] for key in old if key not in new}
        changed |= {key: rows for key, rows in new.items() if rows != old.get(key)}
        put_rows(old, changed)
        if list(old) != list(new) or 2 * len(changed) > max(100, len(new)):
            self._replace(path)
        else:
            for key, rows in changed.items():
                self.note(path, key, rows)

    def has_news(self, unchanged: Collection[str] = ()) -> bool:
        """Whether anything has changed since this was last asked. Some fields may be known not to have."""
        for path in list(self._differences(self._known, self._state, "", {*unchanged, *self._tables})):
            self._replace(path)
        has_news, self._has_news = self._has_news, False
        return has_news

    def take(self, unchanged: Collection[str] = ()) -> Change | None:
        self.has_news(unchanged)
        change = Change(self._fields, self._head, self._rows)
        self._fields, self._head, self._rows = [], type(self._state)(), {}
        return change if change.fields or change.rows else None

    def follow(self, change: Change) -> None:
        """Apply the fields of a change from elsewhere. Whoever keeps a table applies its rows."""
        change.apply_fields(self._state)
        change.apply_fields(self._known)
        self._known_rows = {
            path: rows for path, rows in self._known_rows.items() if not change.replaces(path)
        }
        for path, rows in change.rows.items():
            self._remember(path, rows)

    def _remember(self, path: str, rows: Rows) -> None:
        if path not in self._never_compared:
            self._known_rows.setdefault(path, {}).update(rows)

    def _replace(self, path: str) -> None:
        for target in (self._head, self._known):
            _copy_field(self._state, target, path)
        if not any(_lies_in(path, other) for other in self._fields):
            self._fields = [other for other in self._fields if not _lies_in(other, path)] + [path]
        if path in self._tables:
            self._rows.pop(path, None)
            self._known_rows.pop(path, None)
        self._has_news = True

    def _differences(self, old: Any, new: Any, prefix: str, passed_over: set[str]) -> Iterator[str]:
        for field in new.DESCRIPTOR.fields:
            if (path := prefix + field.name) in passed_over:
                continue
            before, after = getattr(old, field.name), getattr(new, field.name)
            is_set_alike = not field.has_presence or old.HasField(field.name) == new.HasField(field.name)
            if not (is_set_alike or path in self._parents):
                yield path
            elif not isinstance(after, Message):
                yield from [path] * (before != after)
            elif any(_lies_in(other, path) for other in passed_over) or before != after:
                yield from self._differences(before, after, f"{path}.", passed_over)


def _lies_in(path: str, other: str) -> bool:
    return path == other or path.startswith(f"{other}.")


def _field(state: Any, path: str) -> Any:
    return functools.reduce(getattr, path.split("."), state)


def _copy_field(source: Any, target: Any, path: str) -> None:
    *parents, name = path.split(".")
    source, target = (functools.reduce(getattr, parents, each) for each in (source, target))
    field, value = source.DESCRIPTOR.fields_by_name[name], getattr(source, name)
    target.ClearField(name)
    if field.has_presence and not source.HasField(name):
        return
    if isinstance(value, Message):
        getattr(target, name).CopyFrom(value)
        getattr(target, name).SetInParent()
    elif hasattr(value, "MergeFrom"):
        getattr(target, name).MergeFrom(value)
    else:
        setattr(target, name, value)
