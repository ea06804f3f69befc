"""Repairing a timed plan by moving later only what cannot stay where it is."""

import numpy as np

from orderloom.factory.engine.gaps import clear_timelines
from orderloom.factory.engine.records import NONE, Capacity, Recipes, Timelines, WorkingPlan
from orderloom.factory.engine.slots import SAME_UNITS, find_slot, take_slot
from orderloom.factory.engine.timing import ready_time
from orderloom.solving.compiling import lean_kernel


@lean_kernel
def put_off(
    capacity: Capacity, recipes: Recipes, timelines: Timelines, plan: WorkingPlan, sequence: np.ndarray
) -> None:
    """Give each operation in turn the first slot on its units from its present start on."""
    clear_timelines(capacity, timelines, False)
    for position in range(len(sequence)):
        idx = sequence[position]
        if plan.operations[idx].pin == NONE:
            ready = max(ready_time(plan, idx)[0], plan.operations[idx].start)
            find_slot(capacity, recipes, timelines, plan, idx, ready, SAME_UNITS, 0.0)
            take_slot(capacity, timelines, plan, idx)
