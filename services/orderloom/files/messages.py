"""Filling a message from lists, mappings and text, guided by its descriptor."""

import contextlib
import functools
import re
from decimal import Decimal, InvalidOperation
from typing import Any, TypeVar

from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import Message

from orderloom.files import times
from orderloom.files.documents import MAX_DEPTH
from orderloom.solving.errors import MAX_LISTED, Fault, InputError
from orderloom.solving.validation import is_map, suggestion

MessageT = TypeVar("MessageT", bound=Message)

_BOOLEANS = dict.fromkeys(("true", "yes", "y", "1"), True) | dict.fromkeys(("false", "no", "n", "0"), False)


def to_message(document: Any, message: MessageT) -> MessageT:
    """Fill `message`, or raise an InputError with every field that is unknown or of the wrong type."""
    filler = _Filler()
    filler.fill(message, document, "", 0)
    if filler.faults:
        raise InputError(filler.faults)
    return message


def to_scalar(field: Any, value: Any) -> Any:
    """Convert text to a field's type. The ValueError says what was expected."""
    if isinstance(value, list | dict) or value is None:
        raise ValueError("must be a single value")
    text = str(value)
    if field.type == FieldDescriptor.TYPE_STRING:
        text.encode()  # Half a surrogate pair raises a ValueError here, and not inside protobuf.
        return text
    text = text.strip()
    if times.is_duration(field) and times.has_unit(text):
        return from_seconds(field, times.to_seconds(text, "point"))
    if field.type == FieldDescriptor.TYPE_BOOL:
        return _choose(_BOOLEANS, text, "true or false")
    if field.type == FieldDescriptor.TYPE_ENUM:
        names = [value.name for value in field.enum_type.values[1:]]
        return _choose(
            _enum_spellings(field.enum_type), re.sub(r"[ -]", "_", text), f"one of {', '.join(names)}"
        )
    try:
        return float(text) if field.type == FieldDescriptor.TYPE_DOUBLE else _whole_number(field, text)
    except (InvalidOperation, ValueError):
        kind = "a number" if field.type == FieldDescriptor.TYPE_DOUBLE else "a whole number of usual size"
        raise ValueError(f"must be {kind}, but is {text[:40]!r}") from None


@functools.cache
def decimal_twin(field: Any) -> Any:
    """The field that takes the values with decimals, where a released one takes only whole numbers."""
    return field.containing_type.fields_by_name.get(f"decimal_{field.name}")


def set_value(message: Any, field: Any, value: Any, key: Any = None) -> None:
    """Set a single field, or an entry of a map. What a whole field cannot hold goes to its twin."""
    if twin := decimal_twin(field):
        field, value = (field, int(value)) if value.is_integer() and abs(value) < 2**31 else (twin, value)
    elif field.name.startswith("decimal_") and key is None and not value:
        return  # Its twin may have put a value there.
    if key is None:
        setattr(message, field.name, value)
    else:
        getattr(message, field.name)[key] = value


def from_seconds(field: Any, seconds: Decimal) -> float:
    if field.type != FieldDescriptor.TYPE_DOUBLE and seconds != seconds.to_integral_value():
        raise ValueError(f"must be whole seconds, but is {seconds.normalize():f} s")
    return to_scalar(field, seconds)


def enum_word(enum_type: Any, value: int) -> str:
    """STATUS_NO_PLAN_FOUND as "no plan found"."""
    prefix = enum_type.values[0].name.removesuffix("UNSPECIFIED")
    return enum_type.values_by_number[value].name.removeprefix(prefix).lower().replace("_", " ")


def _whole_number(field: Any, text: str) -> int:
    number = Decimal(text)
    bits = 63 if field.type == FieldDescriptor.TYPE_INT64 else 31
    if not -(2**bits) <= number < 2**bits or number != number.to_integral_value():
        raise ValueError
    return int(number)


def _choose(spellings: dict[str, Any], text: str, wanted: str) -> Any:
    if text.lower() not in spellings:
        raise ValueError(f"must be {wanted}, but is {text[:40]!r}")
    return spellings[text.lower()]


