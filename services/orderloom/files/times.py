"""Lengths of time, times of day and weekdays as people write them, in any kind of file."""

import datetime
import functools
import re
from decimal import Decimal
from typing import Any

from orderloom.files.sheets.spellings import DateOrder, DecimalMark, to_date, to_number

DAY = 86_400
WEEKDAYS = "monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"

_UNITS = {
    name: seconds
    for seconds, names in (
        (1, "s sec secs second seconds"),
        (60, "m min mins minute minutes"),
        (3600, "h hr hrs hour hours"),
        (DAY, "d day days"),
    )
    for name in names.split()
}
_AMOUNT = re.compile(r"\s*([\d.,]+(?:\s\d{3})*)\s*([a-z]+)\.?,?")
_CLOCK = re.compile(r"(\d{1,2})(?:[:.h]([0-5]\d)(?::([0-5]\d)(?:[.,]\d+)?)?|h)?\s*(?:([ap])\.?m\.?)?")
_TIME_AFTER_DATE = re.compile(
    r"(.*?)(?:T|,?\s+)(\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?:\s*[AaPp][Mm])?|\d\d?\s*[AaPp][Mm])"
)
_ZONE = re.compile(r":\d\d(?:[.,]\d+)?\s*(?:Z|UTC|[+-]\d\d(?::?\d\d)?)$")
# A time cell of a day or more comes as a date early in 1900, unless it is formatted as a length of time.
_DAY_ZERO = datetime.datetime(1899, 12, 31)


@functools.cache
def is_duration(field: Any) -> bool:
    """Whether a field, or the value of a map's entry, counts seconds."""
    name = field.containing_type.name if field.containing_type.GetOptions().map_entry else field.name
    is_number = field.type in (field.TYPE_DOUBLE, field.TYPE_INT32, field.TYPE_INT64)
    return is_number and (
        "seconds" in name.lower() or field.full_name.endswith("FactoryPlanMeasures.makespan")
    )


@functools.cache
def is_time_of_day(field: Any) -> bool:
    return field.containing_type.name == "Shift" and field.type == field.TYPE_STRING


@functools.cache
def is_date_and_time(field: Any) -> bool:
    is_named_so = field.name in ("start", "end", "now", "ready_time")
    return is_named_so and field.type == field.TYPE_STRING and not is_time_of_day(field)


def is_weekday(field: Any) -> bool:
    return field.enum_type is not None and field.enum_type.name == "Weekday"


def has_unit(cell: object) -> bool:
    """Whether a length of time is more than a number."""
    if isinstance(cell, str):
        return ":" in cell or (
            _AMOUNT.match(cell.lower()) is not None and not re.search(r"\d[eE][+-]?\d", cell)
        )
    return isinstance(cell, datetime.time | datetime.timedelta | datetime.datetime)


def amounts_in(text: str) -> list[str]:
    """The numbers in a length of time, which may reveal the decimal mark."""
    return [number for number, _ in _AMOUNT.findall(text[:100].lower())]


def to_seconds(cell: object, mark: DecimalMark | None) -> Decimal:
    """90 s, 1.5 h, 1 h 30 min, 1h30, 1:30:00, or a time cell."""
    if (seconds := _seconds_of_cell(cell)) is not None:
        return seconds
    text = str(cell).strip().lower()[:100]
    if clock := re.fullmatch(r"(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)", text):
        return int(clock[1]) * 3600 + int(clock[2]) * 60 + Decimal(clock[3].replace(",", "."))
    if pair := re.fullmatch(r"(\d+):([0-5]\d)", text):
        first, second = map(int, pair.groups())
        raise ValueError(
            f"{text} could mean {first} h {second} min or {first} min {second} s; write one of these"
        )
    text = re.sub(r"(h\s*[0-5]\d)$", r"\1 min", text)
    amounts = _AMOUNT.findall(text)
    if _AMOUNT.sub("", text) or not amounts or any(unit not in _UNITS for _, unit in amounts):
        raise ValueError(f"must be seconds, or a time like 90 s, 2 min or 1.5 h, but is {str(cell)[:40]!r}")
    return sum((to_number(number, mark) * _UNITS[unit] for number, unit in amounts), Decimal())


