"""What became of a table's rows."""

from collections.abc import Iterator
from dataclasses import dataclass, field

NAMES_SHOWN = 10


@dataclass
class Account:
    source: str
    table: str
    """What it was read as, such as "Odoo orders"."""
    num_read: int = 0
    left_out: dict[str, list[str]] = field(default_factory=dict)
    """By reason, a name for each row."""
    remarks: dict[str, list[str]] = field(default_factory=dict)
    """What was assumed or cannot be expressed, each with the names that it is about."""
    unread: list[str] = field(default_factory=list)
    """The headers of columns that hold something and play no part."""

    @property
    def num_left_out(self) -> int:
        return sum(map(len, self.left_out.values()))

    def leave_out(self, reason: str, name: str) -> None:
        self.left_out.setdefault(reason, []).append(name)

    def remark(self, text: str, name: str) -> None:
        self.remarks.setdefault(text, []).append(name)

    def summary(self) -> str:
        rows = f"{self.num_read:,} row{'s' * (self.num_read != 1)} read"
        planned = f"{self.num_read - self.num_left_out:,} planned, {self.num_left_out:,} left out"
        return f"{self.source} ({self.table}): {rows}, {planned}"

    def findings(self) -> Iterator[str]:
        for reason, names in self.left_out.items():
            yield f"{len(names):,} left out, {reason}: {some(names)}"
        for text, names in self.remarks.items():
            yield f"{text}: {some(names)}"

    def lines(self) -> list[str]:
        unread = [f"columns not read: {', '.join(label[:60] for label in self.unread)}"] * bool(self.unread)
        return [self.summary(), *(f"  {line}" for line in (*self.findings(), *unread))]


def some(names: list[str]) -> str:
    distinct = list(dict.fromkeys(names))
    more = f" and {len(distinct) - NAMES_SHOWN:,} more" * (len(distinct) > NAMES_SHOWN)
    return ", ".join(name[:60] for name in distinct[:NAMES_SHOWN]) + more
