"""Repairing the times of a plan whose lots stay, with as little of it moved as will do."""

import numpy as np

from orderloom.factory.engine.gaps import clear_timelines
from orderloom.factory.engine.records import NONE, SHIPMENT, Capacity, Recipes, Timelines, WorkingPlan
from orderloom.factory.engine.slots import SAME_UNITS, find_slot, take_slot
from orderloom.factory.engine.timing import completion, earliest_day, ready_time
from orderloom.solving.compiling import lean_kernel


@lean_kernel
def retime(
    capacity: Capacity,
    recipes: Recipes,
    timelines: Timelines,
    plan: WorkingPlan,
    sequence: np.ndarray,
    pulled_until: int,
    freedom: int,
) -> bool:
    """Time a sequence forward. Returns whether all work ends in the horizon and each shipment keeps its day.

    Operations that start before `pulled_until` go as early as they can, which makes room. One that would
    have to go later may change its units, as far as `freedom` allows.
    """
    clear_timelines(capacity, timelines, False)
    is_in_time = True
    for position in range(len(sequence)):
        idx = sequence[position]
        operation, ready = plan.operations[idx], ready_time(plan, idx)[0]
        if operation.pin == NONE:
            start = operation.start
            earliest = ready if start < pulled_until else max(ready, start)
            find_slot(capacity, recipes, timelines, plan, idx, earliest, SAME_UNITS, 0.0)
            if operation.start > start and freedom != SAME_UNITS:
                find_slot(capacity, recipes, timelines, plan, idx, ready, freedom, 0.0)
            take_slot(capacity, timelines, plan, idx)
        is_in_time &= operation.end <= capacity.end
    for demand in range(len(plan.answers)):
        if plan.answers[demand].is_planned and recipes.demands[demand].kind == SHIPMENT:
            is_in_time &= (
                earliest_day(recipes, demand, completion(plan, demand)[0]) <= plan.answers[demand].day
            )
    return is_in_time
