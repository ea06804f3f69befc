"""What both kinds of plant share in following an ERP's state and bills."""

from collections.abc import Collection

from orderloom.factory.validation import MAX_QUANTITY
from orderloom.plant.validation import validate_id
from orderloom.runtime.logs import log
from orderloom.solving.validation import Scope

NAMES_LOGGED = 20


def validate_erp_event(scope: Scope) -> None:
    """The form of set_erp_state or set_bill. An ERP knows more than the plant, which is no fault."""
    if scope.message.HasField("set_bill"):
        bill = scope.child("set_bill")
        validate_id(bill, "item")
        bill.positive("components")
        bill.between("components", 0, MAX_QUANTITY)
        return
    state = scope.child("set_erp_state")
    state.between("stock", 0, MAX_QUANTITY)
    for table in ("purchases", "work_orders"):
        for row, own in state.each(table):
            validate_id(own, "id")
            own.between("quantity", 0, MAX_QUANTITY)
            if row.quantity:
                own.require(row.item, "item", "give the item's id")
            if row.quantity and table == "purchases":
                own.date("date")


def pass_over(what: str, names: Collection[str], reason: str) -> None:
    if names:
        log.info("passed over", what=what, reason=reason, count=len(names), ids=sorted(names)[:NAMES_LOGGED])
