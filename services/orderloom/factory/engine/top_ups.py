"""Adding to a plan's purchases what a change of its work makes short. Those that it has stay."""

import copy
from collections.abc import Iterable, Mapping

import numpy as np

from orderloom.factory.engine.arrays import FactoryArrays
from orderloom.factory.engine.plans import DECIMALS
from orderloom.factory.engine.purchasing import MOVEMENT, further_purchases
from orderloom.factory.engine.records import NONE, TINY, WorkingPlan
from orderloom.factory.times import DAY
from orderloom.v1.factory_plan_pb2 import FactoryPlan

Purchases = list[FactoryPlan.Purchase]


class TopUps:
    def __init__(self, arrays: FactoryArrays, purchases: Iterable[FactoryPlan.Purchase]) -> None:
        self._arrays = arrays
        self._rows: dict[str, Purchases] = {}
        self._movements: dict[str, np.ndarray] = {}
        """By item, one for each row."""
        for row in purchases:
            self._rows.setdefault(row.item, []).append(copy.deepcopy(row))

    def follow(self, purchases: Mapping[str, Purchases]) -> None:
        for name, rows in purchases.items():
            self._rows[name] = rows
            self._movements.pop(name, None)

    def for_items(self, plan: WorkingPlan, items: np.ndarray) -> dict[str, Purchases]:
        """All purchases of those of some items that need more."""
        arrays, revised = self._arrays, dict[str, Purchases]()
        items = items[arrays.recipes.items["fastest_offer"][items] != NONE]
        if not len(items):
            return revised
        bought = np.concatenate([self._movements_of(item).view(np.int64) for item in items.tolist()])
        further = further_purchases(arrays.forward, arrays.recipes, plan, items, bought.view(MOVEMENT))
        for item, source, quantity, moment in further[["item", "source", "quantity", "moment"]].tolist():
            name = arrays.item_names[item]
            rows = revised.setdefault(name, self._rows.get(name, [])[:])
            row = FactoryPlan.Purchase(
                item=name,
                supplier=arrays.source_names[source],
                quantity=round(quantity, DECIMALS),
                date=arrays.horizon.date(moment // (2 * DAY)),
            )
            for idx in np.flatnonzero(self._movements_of(item)["moment"] == moment).tolist():
                if self._can_join(rows[idx], row, source):
                    row.quantity = round(row.quantity + rows[idx].quantity, DECIMALS)
                    rows[idx] = row
                    break
            else:
                rows.append(row)
        return revised

    def _can_join(self, planned: FactoryPlan.Purchase, further: FactoryPlan.Purchase, source: int) -> bool:
        offer = self._arrays.recipes.sources[source]
        multiples = planned.quantity / offer["multiple"]
        return (
            planned.supplier == further.supplier
            and abs(multiples - round(multiples)) < TINY
            and planned.quantity + further.quantity <= offer["max_quantity"]
        )

    def _movements_of(self, item: int) -> np.ndarray:
        name, horizon = self._arrays.item_names[item], self._arrays.horizon
        if name not in self._movements:
            rows = self._rows.get(name, [])
            self._movements[name] = movements = np.zeros(len(rows), MOVEMENT)
            days = np.array([horizon.day(row.date) for row in rows], np.int64)
            movements["item"], movements["moment"] = item, 2 * np.maximum(horizon.now, days * DAY) + 1
            movements["quantity"] = [row.quantity for row in rows]
        return self._movements[name]
