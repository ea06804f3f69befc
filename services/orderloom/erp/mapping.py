"""The mapping file: which fields of an ERP's feed make a sales order."""

import zoneinfo
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from orderloom.files.documents import parse_document
from orderloom.files.text import read_text
from orderloom.solving.errors import Fault, InputError

SHIPPED = Path(__file__).parent / "mappings"

Names = Annotated[
    list[str], BeforeValidator(lambda value: value if isinstance(value, list) else [value or ""])
]
Condition = dict[str, Names]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class _Rows(_Section):
    table: str = ""
    only_if: Condition = {}
    skip_if: Condition = {}


class OrderFields(_Rows):
    key: str
    id: str
    ship_together_if: Condition = {}


class LineFields(_Rows):
    key: str = ""
    order_key: str = ""
    path: Names = []
    id: Names
    product: Names
    quantity: Names
    requested_date: Names
    order_date: str = ""
    lead_days: str = ""
    ordered: str = ""
    delivered: str = ""

    @property
    def decimals(self) -> list[str]:
        return [*self.quantity, self.ordered, self.delivered]

    @model_validator(mode="after")
    def _fields_have_their_partners(self) -> "LineFields":
        if (self.lead_days and not self.order_date) or (self.ordered and not self.delivered):
            raise ValueError("lead_days needs order_date, and ordered needs delivered")
        return self


class Mapping(_Section):
    name: str = Field(pattern=r"^[\w.-]{1,50}$")
    topics: Names = []
    promises_topic: str = ""
    changed_types: Names = []
    deleted_types: Names = []
    fetch: str = ""
    order: OrderFields
    line: LineFields
    products: dict[str, str] = {}
    max_days: int = Field(1, ge=1, le=1000)
    decimal_scale: int | None = Field(None, ge=0, le=30)
    time_zone: zoneinfo.ZoneInfo = zoneinfo.ZoneInfo("UTC")

    @model_validator(mode="after")
    def _names_one_kind_of_feed(self) -> "Mapping":
        tables = [self.order.table, self.line.table, self.line.key, self.line.order_key]
        documents = [self.changed_types, self.line.path]
        if all(tables) and not any([*documents, self.deleted_types, self.fetch]):
            return self
        if all(documents) and not any(tables) and (not self.fetch or "{key}" in self.fetch):
            return self
        raise ValueError(
            "give either order.table, line.table, line.key and line.order_key (change events), or "
            "changed_types and line.path (CloudEvents), where any fetch holds {key}"
        )

    @property
    def line_fields(self) -> set[str]:
        """The only fields of a line that are kept, so that no customer data is stored without need."""
        line = self.line
        lists: list[Any] = [line.path, line.id, line.product, line.decimals, line.requested_date]
        names = {line.key, line.order_key, line.order_date, line.lead_days}
        return names.union(*lists, line.only_if, line.skip_if) - {""}

    @property
    def fields(self) -> set[str]:
        """Those of a header, whose fields may stand in for a line's."""
        order = self.order
        return self.line_fields.union(
            [order.key, order.id], order.only_if, order.skip_if, order.ship_together_if
        )


def load_mapping(name: str) -> Mapping:
    """A shipped mapping by name, or a mapping file by path."""
    shipped = {path.stem: path for path in SHIPPED.glob("*.yaml")}
    path = shipped.get(name, Path(name))
    if not path.exists():
        raise InputError.at("--mapping", f"{name} is no file, and none of {', '.join(sorted(shipped))}")
    try:
        return Mapping.model_validate(parse_document(read_text(path), str(path)))
    except ValidationError as error:
        raise InputError(
            Fault(f"{path}, {'.'.join(map(str, found['loc']))}".rstrip(", "), found["msg"])
            for found in error.errors()
        ) from None
