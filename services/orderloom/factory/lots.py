"""The rules for the size of a work order or a purchase."""

import math

from orderloom.factory.times import ROUNDING
from orderloom.v1.factory_pb2 import Factory

LotRules = Factory.Item | Factory.Offer


def keeps_lot_rules(quantity: float, rules: LotRules) -> bool:
    multiple = rules.multiple or 1.0
    count = round(quantity / multiple)
    slack = ROUNDING * min(1.0, multiple) + 1e-12 * quantity
    is_in_range = rules.min_quantity - slack <= quantity <= (rules.max_quantity or math.inf) + slack
    return is_in_range and count >= 1 and abs(quantity - count * multiple) <= slack


def smallest_lot(rules: LotRules) -> float:
    """The first multiple from the minimum on, whatever the maximum is."""
    multiple = rules.multiple or 1.0
    return multiple * max(1, math.ceil((rules.min_quantity - ROUNDING * min(1.0, multiple)) / multiple))


def describe_lots(rules: LotRules) -> str:
    most = f" to {rules.max_quantity:.10g}" if rules.max_quantity else ""
    return f"multiples of {rules.multiple or 1:.10g} from {smallest_lot(rules):.10g}{most}"


def offers_kept(
    offers: list[Factory.Offer], supplier: str, quantity: float, days: float
) -> list[Factory.Offer]:
    """The offers under which a supplier delivers a quantity some days from today, the cheapest first."""
    kept = [
        offer
        for offer in offers
        if offer.supplier == supplier and offer.lead_days <= days and keeps_lot_rules(quantity, offer)
    ]
    return sorted(kept, key=lambda offer: (offer.unit_price, offer.lead_days)) if len(kept) > 1 else kept
