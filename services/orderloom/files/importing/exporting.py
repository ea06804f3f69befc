"""A plan's new work orders and purchases as CSV files that Odoo or ERPNext import as drafts."""

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

from orderloom.factory.lots import keeps_lot_rules
from orderloom.files.account import some
from orderloom.files.importing.erp import UNKNOWN_SUPPLIER
from orderloom.files.importing.erp_bills import UNNAMED
from orderloom.files.order_lines import days_after
from orderloom.files.sheets.grids import Grid
from orderloom.solving.errors import warn
from orderloom.v1.factory_pb2 import Factory
from orderloom.v1.factory_plan_pb2 import FactoryPlan

Erp = Literal["odoo", "erpnext"]


class _WorkOrder(NamedTuple):
    id: str
    item: str
    quantity: float
    bill: str
    start: str
    end: str


def erp_grids(factory: Factory, plan: FactoryPlan, erp: Erp) -> list[Grid]:
    """Of a checked and explained plan. The headers are field names, which hold in every language."""
    work = list(_new_work_orders(factory, plan))
    work_orders: list[Any]
    if erp == "odoo":
        header = ["origin", "product_id", "product_qty", "bom_id", "date_start"]
        work_orders = [header, *(each[:5] for each in work)]
        head = ["partner_id", "date_order", "origin"]
        lines = [f"order_line/{name}" for name in ("product_id", "product_qty", "price_unit", "date_planned")]
    else:
        header = ["description", "production_item", "qty", "bom_no", "planned_start_date", "planned_end_date"]
        # Subassemblies have work orders of their own, so ERPNext must not explode them again.
        work_orders = [[*header, "use_multi_level_bom"], *([*each, 0] for each in work)]
        head = ["supplier", "transaction_date", "title"]
        lines = [f"items.{name}" for name in ("item_code", "qty", "rate", "schedule_date")]
        if nameless := sorted({each.item for each in work if not each.bill}):
            warn(f"ERPNext needs the bom_no of each work order; fill it in for {some(nameless)}")
    if unknown := sorted({each.item for each in plan.purchases if each.supplier == UNKNOWN_SUPPLIER}):
        warn(f"fill in the supplier for {some(unknown)}")
    purchases = [head + lines, *_purchase_rows(factory, plan, " 12:00:00" if erp == "odoo" else "")]
    return [Grid("work_orders", work_orders), Grid("purchases", purchases)]


def _new_work_orders(factory: Factory, plan: FactoryPlan) -> Iterator[_WorkOrder]:
    released = {each.id for each in factory.released_work_orders}
    first_routings = {step.item: step.routing for step in reversed(factory.steps)}
    times: dict[str, list[str]] = {}
    for operation in plan.operations:
        times.setdefault(operation.work_order, []).extend([operation.start, operation.end])
    for each in (each for each in plan.work_orders if each.id not in released):
        bill = each.routing or first_routings[each.item]
        if bill.startswith(UNNAMED) and bill != first_routings[each.item]:
            warn(f"{each.id} uses bill {bill} of {each.item}, which has no reference; choose it by hand")
        start, end = (pick(times[each.id]).replace("T", " ") for pick in (min, max))
        yield _WorkOrder(
            each.id, each.item, each.quantity, "" if bill.startswith(UNNAMED) else bill, start, end
        )


def _purchase_rows(factory: Factory, plan: FactoryPlan, time_of_day: str) -> Iterator[list[Any]]:
    """One order for each supplier and day to order. Its own columns are on its first line only."""
    offers: dict[tuple[str, str], list[Factory.Offer]] = {}
    for offer in factory.offers:
        offers.setdefault((offer.item, offer.supplier), []).append(offer)
    orders: dict[tuple[str, str], list[FactoryPlan.Purchase]] = {}
    for purchase in plan.purchases:
        orders.setdefault((purchase.order_date, purchase.supplier), []).append(purchase)
    for (day, supplier), purchases in sorted(orders.items()):
        head = [supplier, day + time_of_day, purchases[0].id]
        for each in purchases:
            price = min(
                offer.unit_price
                for offer in offers[each.item, supplier]
                if keeps_lot_rules(each.quantity, offer) and days_after(day, offer.lead_days) <= each.date
            )
            yield [*head, each.item, each.quantity, price, each.date + time_of_day]
            head = [""] * len(head)
