"""What each field means, for the templates. `make docs` copies the words from the protos' comments."""

import functools
import json
from pathlib import Path
from typing import Any

from orderloom.files.times import is_duration, is_weekday

FILE = Path(__file__).with_suffix(".json")


def meaning_of(field: Any) -> str:
    words = _meanings().get(field.full_name.removeprefix("orderloom.v1."), "")
    if is_weekday(field):
        return f"{words} Write Mon-Fri, or Sat, Sun."
    if field.is_repeated and not field.message_type:
        return f"{words} Part several by semicolons."
    return f"{words} May be typed as 90 s, 2 min or 1.5 h." if is_duration(field) else words


@functools.cache
def _meanings() -> dict[str, str]:
    return json.loads(FILE.read_text(encoding="utf-8"))
