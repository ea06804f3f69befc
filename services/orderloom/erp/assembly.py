"""Putting a sales order together from its header and lines."""

import datetime
import math
from collections.abc import Iterator, Sequence
from decimal import Decimal

from orderloom.erp.changes import Row, key_in
from orderloom.erp.mapping import Condition, LineFields, Mapping, OrderFields
from orderloom.erp.values import as_text, to_date, to_number
from orderloom.files.order_lines import OrderLine
from orderloom.solving.errors import InputError
from orderloom.v1.events_pb2 import SalesOrder


class Assembly:
    def __init__(self, mapping: Mapping, delivered_before: dict[str, int]) -> None:
        self.omissions: list[str] = []
        """Why the order, or each line that is left out, is not planned."""
        self.delivered: dict[str, int] = {}
        """The units of each line that had been delivered when it was first sent to the book."""
        self._mapping = mapping
        self._delivered_before = delivered_before

    def sales_order(self, header: Row | None, lines: Sequence[Row]) -> SalesOrder | None:
        """None if there is nothing to plan: the header is gone, unseen or not firm, or no line is left."""
        mapping, fields = self._mapping, self._mapping.line
        if header is None or not self._qualifies("order", header, mapping.order):
            return None
        together = mapping.order.ship_together_if
        order = SalesOrder(
            id=key_in(header, mapping.order.id), ship_together=bool(together) and not _unmet(header, together)
        )
        if fields.path and fields.path[0] not in header:
            raise InputError.at(fields.path[0], "is missing; does the mapping name the right field?")
        for line in _nested({}, header, fields.path) if fields.path else lines:
            row = _over(header, line)
            line_id = "/".join([order.id, *filter(None, (as_text(line.get(name)) for name in fields.id))])
            if self._qualifies("line", row, fields) and (quantity := self._units_to_make(line_id, row)):
                product = _first(row, fields.product)[1]
                order.lines.add(
                    id=line_id,
                    product=mapping.products.get(product, product),
                    quantity=quantity,
                    requested_date=self._requested_date(row),
                    max_days=mapping.max_days,
                )
        order.lines.sort(key=lambda line: line.id)
        return order if order.lines else None

    def _qualifies(self, subject: str, row: Row, fields: OrderFields | LineFields) -> bool:
        skipped = [name for name, values in fields.skip_if.items() if not _unmet(row, {name: values})]
        if names := _unmet(row, fields.only_if) + skipped:
            value = as_text(row.get(names[0]))[:40]
            self.omissions.append(f"{subject} does not qualify: {names[0]} is {value!r}")
        return not names

    def _units_to_make(self, line_id: str, row: Row) -> int:
        """Later deliveries are not taken off, as production reports already count those units."""
        quantity = to_number(*_first(row, self._mapping.line.quantity))
        delivered = self._delivered(row, quantity)
        if reason := OrderLine(line_id, float(quantity), float(delivered)).left_out:
            self.omissions.append(f"line is left out: {reason}")
            return 0
        if quantity != quantity.to_integral_value():
            self.omissions.append("line is no whole number of units")
            return 0
        self.delivered[line_id] = min(int(delivered), self._delivered_before.get(line_id, int(delivered)))
        return int(quantity) - self.delivered[line_id]

    def _delivered(self, row: Row, quantity: Decimal) -> Decimal:
        """In the unit of the quantity."""
        fields = self._mapping.line
        delivered, ordered = (_number_in(row, name) for name in (fields.delivered, fields.ordered))
        return max(Decimal(0), quantity * delivered / ordered if ordered else delivered)

    def _requested_date(self, row: Row) -> str:
        fields, zone = self._mapping.line, self._mapping.time_zone
        name, text = _first(row, [*fields.requested_date, *filter(None, [fields.order_date])])
        date = datetime.date.fromisoformat(to_date(name, text, zone))
        lead_days = 0 if name in fields.requested_date else math.ceil(_number_in(row, fields.lead_days))
        try:
            return (date + datetime.timedelta(days=lead_days)).isoformat()
        except OverflowError:
            raise InputError.at(fields.lead_days, "leads beyond any calendar") from None


def _number_in(row: Row, name: str) -> Decimal:
    return to_number(name, as_text(row.get(name)).strip() or "0")


def _nested(outer: Row, row: Row, path: Sequence[str]) -> Iterator[Row]:
    """The innermost rows, such as schedule lines, each with the fields of the item that it lies in."""
    for inner in row.get(path[0], ()):
        merged = _over(outer, inner)
        yield from _nested(merged, inner, path[1:]) if path[1:] and inner.get(path[1]) else [merged]


def _over(outer: Row, inner: Row) -> Row:
    return outer | {name: value for name, value in inner.items() if value or name not in outer}


def _first(row: Row, names: Sequence[str]) -> tuple[str, str]:
    """The first of the fields that is filled in, and its value."""
    for name in names:
        if text := as_text(row.get(name)).strip():
            return name, text
    raise InputError.at(" or ".join(names), "is missing from a line")


def _unmet(row: Row, condition: Condition) -> list[str]:
    return [name for name, values in condition.items() if as_text(row.get(name)) not in values]
