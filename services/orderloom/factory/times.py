"""A factory's dates and times as whole seconds and days, counted from 00:00 on its start_date."""

import datetime
import functools
import math
import re

from orderloom.solving.validation import parse_date
from orderloom.v1.factory_pb2 import Factory, FactoryOrder

DAY = 86_400
# What a double may be off by, so that 30 x 0.1 s is 3 s and not 4.
ROUNDING = 1e-6

_TIME_OF_DAY = re.compile(r"([0-9]{1,2}):([0-5][0-9])(?::([0-5][0-9]))?")


class Horizon:
    """The time that a valid factory can be planned in."""

    def __init__(self, factory: Factory) -> None:
        self._origin = datetime.date.fromisoformat(factory.start_date).toordinal()
        self._shipping_days = factory.shipping_days
        self.last_day = self.day(factory.end_date)
        self.end = (self.last_day + 1) * DAY
        self.now = self.seconds(factory.now) if factory.now else 0
        self.today = self.now // DAY

    def day(self, date: str) -> int:
        return _ordinal(date) - self._origin

    def date(self, day: int) -> str:
        return _date(self._origin + day)

    def weekday(self, day: int) -> int:
        """1 for Monday to 7 for Sunday."""
        return (self._origin + day - 1) % 7 + 1

    def seconds(self, time: str) -> int:
        """For a text that `is_time`."""
        return self.day(time[:10]) * DAY + (seconds_of_day(time[11:]) or 0)

    def time(self, seconds: int) -> str:
        day, rest = divmod(seconds, DAY)
        return f"{self.date(day)}T{_clock(rest)}"

    def shipping_days(self, order: FactoryOrder) -> int:
        return order.shipping_days if order.HasField("shipping_days") else self._shipping_days

    def leaving_time(self, order: FactoryOrder, promised_date: str) -> int:
        return (self.day(promised_date) - self.shipping_days(order) + 1) * DAY


def is_time(text: str) -> bool:
    """Whether a text is written YYYY-MM-DDTHH:MM:SS."""
    is_shaped = len(text) == 19 and text[10] == "T"
    return is_shaped and parse_date(text[:10]) is not None and seconds_of_day(text[11:]) is not None


@functools.lru_cache(maxsize=DAY)
def seconds_of_day(text: str) -> int | None:
    """The seconds after midnight of HH:MM or HH:MM:SS, up to 24:00. None for any other text."""
    if not (match := _TIME_OF_DAY.fullmatch(text)):
        return None
    seconds = int(match[1]) * 3600 + int(match[2]) * 60 + int(match[3] or 0)
    return seconds if seconds <= DAY else None


def whole_seconds(seconds: float) -> int:
    return math.ceil(seconds - ROUNDING)


@functools.lru_cache(maxsize=8192)
def _ordinal(date: str) -> int:
    return datetime.date.fromisoformat(date).toordinal()


@functools.lru_cache(maxsize=8192)
def _date(ordinal: int) -> str:
    return datetime.date.fromordinal(ordinal).isoformat()


@functools.lru_cache(maxsize=DAY)
def _clock(seconds: int) -> str:
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
