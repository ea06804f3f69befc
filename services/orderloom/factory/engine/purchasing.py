"""The purchases for a timed plan: each as late as it can come, from the cheapest offer that is in time."""

import numpy as np

from orderloom.factory.engine.costing import AVERAGE_STOCK, PURCHASE_COST, SAFETY_SHORTFALL, SECOND_CHOICES
from orderloom.factory.engine.lots import lot_size
from orderloom.factory.engine.records import (
    ARRIVAL,
    NEVER,
    NONE,
    OFFER,
    SHIPMENT,
    TINY,
    WORK_ORDER,
    Capacity,
    PlanFullError,
    Recipes,
    Record,
    WorkingPlan,
    extended,
    record_type,
)
from orderloom.factory.engine.timing import leaving_time, output_time
from orderloom.factory.times import DAY
from orderloom.solving.compiling import lean_inlined, lean_kernel

MOVEMENT = record_type("moment counted_from item source", real="quantity")
"""A change of stock, at a moment as in netting. Its value counts in average_stock from a time of its own."""


@lean_inlined
def _add(
    movements: np.ndarray, count: int, item: int, moment: int, quantity: float, counted_from: int
) -> int:
    if count == len(movements):
        raise PlanFullError
    row = movements[count]
    row.item, row.moment, row.quantity, row.counted_from, row.source = (
        item,
        moment,
        quantity,
        counted_from,
        NONE,
    )
    return count + 1


@lean_kernel
def _list_movements(recipes: Recipes, plan: WorkingPlan, movements: np.ndarray) -> int:
    """An item that can be bought also gets a movement of nothing, at its first possible arrival."""
    count = 0
    for idx in range(plan.counts[0].lots):
        lot = plan.lots[idx]
        time, item = output_time(plan, lot), recipes.items[lot.item]
        if lot.kind == OFFER and lot.source == item.fastest_offer:
            count = _add(movements, count, lot.item, 2 * time + 1, 0.0, time)
        elif lot.kind != OFFER and lot.quantity:
            quantity = lot.quantity * item.yield_rate if lot.kind == WORK_ORDER else lot.quantity
            count = _add(movements, count, lot.item, 2 * time + int(lot.kind == ARRIVAL), quantity, time)
    for idx in range(plan.counts[0].needs):
        need = plan.needs[idx]
        if need.operation != NONE and need.quantity:
            operation = plan.operations[need.operation]
            output = output_time(plan, plan.lots[operation.lot])
            count = _add(movements, count, need.item, 2 * operation.start + 1, -need.quantity, output)
        elif need.operation == NONE and recipes.demands[need.demand].kind == SHIPMENT:
            time = leaving_time(plan, need)
            count = _add(movements, count, need.item, 2 * time, -need.quantity, time)
    return count


@lean_inlined
def _cheapest_offer(recipes: Recipes, item: Record, day: int, short: float, needed_later: float) -> int:
    """Of the offers in time. Surplus units that are needed later are credited at the lowest price."""
    offers, lowest_price = range(item.first_source, item.first_source + item.num_sources), np.inf
    for idx in offers:
        if recipes.sources[idx].is_offer and recipes.sources[idx].earliest < NEVER:
            lowest_price = min(lowest_price, recipes.sources[idx].unit_price)
    best, best_cost, best_quantity = NONE, np.inf, np.inf
    for idx in offers:
        offer = recipes.sources[idx]
        if offer.is_offer and offer.earliest // DAY <= day:
            quantity = max(short, lot_size(offer, short))
            cost = quantity * offer.unit_price - min(quantity - short, needed_later) * lowest_price
            if (cost, quantity) < (best_cost, best_quantity):
                best, best_cost, best_quantity = idx, cost, quantity
    return best


