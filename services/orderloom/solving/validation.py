"""The toolkit with which every problem validates its ranges, references and sense."""

import datetime
import difflib
import functools
import math
import operator
from collections.abc import Collection, Iterator
from typing import Any

from google.protobuf.descriptor import Descriptor, FieldDescriptor
from google.protobuf.message import Message

from orderloom.solving.errors import MAX_LISTED, Fault, InputError

# Larger numbers lose their cents in a double, and solvers take them for infinity.
MAX_NUMBER = 1e15
MAX_ID_LENGTH = 200


class Scope:
    """A message under validation. Faults found in it and in its parts are collected with their paths."""

    def __init__(self, message: Any, path: str = "", faults: list[Fault] | None = None) -> None:
        self.message = message
        self.path = path
        self.faults = [] if faults is None else faults

    def fail(self, field: str, text: str) -> None:
        own_id = getattr(self.message, "id", "")[:MAX_ID_LENGTH]
        self.faults.append(Fault(self._path_to(field), f"{text} (id {own_id!r})" if own_id else text))
        if len(self.faults) >= MAX_LISTED:
            self.raise_faults()

    def require(self, condition: object, field: str, text: str) -> bool:
        if not condition:
            self.fail(field, text)
        return bool(condition)

    def raise_faults(self) -> None:
        """Stop here if anything is wrong, for later rules that only make sense on sound data."""
        if self.faults:
            raise InputError(self.faults)

    def child(self, field: str) -> "Scope":
        return Scope(getattr(self.message, field), self._path_to(field), self.faults)

    def each(self, field: str) -> Iterator[tuple[Any, "Scope"]]:
        """The items of a repeated field, each with its own scope."""
        path = self._path_to(field)
        for idx, item in enumerate(getattr(self.message, field)):
            yield item, Scope(item, f"{path}[{idx}]", self.faults)

    def between(self, field: str, lowest: float, highest: float = math.inf) -> None:
        """Bound a number, or every number of a list or map. An unset optional field passes."""
        for place, value in self._values(field):
            if not lowest <= value <= highest:
                wanted = f"at least {lowest:g}" if highest == math.inf else f"from {lowest:g} to {highest:g}"
                self.fail(place, f"must be {wanted}, but is {value:g}")

    def non_negative(self, *fields: str) -> None:
        for field in fields:
            self.between(field, 0)

    def positive(self, *fields: str) -> None:
        for field in fields:
            for place, value in self._values(field):
                if not value > 0:
                    self.fail(place, f"must be above 0, but is {value:g}")

    def ids(self, field: str, *, may_be_empty: bool = False) -> set[str]:
        """The ids of a repeated field's items, which must be present and distinct."""
        seen: set[str] = set()
        for item, scope in self.each(field):
            if not 0 < len(item.id) <= MAX_ID_LENGTH:
                scope.fail("id", f"give an id of 1 to {MAX_ID_LENGTH} characters")
            elif item.id in seen:
                scope.fail("id", "is used twice; give each its own")
            seen.add(item.id)
        self.require(seen or may_be_empty, field, "list at least one")
        return seen

    def reference(self, field: str, known: Collection[str], what: str) -> bool:
        """Require that an id, every id of a list, or every key of a map names a known thing."""
        value = getattr(self.message, field)
        names = [value] if isinstance(value, str) else sorted(value)
        unknown = [name for name in names if name not in known]
        for name in unknown:
            cure = suggestion(name, known) or "; add it or correct the id"
            self.fail(field, f"there is no {what} {name[:MAX_ID_LENGTH]!r}{cure}")
        return not unknown

    def date(self, field: str, *, is_required: bool = True) -> datetime.date | None:
        text = getattr(self.message, field)
        date = parse_date(text)
        if date is None and (text or is_required):
            self.fail(field, f"must be a date like 2027-01-04, but is {text[:40]!r}")
        return date

    def size(self, field: str, size: float, limit: int, what: str) -> None:
        """Refuse, at once, a problem whose model would be too large to build."""
        if size > limit:
            self.fail(field, f"{size:,.0f} {what} exceed the limit of {limit:,}; split the problem")
            self.raise_faults()

    def sound_values(self) -> None:
        """Refuse, at any depth, numbers that are not finite and enum values that this version lacks."""
        for field in _fields_to_inspect(self.message.DESCRIPTOR):
            if field.message_type is None or is_map(field):
                self._sound_scalars(field)
            elif field.is_repeated:
                if not _are_plainly_sound(getattr(self.message, field.name), field.message_type):
                    for _, scope in self.each(field.name):
                        scope.sound_values()
            elif self.message.HasField(field.name):
                self.child(field.name).sound_values()

    def _sound_scalars(self, field: Any) -> None:
        for place, value in self._values(field.name):
            if isinstance(value, Message):
                Scope(value, self._path_to(place), self.faults).sound_values()
            elif field.enum_type is not None and value not in field.enum_type.values_by_number:
                self.fail(place, f"{value} is none of {', '.join(field.enum_type.values_by_name)}")
            elif not abs(value) <= MAX_NUMBER:
                self.fail(place, f"must be a finite number no larger than {MAX_NUMBER:g}")

    def _values(self, field: str) -> list[tuple[str, Any]]:
        value = getattr(self.message, field)
        if isinstance(value, int | float):
            is_optional = not value and self.message.DESCRIPTOR.fields_by_name[field].has_presence
            return [] if is_optional and not self.message.HasField(field) else [(field, value)]
        pairs = sorted(value.items()) if hasattr(value, "items") else enumerate(value)
        return [(f"{field}[{key!r}]", item) for key, item in pairs]

    def _path_to(self, field: str) -> str:
        return f"{self.path}.{field}" if self.path and field else self.path or field


def suggestion(name: str, known: Collection[str]) -> str:
    """'; did you mean ...?' when a known name is close, otherwise nothing."""
    if len(known) > 5000 or len(name) > MAX_ID_LENGTH:
        return ""
    close = [each for each in sorted(known) if each.casefold() == name.casefold()]
    close = close or difflib.get_close_matches(name, sorted(known), n=1)
    return f"; did you mean {close[0]!r}?" if close else ""


@functools.lru_cache(maxsize=4096)
def parse_date(text: str) -> datetime.date | None:
    """The date written as YYYY-MM-DD. Other ISO spellings are refused, so that dates compare as text."""
    try:
        date = datetime.date.fromisoformat(text)
    except ValueError:
        return None
    return date if date.isoformat() == text else None


def is_map(field: Any) -> bool:
    return field.message_type is not None and field.message_type.GetOptions().map_entry


def _are_plainly_sound(rows: Any, descriptor: Descriptor) -> bool:
    """For a table whose only values to inspect are single numbers. A sum shows any that is not sound."""
    return all(
        field.type == FieldDescriptor.TYPE_DOUBLE
        and not field.is_repeated
        and sum(map(abs, map(operator.attrgetter(field.name), rows))) <= MAX_NUMBER
        for field in _fields_to_inspect(descriptor)
    )


@functools.cache
def _fields_to_inspect(descriptor: Descriptor) -> list[Any]:
    """The fields under which a double or an enum can occur. Skipping the others keeps big books quick."""
    return [
        field
        for field in descriptor.fields
        if field.type in (FieldDescriptor.TYPE_DOUBLE, FieldDescriptor.TYPE_ENUM)
        or (field.message_type is not None and _fields_to_inspect(field.message_type))
    ]
