"""The rule that no stock falls below zero, for movements whose times and amounts the model chooses."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from ortools.sat.python import cp_model

# Supplies are rounded up and takes down, so that no plan is lost.
SCALE, ROUNDING = 10**7, 1e-2

Amounts = Sequence[tuple[float, Any]]
"""Quantities, each with the variable that it is multiplied by."""


class _Movement(NamedTuple):
    moment: Any
    """Twice the time, and 1 more for arrival and use, which follow output and shipment."""
    amount: Any
    most: int
    happens: Any = 1


class Stock:
    def __init__(self, model: cp_model.CpModel, count_parts: Callable[[int], None]) -> None:
        self._model = model
        self._count_parts = count_parts
        self._supplies: defaultdict[int, list[_Movement]] = defaultdict(list)
        self._takes: defaultdict[int, list[_Movement]] = defaultdict(list)

    def give(self, item: int, moment: Any, amounts: Amounts, most: int = 1) -> None:
        """At most one of the variables is above 0, and none above `most`."""
        whole = [(math.ceil(quantity * SCALE - ROUNDING), times) for quantity, times in amounts]
        self._supplies[item].append(_Movement(moment, _total(whole), most * max(each for each, _ in whole)))

    def take(self, item: int, moment: Any, amounts: Amounts, happens: Any) -> None:
        whole = [(math.floor(quantity * SCALE + ROUNDING), times) for quantity, times in amounts]
        self._takes[item].append(_Movement(moment, _total(whole), max(each for each, _ in whole), happens))

    def never_falls_below_zero(self) -> None:
        model = self._model
        for item, takes in self._takes.items():
            supplies = self._supplies[item]
            self._count_parts(len(takes) * (len(takes) + len(supplies)))
            model.add(sum(each.amount for each in supplies) >= sum(each.amount for each in takes))
            for take in takes:
                given = [self._part_if(supply, supply.moment <= take.moment) for supply in supplies]
                others = [other for other in takes if other is not take]
                taken = [other.amount - self._part_if(other, other.moment > take.moment) for other in others]
                model.add(sum(given) >= take.amount + sum(taken)).only_enforce_if(take.happens)

    def _part_if(self, movement: _Movement, condition: Any) -> Any:
        """Up to a movement's amount if a condition holds, and otherwise 0."""
        holds, part = self._model.new_bool_var(""), self._model.new_int_var(0, movement.most, "")
        self._model.add(condition).only_enforce_if(holds)
        self._model.add(part == movement.amount).only_enforce_if(holds)
        self._model.add(part == 0).only_enforce_if(~holds)
        return part


def _total(amounts: list[tuple[int, Any]]) -> Any:
    return sum(quantity * times for quantity, times in amounts)
