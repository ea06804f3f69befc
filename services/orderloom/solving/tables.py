"""Validating long tables by column, so that a sound row costs next to nothing."""

from collections.abc import Callable, Collection, Iterator
from operator import attrgetter
from typing import Any

from orderloom.solving.validation import MAX_ID_LENGTH, Scope


class Table:
    """A repeated field under validation. Each distinct value of a column is judged once."""

    def __init__(self, scope: Scope, field: str) -> None:
        self._scope = scope
        self._field = field
        self.rows: list[Any] = list(getattr(scope.message, field))

    def column(self, name: str) -> list[Any]:
        """A column's values. Those of a repeated field come as tuples."""
        values = map(attrgetter(name), self.rows)
        if self.rows and self.rows[0].DESCRIPTOR.fields_by_name[name].is_repeated:
            return [tuple(value[:]) for value in values]
        return list(values)

    def at(self, idx: int) -> Scope:
        path = ".".join(filter(None, (self._scope.path, f"{self._field}[{idx}]")))
        return Scope(self.rows[idx], path, self._scope.faults)

    def where(self, names: str | tuple[str, ...], is_wrong: Callable[..., object]) -> Iterator[Scope]:
        """The rows for whose values in some columns a test holds."""
        if isinstance(names, str):
            values = self.column(names)
            wrong = set(filter(is_wrong, set(values)))
        else:
            values = list(zip(*map(self.column, names), strict=True))
            wrong = {value for value in set(values) if is_wrong(*value)}
        return (self.at(idx) for idx, value in enumerate(values if wrong else ()) if value in wrong)

    def refuse(self, names: str | tuple[str, ...], is_wrong: Callable[..., object], text: str) -> None:
        """Blame the first of the columns in each such row."""
        for scope in self.where(names, is_wrong):
            scope.fail(names if isinstance(names, str) else names[0], text)

    def up_to(self, highest: float, *names: str) -> None:
        for name in names:
            for scope in self.where(name, lambda value: not 0 <= value <= highest):
                scope.between(name, 0, highest)

    def positive(self, name: str, highest: float) -> None:
        for scope in self.where(name, lambda value: not 0 < value <= highest):
            if getattr(scope.message, name) > 0:
                scope.between(name, 0, highest)
            else:
                scope.positive(name)

    def names(self, name: str) -> None:
        text = f"give a name of 1 to {MAX_ID_LENGTH} characters"
        self.refuse(name, lambda value: not 0 < len(value) <= MAX_ID_LENGTH, text)

    def ids(self, *, may_be_empty: bool = True) -> set[str]:
        ids = set(self.column("id"))
        if 0 < len(ids) == len(self.rows) and "" not in ids and max(map(len, ids)) <= MAX_ID_LENGTH:
            return ids
        return self._scope.ids(self._field, may_be_empty=may_be_empty)

    def reference(self, name: str, known: Collection[str], what: str, *, is_required: bool = True) -> None:
        def is_unknown(value: str | tuple[str, ...]) -> bool:
            if isinstance(value, str):
                return value not in known and (is_required or bool(value))
            return any(each not in known for each in value)

        for scope in self.where(name, is_unknown):
            scope.reference(name, known, what)