@lean_kernel
def _buy(capacity: Capacity, recipes: Recipes, movements: np.ndarray, purchases: np.ndarray) -> int:
    """Movements come by item and moment, supplies first. One purchase covers a day's shortage."""
    count = first = 0
    last_day = capacity.end // DAY - 1
    while first < len(movements):
        item_idx, stop, level, last_level = movements[first].item, first, 0.0, 0.0
        item = recipes.items[item_idx]
        while stop < len(movements) and movements[stop].item == item_idx:
            last_level += movements[stop].quantity
            stop += 1
        is_bought = item.usual_source != NONE and recipes.sources[item.usual_source].is_offer
        safety_stock, short = item.safety_stock if is_bought else 0.0, 0.0
        for idx in range(first, stop if item.fastest_offer != NONE else first):
            level += movements[idx].quantity
            day = min(last_day, max(2 * capacity.now, movements[idx].moment - 1) // (2 * DAY))
            if movements[idx].quantity <= 0:
                short = max(short, safety_stock - level)
            if idx + 1 < stop and min(last_day, (movements[idx + 1].moment - 1) // (2 * DAY)) <= day:
                continue
            while short > TINY:
                offer = _cheapest_offer(
                    recipes, item, day, short, max(0.0, safety_stock - last_level - short)
                )
                if offer == NONE:
                    break
                quantity, time = lot_size(recipes.sources[offer], short), max(capacity.now, day * DAY)
                count = _add(purchases, count, item_idx, 2 * time + 1, quantity, time)
                purchases[count - 1].source = offer
                level, last_level, short = level + quantity, last_level + quantity, short - quantity
            short = 0.0
        first = stop
    return count


def _in_order(movements: np.ndarray) -> np.ndarray:
    return movements.take(np.lexsort((-movements["quantity"], movements["moment"], movements["item"])))


def plan_purchases(
    capacity: Capacity, recipes: Recipes, plan: WorkingPlan, measures: np.ndarray
) -> np.ndarray:
    """The purchases, as movements. Completes the measures that depend on them."""
    counts = plan.counts[0]
    movements = np.empty(counts["lots"] + counts["needs"], MOVEMENT)
    movements = _in_order(movements[: _list_movements(recipes, plan, movements)])
    purchases = np.empty(len(plan.pegs), MOVEMENT)
    purchases = purchases[: _buy(capacity, recipes, movements, purchases)].copy()

    offers, pegged = (
        recipes.sources.take(purchases["source"]),
        plan.lots.take(plan.pegs["lot"][: counts["pegs"]]),
    )
    measures[PURCHASE_COST] = offers["unit_price"] @ purchases["quantity"]
    guessed = recipes.sources["rank"][pegged["source"][pegged["kind"] == OFFER]].sum()
    measures[SECOND_CHOICES] += offers["rank"].sum() - guessed
    movements = np.concatenate([movements, purchases], dtype=MOVEMENT)
    values = recipes.items["unit_value"][movements["item"]] * movements["quantity"]
    held = np.maximum(0, capacity.end - movements["counted_from"])
    measures[AVERAGE_STOCK] = values @ held / max(1, capacity.end - capacity.now)
    measures[SAFETY_SHORTFALL] = _safety_shortfall(capacity, recipes, movements)
    return purchases


def further_purchases(
    capacity: Capacity, recipes: Recipes, plan: WorkingPlan, items: np.ndarray, bought: np.ndarray
) -> np.ndarray:
    """What some items still lack, beside the purchases that are planned. Both are given as movements."""
    counts, is_wanted = plan.counts[0], np.zeros(len(recipes.items), bool)
    is_wanted[items] = True
    movements = np.empty(counts["lots"] + counts["needs"], MOVEMENT)
    movements = movements[: _list_movements(recipes, plan, movements)]
    movements = extended(movements.take(np.flatnonzero(is_wanted[movements["item"]])), bought)
    # One key sorts several times faster than three. No moment of a horizon needs more than 35 bits.
    keys = (movements["item"] << 36) + (movements["moment"] << 1) + (movements["quantity"] <= 0)
    purchases = np.empty(len(plan.pegs), MOVEMENT)
    return purchases[: _buy(capacity, recipes, movements.take(np.argsort(keys)), purchases)].copy()


def _safety_shortfall(capacity: Capacity, recipes: Recipes, movements: np.ndarray) -> float:
    safety_stocks = recipes.items["safety_stock"]
    movements = _in_order(movements[safety_stocks[movements["item"]] > 0])
    items, quantities = movements["item"], movements["quantity"]
    totals = np.cumsum(quantities)
    levels = totals - (totals - quantities)[np.searchsorted(items, items)]
    made_up = np.minimum(levels, safety_stocks[items]) - np.minimum(levels - quantities, safety_stocks[items])
    held = np.maximum(0, capacity.end - movements["moment"] // 2)
    return max(0.0, safety_stocks.sum() * (capacity.end - capacity.now) - made_up @ held) / DAY
