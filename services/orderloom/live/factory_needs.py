"""What a factory's plan needs from its purchases.

The supply plan never delivers later and the schedule never takes sooner, so the two fit together.
"""

import bisect
import itertools
import math
from operator import itemgetter

from orderloom.factory.plans import LinkedPlan
from orderloom.factory.stock import SHIPMENT, USE, Movement, movements, rounding_of
from orderloom.factory.times import DAY, Horizon
from orderloom.v1.factory_plan_pb2 import FactoryPlan


def net_needs(plan: LinkedPlan, *, with_safety_stock: bool = False) -> dict[str, dict[int, float]]:
    """By item and day: the units that must arrive beyond stock, receipts and output.

    The safety stock of a bought item is needed from the first day on which it can be delivered.
    """
    needs, moves, horizon = {}, movements(plan), plan.horizon
    for name, item in plan.bills.items.items():
        own = [move for move in moves.get(name, ()) if not isinstance(move[3], FactoryPlan.Purchase)]
        offers, refilled_from = plan.bills.offers[name], math.inf
        if with_safety_stock and item.safety_stock and offers and not plan.bills.buying_rank(name):
            refilled_from = max(horizon.now, (horizon.today + min(each.lead_days for each in offers)) * DAY)
            bisect.insort(own, (refilled_from, USE, 0.0, None), key=itemgetter(0, 1))
        if found := _needs_of(own, item.safety_stock, refilled_from, horizon):
            needs[name] = found
    return needs


def _needs_of(
    moves: list[Movement], safety_stock: float, refilled_from: float, horizon: Horizon
) -> dict[int, float]:
    needs: dict[int, float] = {}
    level = covered = 0.0
    rounding = rounding_of(moves)
    for (time, kind, units, _), following in itertools.zip_longest(moves, moves[1:]):
        level += units
        is_last_of_instant = following is None or following[0] != time
        is_refilled = is_last_of_instant and refilled_from <= time < horizon.end
        if (wanted := safety_stock * is_refilled - level) > covered + rounding:
            # At midnight, what is shipped leaves before the next day's goods arrive.
            is_short_for_shipment = kind == SHIPMENT and -level > covered + rounding
            day = max(horizon.today, (time - is_short_for_shipment) // DAY)
            needs[day], covered = needs.get(day, 0) + wanted - covered, wanted
    return needs
