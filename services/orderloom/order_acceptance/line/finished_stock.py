"""A line's finished units that were made for no order. Lines reserve them, and only their rest is made."""

from collections import Counter
from collections.abc import Iterable, Mapping

from orderloom.plant.units import DECIMALS, open_units
from orderloom.v1.pipeline_pb2 import OrderBook, Promise
from orderloom.v1.plant_pb2 import Order


def reserved(book: OrderBook, line_id: str) -> float:
    return book.reserved_stock.get(line_id, 0)


def set_reserved(book: OrderBook, line_id: str, units: float) -> None:
    if (units := round(units, DECIMALS)) > 0:
        book.reserved_stock[line_id] = units
    elif line_id in book.reserved_stock:
        del book.reserved_stock[line_id]


def free_units(book: OrderBook, lines: Mapping[str, Promise]) -> Counter[str]:
    """By product. Below 0 if more is reserved than there is."""
    free: Counter[str] = Counter(dict(book.setup.finished_stock))
    for name, units in sorted(book.reserved_stock.items()):
        free[lines[name].line.product] -= units  # type: ignore[assignment]
    return free


def offer(
    book: OrderBook, lines: Mapping[str, Promise], asking: Iterable[tuple[Order, float]]
) -> list[float]:
    """The units that lines would have, which are served in turn and have some already."""
    free, units = free_units(book, lines), []
    for line, own in asking:
        more = max(0, round(min(free[line.product], open_units(line) - own), DECIMALS))
        free[line.product] -= more  # type: ignore[assignment]
        units.append(own + more)
    return units


def hand_over(book: OrderBook, line: Order, units: float) -> None:
    """Reserved units leave the stock."""
    if units := min(units, reserved(book, line.id)):
        stock = book.setup.finished_stock
        stock[line.product] = max(0, round(stock[line.product] - units, DECIMALS))
        set_reserved(book, line.id, reserved(book, line.id) - units)
