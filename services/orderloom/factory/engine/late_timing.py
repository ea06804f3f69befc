"""Moving the new part of a timed plan as late as it can go, and with it only what is in its way."""

import numpy as np

from orderloom.factory.engine.gaps import clear_timelines, occupy, start_log, undo_splits
from orderloom.factory.engine.records import NEVER, NONE, TINY, Capacity, Recipes, Timelines, WorkingPlan
from orderloom.factory.engine.slots import SAME_UNITS
from orderloom.factory.engine.timing import leaving_time, place_late, ready_time, require_by
from orderloom.solving.compiling import lean_kernel


@lean_kernel
def occupy_from(
    capacity: Capacity, timelines: Timelines, plan: WorkingPlan, first: int, clears: bool
) -> None:
    """Enter the operations from one on into the timelines of either direction."""
    if clears:
        clear_timelines(capacity, timelines, False)
    for idx in range(first, plan.counts[0].operations):
        operation = plan.operations[idx]
        if operation.pin == NONE and plan.lots[operation.lot].quantity:
            start, end = operation.start, operation.end
            if capacity.is_backward:
                start, end = capacity.end - end, capacity.end - start
            for need in range(capacity.modes[operation.mode].num_units):
                occupy(capacity, timelines, plan.units[idx, need], start, end, operation.family, idx)


@lean_kernel
def give_back(timelines: Timelines) -> None:
    """Free what the last insertion or `time_late` has occupied."""
    undo_splits(timelines)


@lean_kernel
def time_late(
    capacity: Capacity,
    recipes: Recipes,
    timelines: Timelines,
    plan: WorkingPlan,
    sequence: np.ndarray,
    marks: np.ndarray,
    first_new: int,
) -> bool:
    """Time a sequence backward, into timelines that lack it. Returns whether all can start in time.

    The sequence has the lots and needs from `marks[0]` on. Operations before `first_new` go no later than
    they are, and nor do those of firm lots or of lots with a surplus.
    """
    start_log(timelines)
    for idx in range(marks[0].lots, plan.counts[0].lots):
        plan.lots[idx].deadline = NEVER // 2
    for idx in range(marks[0].needs, plan.counts[0].needs):
        if plan.needs[idx].operation == NONE and plan.needs[idx].quantity:
            require_by(plan, plan.needs[idx], leaving_time(plan, plan.needs[idx]))
    for position in range(len(sequence) - 1, -1, -1):
        idx = sequence[position]
        operation = plan.operations[idx]
        lot = plan.lots[operation.lot]
        if operation.pin == NONE:
            has_surplus = lot.free > TINY and lot.name != NONE
            stays = idx < first_new or lot.firm_demand != NONE or has_surplus
            place_late(
                capacity, recipes, timelines, plan, idx, operation.end if stays else capacity.end, SAME_UNITS
            )
        if operation.start < capacity.now:
            return False
        for need_idx in range(operation.first_need, operation.first_need + operation.num_needs):
            require_by(plan, plan.needs[need_idx], operation.start)
    is_in_time = True
    for position in range(len(sequence)):
        is_in_time &= plan.operations[sequence[position]].start >= ready_time(plan, sequence[position])[0]
    return is_in_time
