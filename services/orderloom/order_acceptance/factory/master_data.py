"""Events that change what a factory can do. Each changes the book's set-up, which is then validated whole."""

import copy
from collections.abc import Callable
from typing import Any

from orderloom.factory.resources import units_by_name
from orderloom.order_acceptance.erp_state import pass_over
from orderloom.plant.book import keep
from orderloom.v1.events_pb2 import Bill, ItemDefinition
from orderloom.v1.factory_pb2 import Factory


def set_item(factory: Factory, definition: ItemDefinition) -> None:
    name = definition.item.id
    stock = definition.item.stock or next((each.stock for each in factory.items if each.id == name), 0)
    _put(factory.items, definition.item, "id").stock = stock
    for table in ("steps", "components", "offers"):
        keep(getattr(factory, table), lambda row: row.item != name)
        for row in getattr(definition, table):
            getattr(factory, table).append(row)
            getattr(factory, table)[-1].item = name
    _forget_what_is_gone(factory)


def set_bill(factory: Factory, bill: Bill) -> None:
    """An ERP may have a bill for an item that the factory buys. Here it would make a kit of it."""
    routing = next((step.routing for step in factory.steps if step.item == bill.item), None)
    own = [row for row in factory.components if row.item == bill.item]
    if routing is None and not own:
        return pass_over("bills", [bill.item], "of no item that the factory makes")
    replaced = [row for row in own if row.routing in ("", routing)]
    scope = "" if any(not row.routing for row in replaced) else routing or ""
    rows = []
    for name, units in sorted(bill.components.items()):
        # A component that several steps take is shared among them as before.
        old = [copy.deepcopy(row) for row in replaced if row.component == name]
        total = sum(row.quantity for row in old)
        for row in old:
            row.quantity = units * (row.quantity / total)
        rows += old or [Factory.Component(item=bill.item, component=name, quantity=units, routing=scope)]
    if sorted(map(str, rows)) != sorted(map(str, replaced)):
        keep(factory.components, lambda row: row.item != bill.item or row.routing not in ("", routing))
        factory.components.extend(rows)
    return None


def remove_item(factory: Factory, name: str) -> None:
    keep(factory.items, lambda item: item.id != name)
    for table in (factory.steps, factory.components, factory.offers):
        keep(table, lambda row: row.item != name)
    _forget_what_is_gone(factory)


def set_resource(factory: Factory, resource: Factory.Resource) -> None:
    """A single unit has its resource's name and the first of several ends in -1. Rows follow that."""
    was_single = next((each.count <= 1 for each in factory.resources if each.id == resource.id), None)
    _put(factory.resources, resource, "id")
    if was_single is not None and was_single != (resource.count <= 1):
        old, new = (resource.id, f"{resource.id}-1")[:: 1 if was_single else -1]
        for released in factory.released_work_orders:
            released.running_on[:] = [new if unit == old else unit for unit in released.running_on]
        rows: list[Any] = [*factory.downtimes, *factory.setups]
        for row in rows:
            row.resource = new if row.resource == old else row.resource
    _forget_what_is_gone(factory)


def remove_resource(factory: Factory, name: str) -> None:
    keep(factory.resources, lambda resource: resource.id != name)
    _forget_what_is_gone(factory)


def _put(table: Any, row: Any, *key: str) -> Any:
    """Replace the row with the same key where it stands, or add it."""
    found = next((each for each in table if _has_key(each, row, key)), None) or table.add()
    found.CopyFrom(row)
    return found


def _has_key(row: Any, other: Any, key: tuple[str, ...]) -> bool:
    return all(getattr(row, name) == getattr(other, name) for name in key)


def _forget_what_is_gone(factory: Factory) -> None:
    """Rows that only qualify a unit or a family go with it."""
    units, families = units_by_name(factory), {"", *(item.family or item.id for item in factory.items)}
    for table in (factory.downtimes, factory.extra_shifts, factory.changeovers, factory.setups):
        keep(table, lambda row: row.resource in units)
    keep(factory.changeovers, lambda row: {row.from_family, row.to_family} <= families)
    keep(factory.setups, lambda row: row.family in families)


_PERIOD = "resource", "start"
MASTER_DATA: dict[str, Callable[[Factory, Any], object]] = {
    "set_item": set_item,
    "set_bill": set_bill,
    "remove_item": remove_item,
    "set_resource": set_resource,
    "remove_resource": remove_resource,
    "set_calendar": lambda factory, row: _put(factory.calendars, row, "id"),
    "remove_calendar": lambda factory, name: keep(factory.calendars, lambda row: row.id != name),
    "set_downtime": lambda factory, row: _put(factory.downtimes, row, *_PERIOD),
    "remove_downtime": lambda factory, row: keep(
        factory.downtimes, lambda each: not _has_key(each, row, _PERIOD)
    ),
    "set_extra_shift": lambda factory, row: _put(factory.extra_shifts, row, *_PERIOD),
    "remove_extra_shift": lambda factory, row: keep(
        factory.extra_shifts, lambda each: not _has_key(each, row, _PERIOD)
    ),
}
