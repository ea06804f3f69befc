"""Adding lots, needs and pegs to a plan, and taking them back."""

import math

import numpy as np

from orderloom.factory.engine.records import (
    NONE,
    OFFER,
    TINY,
    WORK_ORDER,
    Capacity,
    Explosion,
    PlanFullError,
    Recipes,
    Record,
    WorkingPlan,
)
from orderloom.factory.engine.slots import work_seconds
from orderloom.factory.times import DAY
from orderloom.solving.compiling import lean_helper, lean_inlined, lean_kernel


@lean_inlined
def lot_size(source: Record, wanted: float) -> float:
    """The smallest quantity that the lot rules allow for what is wanted, or else the largest."""
    multiples = math.ceil(wanted / source.multiple - TINY / max(1.0, source.multiple))
    return min(source.max_quantity, max(source.min_quantity, multiples * source.multiple))


@lean_inlined
def list_item(recipes: Recipes, explosion: Explosion, item: int, quantity: float) -> None:
    waiting, height = explosion.waiting[item], recipes.items[item].height
    if not waiting.is_listed:
        waiting.is_listed, waiting.quantity, waiting.first_need = True, 0.0, NONE
        waiting.next_item, explosion.first_item[height] = explosion.first_item[height], item
    waiting.quantity += quantity


@lean_inlined
def has_items(explosion: Explosion) -> bool:
    is_any = False
    for height in range(len(explosion.first_item)):
        is_any |= explosion.first_item[height] != NONE
    return is_any


@lean_inlined
def next_item(explosion: Explosion) -> int:
    """Take a highest item off the list."""
    height = len(explosion.first_item) - 1
    while explosion.first_item[height] == NONE:
        height -= 1
    item = explosion.first_item[height]
    explosion.first_item[height] = explosion.waiting[item].next_item
    explosion.waiting[item].is_listed = False
    return item


@lean_inlined
def clear_explosion(explosion: Explosion) -> None:
    while has_items(explosion):
        next_item(explosion)


@lean_inlined
def list_need(recipes: Recipes, plan: WorkingPlan, explosion: Explosion, idx: int) -> None:
    need = plan.needs[idx]
    list_item(recipes, explosion, need.item, need.quantity)
    need.next_need, explosion.waiting[need.item].first_need = explosion.waiting[need.item].first_need, idx
    need.first_peg = need.num_pegs = 0


@lean_inlined
def _add_need(
    recipes: Recipes, plan: WorkingPlan, explosion: Explosion, item: int, quantity: float
) -> Record:
    counts = plan.counts[0]
    if counts.needs == len(plan.needs):
        raise PlanFullError
    need = plan.needs[counts.needs]
    need.item, need.quantity, need.operation, need.demand, need.shipping_days = item, quantity, NONE, NONE, 0
    list_need(recipes, plan, explosion, counts.needs)
    counts.needs += 1
    return need


@lean_inlined
def add_peg(plan: WorkingPlan, need: Record, lot_idx: int, wanted: float) -> float:
    """Give a need what a lot has free, up to what it wants. Returns what it still wants."""
    counts, lot = plan.counts[0], plan.lots[lot_idx]
    if counts.pegs == len(plan.pegs):
        raise PlanFullError
    if not need.num_pegs:
        need.first_peg = counts.pegs
    quantity = wanted if lot.kind == OFFER else min(wanted, lot.free)
    plan.pegs[counts.pegs].lot, plan.pegs[counts.pegs].quantity = lot_idx, quantity
    counts.pegs += 1
    need.num_pegs += 1
    lot.free -= quantity
    return wanted - quantity


