"""Numbers, dates and text as people write them in cells. What could mean two things is refused."""

import contextlib
import datetime
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from typing import Literal

DecimalMark = Literal["point", "comma"]
DateOrder = Literal["dmy", "mdy"]

EXCEL_EPOCH = datetime.date(1899, 12, 30)
# From 1954 to 2119. Other numbers in a date column are mistakes.
EXCEL_SERIALS = range(20_000, 80_000)

_MARKS: dict[DecimalMark, str] = {"point": ".", "comma": ","}
_CURRENCY = re.compile(r"^(?:[$€£¥]|[A-Z]{3}\s)\s*|\s*(?:[$€£¥]|\s[A-Z]{3})$")
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[\s'\u2019](?=\d{3}(?!\d))")
_NUMBERS: dict[DecimalMark, re.Pattern[str]] = {
    name: re.compile(
        rf"[+-]?(?=\D?\d)(\d*|[1-9]\d?\d?({group}\d\d\d?)*{group}\d\d\d)({mark}\d*)?([eE][+-]?\d\d?\d?)?"
    )
    for name, (mark, group) in zip(_MARKS, [(r"\.", ","), (",", r"\.")], strict=True)
}
_TIME_OF_DAY = re.compile(r"[T\s,]+\d\d?:\d\d(:\d\d([.,]\d+)?)?\s*([AaPp][Mm]|Z|[+-]\d\d:?\d\d)?$")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_DAY_AND_MONTH = re.compile(r"(\d\d?)([/.-]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_DATE_FORMATS = (
    *("%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y", "%Y %b %d"),
    *("%A %B %d %Y", "%A %d %B %Y", "%a %d %b %Y", "%a %b %d %Y"),
)
_FORMULA_STARTS = ("=", "+", "-", "@")


class AmbiguousError(ValueError):
    """A cell could mean two things. Only a convention for its whole file settles which."""


@dataclass(frozen=True)
class Conventions:
    """How a user's tables are to be read. What is None is worked out from the cells, where they tell."""

    encoding: str | None = None
    decimal: DecimalMark | None = None
    dates: DateOrder | None = None


def decimal_mark_in(texts: Iterable[str]) -> DecimalMark | None:
    """The mark that the unambiguous numbers agree on."""
    readings = (_readings(text) for text in texts if "," in text or "." in text)
    votes = {next(iter(reading)) for reading in readings if len(reading) == 1}
    return votes.pop() if len(votes) == 1 else None


def date_order_in(texts: Iterable[str]) -> DateOrder | None:
    """The order that the unambiguous dates agree on."""
    votes: set[DateOrder] = set()
    for match in filter(None, (_DAY_AND_MONTH.fullmatch(_TIME_OF_DAY.sub("", text)) for text in texts)):
        if max(int(match[1]), int(match[3])) > 12:
            votes.add("dmy" if int(match[1]) > 12 else "mdy")
    return votes.pop() if len(votes) == 1 else None


def to_number(text: str, mark: DecimalMark | None) -> Decimal:
    readings = _readings(text)
    if mark:
        readings = {mark: readings[mark]} if mark in readings else {}
    if not readings:
        with_mark = f" with a decimal {mark}" if mark and ("," in text or "." in text) else ""
        raise ValueError(f"must be a number{with_mark}, but is {text[:40]!r}")
    if len(set(readings.values())) > 1:
        point, comma = (f"{readings[name].normalize():f}" for name in _MARKS)
        raise AmbiguousError(
            f"{text} is {point} with --decimal point, and {comma} with --decimal comma; give one"
        )
    return next(iter(readings.values()))


def to_date(cell: object, order: DateOrder | None) -> str:
    if isinstance(cell, datetime.date):
        return cell.isoformat()[:10]
    text = _TIME_OF_DAY.sub("", str(cell))
    if _ISO_DATE.fullmatch(text):  # The usual case, in a tenth of the time.
        with contextlib.suppress(ValueError):
            return datetime.date.fromisoformat(text).isoformat()
    if re.fullmatch(r"\d{5}([.,]\d*)?", text) and int(text[:5]) in EXCEL_SERIALS:
        return (EXCEL_EPOCH + datetime.timedelta(days=int(text[:5]))).isoformat()
    if match := _DAY_AND_MONTH.fullmatch(text):
        first, second, year = (
            int(match[1]),
            int(match[3]),
            match[4].rjust(4, "0").replace("00", "20", len(match[4]) == 2),
        )
        if order is None and match[2] != "." and first != second and max(first, second) <= 12:
            raise AmbiguousError(
                f"{text} could have the day or the month first; give --dates dmy or --dates mdy"
            )
        text = (
            f"{year} {first} {second}"
            if order == "mdy" or (order is None and second > 12)
            else f"{year} {second} {first}"
        )
    elif re.fullmatch(r"\d{8}", text):
        text = f"{text[:4]} {text[4:6]} {text[6:]}"
    words = " ".join(re.split(r"[\s/.,-]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text[:60]).strip(" .")))
    for pattern in _DATE_FORMATS:
        with contextlib.suppress(ValueError):
            return datetime.datetime.strptime(words, pattern).date().isoformat()
    raise ValueError(f"must be a date like 2027-01-04, but is {str(cell)[:40]!r}")


def protected(text: str, *, from_formulas: bool) -> str:
    """Text with an apostrophe in front where a spreadsheet, or `unprotected`, would otherwise change it."""
    is_changed = unprotected(text) != text or (from_formulas and text.startswith(_FORMULA_STARTS))
    return f"'{text}" if is_changed else text


def unprotected(cell: str) -> str:
    """A cell's text without stray spaces, and without an apostrophe that only marks it as text."""
    if cell.startswith("'"):
        inner = cell.lstrip("'")
        if inner.startswith(_FORMULA_STARTS) or inner.isdigit() or inner != inner.strip():
            return cell[1:]
    if guarded := re.fullmatch(r'="([^"]*)"', cell):  # How some exports keep leading zeros.
        return guarded[1]
    return cell.strip()


def _readings(text: str) -> dict[DecimalMark, Decimal]:
    """What a number means with a decimal point, and with a decimal comma."""
    text, factor = unicodedata.normalize("NFKC", text[:100]).replace("\u2212", "-"), Decimal(1)
    if negative := re.fullmatch(r"\((.+)\)|(.+)-|-(\D.+)", text):
        text, factor = negative[1] or negative[2] or negative[3], Decimal(-1)
    if text.endswith("%"):
        text, factor = text[:-1].rstrip(), factor / 100
    text = _SPACED_THOUSANDS.sub("", _CURRENCY.sub("", text))
    return {
        name: factor * Decimal(text.replace("," if mark == "." else ".", "").replace(mark, "."))
        for name, mark in _MARKS.items()
        if text.isascii() and _NUMBERS[name].fullmatch(text)
    }