def to_time_of_day(cell: object) -> str:
    """As HH:MM, with seconds if it has any."""
    clock = _clock(_seconds_of_day(cell))
    return clock.removesuffix(":00")


def to_date_and_time(cell: object, order: DateOrder | None) -> str:
    """As YYYY-MM-DDTHH:MM:SS. A date alone is its 00:00."""
    if isinstance(cell, datetime.datetime):
        return (cell + datetime.timedelta(milliseconds=500)).isoformat(timespec="seconds")
    text = str(cell).strip()[:100]
    if _ZONE.search(text):
        raise ValueError(f"must be the plant's wall clock without a time zone, but is {text[:40]!r}")
    try:
        if serial := re.fullmatch(r"(\d{5})[.,](\d+)", text):
            return f"{to_date(serial[1], order)}T{_clock(round(float(f'0.{serial[2]}') * DAY))}"
        parts = _TIME_AFTER_DATE.fullmatch(text)
        if not parts and ":" in text:
            raise ValueError
        date, seconds = (parts[1], _seconds_of_day(parts[2])) if parts else (text, 0)
        return f"{to_date(date, order)}T{_clock(seconds)}"
    except ValueError as error:
        if "--dates" in str(error):
            raise
        raise ValueError(f"must be a date and time like 2027-01-04 07:00, but is {text[:40]!r}") from None


def to_weekdays(text: str) -> list[str]:
    """The names in `Sat, Sun`, `Mon-Fri` or `Sun to Thu`. What is no weekday is left as it is."""

    def number(word: str) -> int | None:
        word = word.removeprefix("weekday_").rstrip(".")
        spelt = (idx for idx, name in enumerate(WEEKDAYS) if len(word) > 1 and name.startswith(word))
        return int(word) - 1 if re.fullmatch("[1-7]", word) else next(spelt, None)

    names = []
    joined = re.sub(r"\s*(?:[-\u2013]|\bto\b|\.\.)\s*", "-", text[:200].lower())
    for part in filter(None, re.split(r"[;,/&+\s]+(?:and\s+)?", joined)):
        first, last = number(part.partition("-")[0]), number(part.rpartition("-")[2])
        if first is None or last is None or part.count("-") > 1:
            names.append(part)
        else:
            names += [WEEKDAYS[(first + step) % 7] for step in range((last - first) % 7 + 1)]
    return names


def _seconds_of_cell(cell: object) -> Decimal | None:
    if isinstance(cell, datetime.time):
        cell = datetime.datetime.combine(_DAY_ZERO, cell)
    if isinstance(cell, datetime.datetime) and cell.year <= 1900:
        cell = cell - _DAY_ZERO
    return Decimal(str(cell.total_seconds())) if isinstance(cell, datetime.timedelta) else None


def _seconds_of_day(cell: object) -> int:
    text, seconds = str(cell).strip().lower(), _seconds_of_cell(cell)
    if isinstance(cell, float) and 0 < cell < 1:  # A time cell that has lost its format.
        seconds = Decimal(cell * DAY)
    elif seconds is None and not isinstance(cell, float) and (clock := _CLOCK.fullmatch(text)):
        hours = int(clock[1]) % 12 + 12 * (clock[4] == "p") if clock[4] else int(clock[1])
        if not clock[4] or int(clock[1]) <= 12:
            seconds = Decimal(hours * 3600 + int(clock[2] or 0) * 60 + int(clock[3] or 0))
    if seconds is None or not 0 <= seconds <= DAY:
        raise ValueError(f"must be a time of day like 07:00, but is {str(cell)[:40]!r}")
    return round(seconds)


def _clock(seconds: int) -> str:
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
