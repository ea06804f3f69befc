"""Orders from an Odoo or ERPNext export, in which an order's own columns are on its first line only."""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

from orderloom.files.sheets.cells import CellReader, Table, text_of
from orderloom.files.sheets.grids import Grid
from orderloom.files.sheets.layout import Place, plain
from orderloom.files.sheets.origins import Rows
from orderloom.files.sheets.spellings import Conventions
from orderloom.solving.errors import InputError, warn
from orderloom.v1.factory_pb2 import FactoryOrder

# The headers of each role, as labels and as field names. Of those present, the first with a value counts.
HEADERS = {
    "order": ("Order Reference", "name", "ID", "Auftragsreferenz"),
    "status": ("Status", "state"),
    "policy": ("Shipping Policy", "picking_policy"),
    "product": (
        *("Order Lines/Product", "Order Lines/Product Template", "order_line/product_id"),
        *(
            "order_line/product_template_id",
            "Item Code (Items)",
            "items.item_code",
            "Auftragspositionen/Produkt",
        ),
    ),
    "stock_quantity": ("Qty as per Stock UOM (Items)", "items.stock_qty"),
    "quantity": (
        *("Order Lines/Quantity", "order_line/product_uom_qty", "Quantity (Items)", "items.qty"),
        "Auftragspositionen/Menge",
    ),
    "delivered": (
        *("Order Lines/Delivery Quantity", "Order Lines/Delivered Quantity", "order_line/qty_delivered"),
        *("Delivered Qty (Items)", "items.delivered_qty"),
        *("Auftragspositionen/Liefermenge", "Auftragspositionen/Gelieferte Menge"),
    ),
    "unit": (
        *(
            "Order Lines/Unit of Measure",
            "Order Lines/Unit",
            "order_line/product_uom",
            "order_line/product_uom_id",
        ),
        *("UOM (Items)", "items.uom", "Auftragspositionen/Maßeinheit"),
    ),
    "line_date": ("Delivery Date (Items)", "items.delivery_date"),
    "delivery_date": ("Delivery Date", "commitment_date", "Lieferdatum"),
    "order_date": ("Order Date", "date_order", "Date", "transaction_date", "Auftragsdatum"),
}
QUANTITIES = "stock_quantity", "quantity", "delivered"
DATES = "line_date", "delivery_date", "order_date"
ENDED = ("cancel", "cancelled", "canceled", "closed", "completed", "abgebrochen", "storniert")
ALL_AT_ONCE = ("whenallproductsareready", "one")
PIECES = dict.fromkeys(("", "unit", "units", "nos", "pcs", "each", "stück", "einheiten"), 1) | dict.fromkeys(
    ("dozen", "dozens", "dutzend", "dutzende"), 12
)
NAMES_SHOWN = 10

_KNOWN = {plain(header) for headers in HEADERS.values() for header in headers}
_QUANTITY, _DATE = (
    Place((), FactoryOrder.DESCRIPTOR.fields_by_name[name]) for name in ("quantity", "requested_date")
)


@dataclass
class _Line:
    number: int
    order: str
    product: str
    quantity: float
    date: str
    ships_together: bool


def is_export(grid: Grid) -> bool:
    labels = Table(grid, lambda label: plain(label) in _KNOWN).labels
    return bool({plain(label) for label in labels} & set(map(plain, HEADERS["product"])))


def read_export(grid: Grid, orders: Any, products: Collection[str], conventions: Conventions) -> Rows:
    """Add an order for each open line. A sales order of several lines numbers them: S00003/1, S00003/2."""
    export = _Export(grid, products, conventions)
    lines = list(export.lines())
    sizes, numbers = Counter(line.order for line in lines), Counter[str]()
    columns = {"id": "order", "product": "product", "quantity": "quantity", "requested_date": "delivery_date"}
    rows = Rows(
        export.table, {name: idx for name, role in columns.items() for idx in export.columns[role][:1]}, []
    )
    for line in lines:
        numbers[line.order] += 1
        if export.is_left_out(line):
            continue
        order = orders.add(id=line.order, product=line.product, requested_date=line.date)
        rows.numbers.append(line.number)
        if sizes[line.order] > 1:
            order.id = f"{line.order}/{numbers[line.order]}"
            order.sales_order = line.order if line.ships_together else ""
        if isinstance(order, FactoryOrder) or (line.quantity.is_integer() and abs(line.quantity) < 2**31):
            order.quantity = type(order.quantity)(line.quantity)
        else:
            export.fail(line.number, f"has {line.quantity:g} units open, but this plant needs a whole number")
    export.reader.raise_faults()
    if lines and not orders and export.remarks[_UNKNOWN]:
        raise InputError.at(
            grid.source, f"names no product of the plant, but {_some(export.remarks[_UNKNOWN])}"
        )
    for remark, names in export.remarks.items():
        if names:
            warn(f"{grid.source}: {len(names):,} of its lines {remark}: {_some(names)}")
    return rows


