"""What a factory's plan needs from its purchases.

The supply plan never delivers later and the schedule never takes sooner, so the two fit together.
"""

from collections.abc import Iterable

from orderloom.factory.plans import LinkedPlan
from orderloom.factory.stock import SHIPMENT, Movement, movements, rounding_of
from orderloom.factory.times import DAY
from orderloom.v1.factory_plan_pb2 import FactoryPlan


def net_needs(plan: LinkedPlan, *, with_safety_stock: bool = False) -> dict[str, dict[int, float]]:
    """By item and day: the units that must arrive beyond stock, receipts and output.

    Safety stock counts as soon as the plan's own purchases refill it.
    """
    needs = {}
    for item, moves in movements(plan).items():
        safety_stock = plan.bills.items[item].safety_stock if with_safety_stock else 0
        if own := _needs_of(moves, safety_stock, plan.horizon.today):
            needs[item] = own
    return needs


def _needs_of(moves: list[Movement], safety_stock: float, today: int) -> dict[int, float]:
    needs: dict[int, float] = {}
    level = bought = covered = 0.0
    rounding = rounding_of(moves)
    for (time, kind, units, cause), is_last_of_instant in _with_ends(moves):
        if isinstance(cause, FactoryPlan.Purchase):
            bought += units
        else:
            level += units
        refill = min(bought, safety_stock - level) if is_last_of_instant else 0
        if (wanted := max(-level, refill)) > covered + rounding:
            # At midnight, what is shipped leaves before the next day's goods arrive.
            day = max(today, (time - (kind == SHIPMENT)) // DAY)
            needs[day], covered = needs.get(day, 0) + wanted - covered, wanted
    return needs


def _with_ends(moves: list[Movement]) -> Iterable[tuple[Movement, bool]]:
    following = [*(move[0] for move in moves[1:]), None]
    return ((move, move[0] != time) for move, time in zip(moves, following, strict=True))
