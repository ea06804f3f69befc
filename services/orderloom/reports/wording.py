"""Numbers and dates as a planner says them, in reports and in the console."""

import datetime
import functools

from orderloom.factory.wording import amount


def number(value: float | None) -> str:
    return "" if value is None else "-" * (value < 0) + amount(abs(value))


@functools.lru_cache(maxsize=10_000)
def when(text: str, today: str = "") -> str:
    """Mon 4 Jan or Mon 4 Jan 07:00, with the year unless it is today's. What is no date stays as it is."""
    try:
        date = datetime.date.fromisoformat(text[:10])
    except ValueError:
        return text
    year = "" if today[:4] == text[:4] else f" {date.year}"
    return f"{date:%a} {date.day} {date:%b}{year} {text[11:16]}".strip()