@functools.cache
def _enum_spellings(enum_type: Any) -> dict[str, int]:
    """POLICY_OWN_CYCLE may be written in full, as own_cycle, or by its number."""
    prefix = enum_type.values[0].name.removesuffix("UNSPECIFIED")
    return {
        spelling.lower(): value.number
        for value in enum_type.values
        for spelling in (value.name, value.name.removeprefix(prefix), str(value.number))
    }


@functools.cache
def _fields_by_spelling(descriptor: Any) -> dict[str, Any]:
    return {name: field for field in descriptor.fields for name in (field.name, field.json_name)}


def _in_usual_form(field: Any, value: Any) -> Any:
    """Times as the protos want them. What cannot be read is left for the validation to refuse."""
    if times.is_time_of_day(field):
        with contextlib.suppress(ValueError):
            return times.to_time_of_day(value)
    elif times.is_date_and_time(field) and not (len(value) == 19 and value[10] == "T"):
        with contextlib.suppress(ValueError):
            return times.to_date_and_time(value, None)
    return value


class _Filler:
    def __init__(self) -> None:
        self.faults: list[Fault] = []

    def fill(self, message: Any, document: Any, path: str, depth: int) -> None:
        if not isinstance(document, dict):
            return self._fail(path, "must be a mapping of field names to values")
        if depth > MAX_DEPTH:
            return self._fail(path, f"is nested deeper than the limit of {MAX_DEPTH}")
        fields = _fields_by_spelling(message.DESCRIPTOR)
        for name, value in document.items():
            place = f"{path}.{name[:80]}" if path else name[:80]
            field = fields.get(name)
            if field is None:
                known = list(message.DESCRIPTOR.fields_by_name)
                self._fail(
                    place, f"is no field{suggestion(name, known) or '; choose from ' + ', '.join(known)}"
                )
            elif field.containing_oneof and (other := message.WhichOneof(field.containing_oneof.name)):
                self._fail(place, f"cannot be given together with {other}")
            elif value is not None:
                self._set(message, field, value, place, depth + 1)
        return None

    def _set(self, message: Any, field: Any, value: Any, path: str, depth: int) -> None:
        target = getattr(message, field.name)
        if is_map(field):
            self._set_map(message, field, value, path, depth)
        elif field.is_repeated:
            # One item may stand for a list of one.
            items = value if isinstance(value, list) else [value]
            if times.is_weekday(field) and all(isinstance(item, str) for item in items):
                items = [name for item in items for name in times.to_weekdays(item)]
            for idx, item in enumerate(items):
                if field.message_type:
                    self.fill(target.add(), item, f"{path}[{idx}]", depth)
                elif (scalar := self._scalar(field, item, f"{path}[{idx}]")) is not None:
                    target.append(scalar)
        elif field.message_type:
            target.SetInParent()
            self.fill(target, value, path, depth)
        elif (scalar := self._scalar(decimal_twin(field) or field, value, path)) is not None:
            set_value(message, field, scalar)

    def _set_map(self, message: Any, field: Any, value: Any, path: str, depth: int) -> None:
        if not isinstance(value, dict):
            return self._fail(path, "must be a mapping")
        entry = (decimal_twin(field) or field).message_type.fields_by_name
        for name, item in value.items():
            place = f"{path}[{name[:80]!r}]"
            if (key := self._scalar(entry["key"], name, place)) is None:
                continue
            if entry["value"].message_type:
                self.fill(getattr(message, field.name)[key], item, place, depth)
            elif (scalar := self._scalar(entry["value"], item, place)) is not None:
                set_value(message, field, scalar, key)
        return None

    def _scalar(self, field: Any, value: Any, path: str) -> Any:
        try:
            return _in_usual_form(field, to_scalar(field, value))
        except ValueError as error:
            return self._fail(path, str(error))

    def _fail(self, path: str, message: str) -> None:
        self.faults.append(Fault(path, message))
        if len(self.faults) >= MAX_LISTED:
            raise InputError(self.faults)
