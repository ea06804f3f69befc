"""A user's own words for the columns, statuses and units of exports."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from orderloom.files.documents import parse_document
from orderloom.files.order_lines import Standing, spelling
from orderloom.files.text import read_text
from orderloom.solving.errors import InputError
from orderloom.solving.validation import suggestion


@dataclass(frozen=True)
class ColumnMap:
    source: str = ""
    tables: dict[str, dict[str, str]] = field(default_factory=dict)
    """By table and role, the header."""
    statuses: dict[str, Standing] = field(default_factory=dict)
    units: dict[str, float] = field(default_factory=dict)
    """An item's own units in one of these. Statuses and units are keyed by their spelling."""

    def require_known(self, roles: Mapping[str, Collection[str]]) -> None:
        """Refuse what the given tables have no use for."""
        for table, headers in self.tables.items():
            self._require(table, roles, self.source)
            for role in headers:
                self._require(role, roles[table], f"{self.source}, {table}")

    def only(self, table: str) -> "ColumnMap":
        tables = {table: self.tables[table]} if table in self.tables else {}
        return (
            ColumnMap(self.source, tables, self.statuses, self.units) if tables or not self.tables else self
        )

    @staticmethod
    def _require(name: str, names: Collection[str], place: str) -> None:
        if name not in names:
            cure = suggestion(name, names) or f"; choose from {', '.join(names)}"
            raise InputError.at(place, f"{name[:60]!r} is unknown{cure}")


def read_column_map(path: Path | None) -> ColumnMap:
    if path is None:
        return ColumnMap()
    document = parse_document(read_text(path), str(path))
    if not isinstance(document, dict) or not all(isinstance(part, dict) for part in document.values()):
        raise InputError.at(str(path), "must give headers by table, as in `orders: {product: Part}`")
    parts: dict[str, dict[str, str]] = {}
    for name, part in document.items():
        for key, value in part.items():
            if not value or isinstance(value, dict | list):
                raise InputError.at(f"{path}, {name}, {key}", "must be one header or value")
            parts.setdefault(str(name), {})[str(key)] = str(value)
    statuses = {
        spelling(word): _to_standing(value, f"{path}, statuses, {word}")
        for word, value in parts.pop("statuses", {}).items()
    }
    units = {
        spelling(unit): _to_size(value, f"{path}, units, {unit}")
        for unit, value in parts.pop("units", {}).items()
    }
    return ColumnMap(str(path), parts, statuses, units)


def _to_standing(text: str, place: str) -> Standing:
    try:
        return Standing(text.lower())
    except ValueError:
        raise InputError.at(place, f"must be one of {', '.join(Standing)}") from None


def _to_size(text: str, place: str) -> float:
    try:
        size = float(text.replace(",", ".") if re.fullmatch(r"\d+,\d\d?", text) else text)
    except ValueError:
        size = 0
    if not 0 < size < math.inf:
        raise InputError.at(place, f"must be a number above 0, such as 2.5, but is {text[:40]!r}")
    return size