@lean_helper
def add_lot(
    capacity: Capacity,
    recipes: Recipes,
    plan: WorkingPlan,
    explosion: Explosion,
    source_idx: int,
    quantity: float,
    wanted_by: int,
    firm_demand: int,
) -> int:
    """Add a work order, and list its needs. Until it is timed, its steps lie just before `wanted_by`."""
    counts, source = plan.counts[0], recipes.sources[source_idx]
    steps_done = recipes.demands[firm_demand].steps_done if firm_demand != NONE else 0
    num_operations = source.num_steps - steps_done
    if counts.lots == len(plan.lots) or counts.operations + num_operations > len(plan.operations):
        raise PlanFullError
    lot_idx, item, supplies = counts.lots, recipes.items[source.item], plan.supply_lists[source.item]
    lot = plan.lots[lot_idx]
    lot.kind, lot.item, lot.source, lot.firm_demand, lot.name = (
        WORK_ORDER,
        source.item,
        source_idx,
        firm_demand,
        NONE,
    )
    lot.quantity, lot.free = quantity, quantity * item.yield_rate
    lot.first_operation, lot.num_operations = counts.operations, num_operations
    lot.ready = recipes.demands[firm_demand].ready if firm_demand != NONE else capacity.now
    lot.previous_lot, lot.next_lot = supplies.last, NONE
    if supplies.last != NONE:
        plan.lots[supplies.last].next_lot = lot_idx
    supplies.last = lot_idx
    if supplies.first_open == NONE:
        supplies.first_open = lot_idx
    counts.lots += 1
    counts.operations += num_operations

    for offset in range(num_operations - 1, -1, -1):
        idx, step_idx = lot.first_operation + offset, source.first_step + steps_done + offset
        operation, step = plan.operations[idx], recipes.steps[step_idx]
        operation.lot, operation.step, operation.mode, operation.family = (
            lot_idx,
            step_idx,
            step.first_mode,
            item.family,
        )
        operation.pin = (
            recipes.firm_pins[recipes.demands[firm_demand].first_pin + offset]
            if firm_demand != NONE
            else NONE
        )
        operation.previous_placement, operation.keeps_place, operation.passed_on = NONE, False, wanted_by
        if operation.pin != NONE:
            wanted_by = capacity.placements[operation.pin].start
        elif step.num_modes:
            mode = capacity.modes[step.first_mode]
            wanted_by -= work_seconds(mode, quantity) + mode.wait
        operation.start = wanted_by
        has_taken = operation.pin != NONE and capacity.placements[operation.pin].is_running
        operation.first_need, operation.num_needs = counts.needs, 0 if has_taken else step.num_takes
        for take_idx in range(step.first_take, step.first_take + operation.num_needs):
            take = recipes.takes[take_idx]
            need = _add_need(recipes, plan, explosion, take.item, take.quantity * quantity)
            need.operation, need.time, need.per_unit = idx, wanted_by, take.quantity
    return lot_idx


@lean_inlined
def add_lines(recipes: Recipes, plan: WorkingPlan, explosion: Explosion, demand: int, day: int) -> None:
    """Plan a demand for a day, and list its needs."""
    asked, answer = recipes.demands[demand], plan.answers[demand]
    answer.is_planned, answer.day = True, day
    answer.first_need, answer.num_needs = plan.counts[0].needs, asked.num_lines
    for idx in range(asked.first_line, asked.first_line + asked.num_lines):
        line = recipes.lines[idx]
        need = _add_need(recipes, plan, explosion, line.item, line.quantity)
        need.demand, need.shipping_days = demand, line.shipping_days
        need.time = (day - line.shipping_days + 1) * DAY


@lean_kernel
def cut_back(plan: WorkingPlan, num_lots: int, num_operations: int, num_needs: int, num_pegs: int) -> None:
    """Undo all that was added since the tables had these lengths."""
    counts = plan.counts[0]
    for idx in range(num_needs, counts.needs):
        if plan.needs[idx].demand != NONE:
            plan.answers[plan.needs[idx].demand].is_planned = False
    for idx in range(counts.lots - 1, num_lots - 1, -1):
        lot = plan.lots[idx]
        supplies = plan.supply_lists[lot.item]
        supplies.last = lot.previous_lot
        if lot.previous_lot != NONE:
            plan.lots[lot.previous_lot].next_lot = NONE
        if supplies.first_open == idx:
            supplies.first_open = NONE
        if lot.firm_demand != NONE:
            plan.answers[lot.firm_demand].is_planned = False
    for idx in range(num_pegs, counts.pegs):
        peg = plan.pegs[idx]
        if peg.lot < num_lots and plan.lots[peg.lot].kind != OFFER:
            lot = plan.lots[peg.lot]
            supplies = plan.supply_lists[lot.item]
            lot.free += peg.quantity
            if supplies.first_open == NONE or peg.lot < supplies.first_open:
                supplies.first_open = peg.lot
    counts.lots, counts.operations, counts.needs, counts.pegs = num_lots, num_operations, num_needs, num_pegs


@lean_inlined
def _copy_rows(source: np.ndarray, target: np.ndarray, count: int) -> None:
    for idx in range(count):
        target[idx] = source[idx]


@lean_kernel
def copy_plan(source: WorkingPlan, target: WorkingPlan) -> None:
    counts = source.counts[0]
    _copy_rows(source.counts, target.counts, 1)
    _copy_rows(source.lots, target.lots, counts.lots)
    _copy_rows(source.operations, target.operations, counts.operations)
    _copy_rows(source.needs, target.needs, counts.needs)
    _copy_rows(source.pegs, target.pegs, counts.pegs)
    _copy_rows(source.answers, target.answers, len(source.answers))
    _copy_rows(source.supply_lists, target.supply_lists, len(source.supply_lists))
    for idx in range(counts.operations):
        for need in range(source.units.shape[1]):
            target.units[idx, need] = source.units[idx, need]