_ENDED, _DELIVERED = "are left out, as their orders are cancelled or closed", "are left out as delivered"
_UNKNOWN = "are left out, as the plant has no such product"
_UNDATED = "have no delivery date, and count as wanted on their order date"
_UNCONVERTED = "have a unit of measure that is taken to be the plant's own"


def _some(names: list[str]) -> str:
    distinct = list(dict.fromkeys(name[:60] for name in names))
    return ", ".join(distinct[:NAMES_SHOWN]) + (" and more" if len(distinct) > NAMES_SHOWN else "")


class _Export:
    def __init__(self, grid: Grid, products: Collection[str], conventions: Conventions) -> None:
        self.table = table = Table(grid, lambda label: plain(label) in _KNOWN)
        labels = [plain(label) for label in table.labels]
        self.columns = {
            role: [labels.index(plain(header)) for header in headers if plain(header) in labels]
            for role, headers in HEADERS.items()
        }
        for roles in ["order"], ["stock_quantity", "quantity"], ["line_date", "order_date", "delivery_date"]:
            if not any(self.columns[role] for role in roles):
                raise InputError.at(
                    grid.source, f"lacks a column such as {HEADERS[roles[-1]][0]!r}; export it too"
                )
        places = dict.fromkeys(QUANTITIES, _QUANTITY) | dict.fromkeys(DATES, _DATE)
        samples = [(place, table.column(idx)) for role, place in places.items() for idx in self.columns[role]]
        self.reader = CellReader(conventions, samples)
        self._converters = {role: self.reader.converter(place, grid) for role, place in places.items()}
        self._products, self._spellings = products, set(map(plain, products))
        self.remarks: dict[str, list[str]] = {
            each: [] for each in (_ENDED, _DELIVERED, _UNKNOWN, _UNDATED, _UNCONVERTED)
        }
        """What the user should know, each with the orders, products or units that it is about."""

    def lines(self) -> Iterator[_Line]:
        """Those of orders that have not ended, with the units that are still open."""
        reference, head = "", dict[str, Any]()
        for number, row in self.table.rows:
            if any(map(text_of, row[len(self.table.labels) :])):
                self.fail(number, "has more cells than the header")
            if (own := self._value("order", number, row)) and own != reference:
                roles = "status", "policy", "delivery_date", "order_date"
                reference, head = own, {role: self._value(role, number, row) for role in roles}
            if plain(head.get("status")) in ENDED:
                self.remarks[_ENDED].append(reference)
                continue
            num_faults = len(self.reader.faults)
            product, quantity = self._value("product", number, row), self._open_quantity(number, row)
            wanted = self._value("line_date", number, row) or head.get("delivery_date")
            if not (product or quantity) or len(self.reader.faults) > num_faults:
                continue  # A section, a note, or a line that is already reported.
            date = wanted or head.get("order_date") or ""
            needed = {
                "an order": reference,
                "a product": product,
                "a quantity": quantity is not None,
                "a date": date,
            }
            if missing := [name for name, value in needed.items() if not value]:
                self.fail(number, f"lacks {' and '.join(missing)}")
                continue
            if quantity and not wanted:
                self.remarks[_UNDATED].append(reference)
            ships_together = plain(head.get("policy")) in ALL_AT_ONCE
            yield _Line(
                number, reference, _product_id(product, self._products), quantity or 0.0, date, ships_together
            )

    def is_left_out(self, line: _Line) -> bool:
        """Fees and services are no products. A product in another spelling is left for the validation."""
        if not line.quantity:
            self.remarks[_DELIVERED].append(line.order)
            return True
        if is_unknown := line.product not in self._products and plain(line.product) not in self._spellings:
            self.remarks[_UNKNOWN].append(line.product)
        return is_unknown

    def fail(self, number: int, text: str) -> None:
        self.reader.fail(f"{self.table.grid.source}, row {number}", text)

    def _open_quantity(self, number: int, row: Any) -> float | None:
        """Ordered less delivered, in the product's own unit."""
        in_stock_units, ordered, delivered = (self._value(role, number, row) for role in QUANTITIES)
        if in_stock_units is not None:
            ordered, factor = ordered or in_stock_units, in_stock_units / ordered if ordered else 1
        elif (factor := PIECES.get(plain(unit := self._value("unit", number, row) or ""))) is None:
            self.remarks[_UNCONVERTED].append(unit)
        if ordered is None or ordered < 0:
            return ordered
        return round(max(0.0, ordered - (delivered or 0)) * (factor or 1), 9)

    def _value(self, role: str, number: int, row: Any) -> Any:
        for idx in self.columns[role]:
            if idx < len(row) and text_of(row[idx]):
                try:
                    return self._converters.get(role, text_of)(row[idx])
                except ValueError as error:
                    self.reader.fail(self.table.place_of(number, idx), str(error))
        return None


def _product_id(shown: str, products: Collection[str]) -> str:
    """Odoo shows "[CODE] Name". The plant may know the product by either."""
    if shown in products or not (parts := re.fullmatch(r"\[(.+?)\]\s*(.*)", shown)):
        return shown
    return parts[2] if parts[2] in products and parts[1] not in products else parts[1]
