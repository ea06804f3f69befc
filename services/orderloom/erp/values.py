"""Quantities and dates, in the spellings of Debezium and OData. JSON numbers arrive here as text."""

import base64
import contextlib
import datetime
import re
from decimal import Decimal
from typing import Any

from orderloom.solving.errors import InputError

EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
MAX_SCALE = 100

_ODATA_DATE = re.compile(r"/Date\((-?\d{1,18})([+-]\d{4})?\)/")
_NUMBER = re.compile(r"-?\d{1,30}(\.\d{1,30})?([eE][+-]?\d{1,2})?", re.ASCII)


class Number(str):
    """A JSON number, as written."""


def as_text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, Number):
        return re.sub(r"\.0+$", "", value)
    return value if isinstance(value, str) else ""


def decode_decimal(encoded: str, scale: int) -> str | None:
    """Kafka Connect's decimal: a big-endian signed integer in base64. None if the text is not one."""
    with contextlib.suppress(ValueError):
        if 0 < len(encoded) <= 64 and abs(scale) <= MAX_SCALE:
            unscaled = int.from_bytes(base64.b64decode(encoded, validate=True), signed=True)
            return f"{Decimal(unscaled).scaleb(-scale):f}"
    return None


def to_number(field: str, text: str) -> Decimal:
    if not _NUMBER.fullmatch(text):
        raise InputError.at(field, f"{text[:40]!r} is no number; for base64 decimals, set decimal_scale")
    if not abs(number := Decimal(text)) < 2**31:
        raise InputError.at(field, f"{text[:40]} is too large")
    return number


def to_date(field: str, text: str, zone: datetime.tzinfo) -> str:
    """A date as it is, and an instant as the date that it falls on in the plant's zone."""
    with contextlib.suppress(ValueError, OverflowError):
        return _date(text, zone).isoformat()
    raise InputError.at(field, f"{text[:40]!r} is no date")


def to_instant(text: str) -> datetime.datetime:
    """An ISO time. Without an offset, it is taken as UTC."""
    instant = datetime.datetime.fromisoformat(text)
    return instant if instant.tzinfo else instant.replace(tzinfo=datetime.UTC)


def _date(text: str, zone: datetime.tzinfo) -> datetime.date:
    if odata := _ODATA_DATE.fullmatch(text):
        # Without an offset it is a plain date, written as that day's midnight in UTC.
        instant = EPOCH + datetime.timedelta(milliseconds=int(odata[1]))
        return instant.astimezone(zone if odata[2] else datetime.UTC).date()
    if text.isdigit() and len(text) <= 5:
        return (EPOCH + datetime.timedelta(days=int(text))).date()
    if text.isdigit() and len(text) in (10, 13, 16, 19):
        # From 2001 to 2286, the length tells seconds from milli-, micro- and nanoseconds.
        return (EPOCH + datetime.timedelta(seconds=int(text[:10]))).astimezone(zone).date()
    if len(text) <= len("2027-01-04"):
        return datetime.date.fromisoformat(text)
    return to_instant(text).astimezone(zone).date()
