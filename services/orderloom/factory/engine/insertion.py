"""Inserting demands into a plan, one by one, without moving anything that is there.

A demand is netted against what is free, the rest is exploded through the bills, and each new operation takes the
earliest slot, components first. Its cost depends on the demand and on the gaps, not on the size of the plan.
"""

import math
from typing import NamedTuple

import numpy as np

from orderloom.factory.engine.gaps import undo_splits
from orderloom.factory.engine.lots import (
    add_lines,
    add_lot,
    add_peg,
    clear_explosion,
    cut_back,
    has_items,
    list_item,
    lot_size,
    next_item,
)
from orderloom.factory.engine.records import (
    FIRM_LOT,
    NEVER,
    NONE,
    OFFER,
    SHIPMENT,
    TINY,
    WORK_ORDER,
    Capacity,
    Explosion,
    Recipes,
    Timelines,
    WorkingPlan,
    record_type,
)
from orderloom.factory.engine.slots import ANY_MODE
from orderloom.factory.engine.timing import completion, earliest_day, output_time, time_operation
from orderloom.factory.times import DAY
from orderloom.solving.compiling import lean_helper, lean_inlined, lean_kernel

NUM_STYLES = 3
USUAL, URGENT, PATIENT = range(NUM_STYLES)
"""An urgent demand shares no new lot and waits for no late one. A patient one takes whatever is free, however late."""

DEMAND_CHOICE = record_type(
    wide="patience lateness work", real="rank lookahead", narrow="style num_lots is_left_out"
)
"""A demand that is later than its patience, in seconds, gives way. Insertion notes its lateness and work here."""
ITEM_CHOICE = record_type(real="lookahead", narrow="source")
REQUIREMENT = record_type(real="rank quantity", narrow="next_row")
OUTLOOK = record_type(real="free wanted", narrow="first_row last_row")
SWITCH = record_type(narrow="item source")


class Choices(NamedTuple):
    """What a search decides. Demands are inserted by rising rank, which is measured in days.

    A new lot also serves the demands whose rank is within the product of two lookaheads, its item's and its
    demand's.
    """

    demands: np.ndarray
    items: np.ndarray
    thrift: float


class Forecast(NamedTuple):
    """What the demands still to be inserted will need, lot for lot."""

    requirements: np.ndarray
    outlooks: np.ndarray
    """By item, its list of requirements, and how much of those taken off the list is not yet in a lot."""
    switches: np.ndarray
    """The items with other sources that the demand at hand has to get, each with its source before. NONE follows."""


@lean_inlined
def _add_requirement(forecast: Forecast, row: int, item: int, rank: float, quantity: float) -> None:
    requirement, outlook = forecast.requirements[row], forecast.outlooks[item]
    requirement.rank, requirement.quantity, requirement.next_row = rank, quantity, NONE
    if outlook.first_row == NONE:
        outlook.first_row = row
    else:
        forecast.requirements[outlook.last_row].next_row = row
    outlook.last_row = row


@lean_helper
def _look_ahead(
    recipes: Recipes,
    plan: WorkingPlan,
    explosion: Explosion,
    forecast: Forecast,
    choices: Choices,
    queue: np.ndarray,
) -> None:
    for item in range(len(recipes.items)):
        outlook = forecast.outlooks[item]
        outlook.free, outlook.wanted, outlook.first_row = 0.0, 0.0, NONE
    for idx in range(plan.counts[0].lots):
        if plan.lots[idx].kind != OFFER:
            forecast.outlooks[plan.lots[idx].item].free += plan.lots[idx].free
    num_rows = 0
    for position in range(len(queue)):
        asked, choice = recipes.demands[queue[position]], choices.demands[queue[position]]
        if asked.kind != SHIPMENT or choice.is_left_out:
            continue
        for line in range(asked.first_line, asked.first_line + asked.num_lines):
            list_item(recipes, explosion, recipes.lines[line].item, recipes.lines[line].quantity)
        while has_items(explosion):
            item = next_item(explosion)
            outlook, source_idx = forecast.outlooks[item], choices.items[item].source
            short = explosion.waiting[item].quantity - outlook.free
            outlook.free = max(0.0, -short)
            if short <= TINY or source_idx == NONE or num_rows == len(forecast.requirements):
                continue
            source = recipes.sources[source_idx]
            if not source.is_offer:
                _add_requirement(forecast, num_rows, item, choice.rank, short)
                num_rows += 1
                started = short / recipes.items[item].yield_rate
                last_step = recipes.steps[source.first_step + source.num_steps - 1]
                for take in range(
                    recipes.steps[source.first_step].first_take, last_step.first_take + last_step.num_takes
                ):
                    list_item(
                        recipes, explosion, recipes.takes[take].item, recipes.takes[take].quantity * started
                    )


@lean_inlined
def _wanted_ahead(forecast: Forecast, item: int, last_rank: float) -> float:
    """What the demands up to a rank need of an item, beyond the lots that were added for them."""
    wanted, row = forecast.outlooks[item].wanted, forecast.outlooks[item].first_row
    while row != NONE and forecast.requirements[row].rank <= last_rank:
        wanted, row = wanted + forecast.requirements[row].quantity, forecast.requirements[row].next_row
    return wanted


@lean_inlined
def _note_lot(recipes: Recipes, forecast: Forecast, lot: np.record, rank: float) -> None:
    outlook = forecast.outlooks[lot.item]
    outlook.wanted -= lot.quantity * recipes.items[lot.item].yield_rate
    while outlook.first_row != NONE and forecast.requirements[outlook.first_row].rank <= rank:
        outlook.wanted += forecast.requirements[outlook.first_row].quantity
        outlook.first_row = forecast.requirements[outlook.first_row].next_row


@lean_inlined
def _take_free(plan: WorkingPlan, need: np.record, first_new_lot: int, source: tuple, style: int) -> float:
    """Peg a need to the free supplies that are worth waiting for. Returns what is left of it."""
    is_offer, earliest_new = source
    supplies, wanted = plan.supply_lists[need.item], need.quantity
    while supplies.first_open != NONE and plan.lots[supplies.first_open].free <= TINY:
        supplies.first_open = plan.lots[supplies.first_open].next_lot
    latest = NEVER if style == PATIENT else earliest_new if is_offer else max(earliest_new, need.time)
    idx = supplies.first_open
    while idx != NONE and wanted > TINY:
        lot = plan.lots[idx]
        is_planned = idx >= first_new_lot or (lot.kind == WORK_ORDER and style != URGENT)
        if lot.free > TINY and (is_planned or output_time(plan, lot) <= latest):
            wanted = add_peg(plan, need, idx, wanted)
        idx = lot.next_lot
    return wanted


@lean_inlined
def _note_switchable(forecast: Forecast, item: int, source: int) -> None:
    for idx in range(len(forecast.switches) - 1):
        switch = forecast.switches[idx]
        if switch.item == NONE:
            switch.item, switch.source, forecast.switches[idx + 1].item = item, source, NONE
        if switch.item == item:
            return


@lean_helper
def _attempt(
    capacity: Capacity,
    recipes: Recipes,
    timelines: Timelines,
    plan: WorkingPlan,
    explosion: Explosion,
    forecast: Forecast,
    choices: Choices,
    demand: int,
    style: int,
) -> int:
    """Add a demand with the sources chosen now. Returns by how many seconds it is late; NEVER if it has no place."""
    asked, choice, counts = recipes.demands[demand], choices.demands[demand], plan.counts[0]
    first_new_lot, is_covered = counts.lots, True
    add_lines(recipes, plan, explosion, demand, asked.due_day)
    if asked.kind == FIRM_LOT:
        add_lot(capacity, recipes, plan, explosion, asked.source, asked.quantity, capacity.now, demand)
    while has_items(explosion):
        item = next_item(explosion)
        source_idx, waiting = choices.items[item].source, explosion.waiting[item]
        source, need_idx = recipes.sources[max(0, source_idx)], waiting.first_need
        terms = (False, NEVER) if source_idx == NONE else (source.is_offer != 0, source.earliest)
        while need_idx != NONE and is_covered:
            need = plan.needs[need_idx]
            wanted, need_idx = _take_free(plan, need, first_new_lot, terms, style), need.next_need
            waiting.quantity -= need.quantity
            if wanted <= TINY:
                continue
            if recipes.items[item].has_alternatives:
                _note_switchable(forecast, item, source_idx)
            if source_idx == NONE:
                is_covered = False
            elif source.is_offer:
                add_peg(plan, need, source.supply, wanted)
            else:
                total = wanted + waiting.quantity
                if style != URGENT:
                    last_rank = choice.rank + choice.lookahead * choices.items[item].lookahead
                    total = max(total, _wanted_ahead(forecast, item, last_rank))
                total /= recipes.items[item].yield_rate
                num_lots = max(choice.num_lots, math.ceil(min(2.0**30, total / source.max_quantity) - TINY))
                while total > TINY or wanted > TINY:
                    quantity = lot_size(source, total / max(1, num_lots))
                    lot = add_lot(capacity, recipes, plan, explosion, source_idx, quantity, need.time, NONE)
                    total, num_lots = total - quantity, num_lots - 1
                    if wanted > TINY:
                        wanted = add_peg(plan, need, lot, wanted)
    if not is_covered:
        return NEVER

    lateness = 0
    for lot_idx in range(counts.lots - 1, first_new_lot - 1, -1):
        lot = plan.lots[lot_idx]
        for idx in range(lot.first_operation, lot.first_operation + lot.num_operations):
            time_operation(capacity, recipes, timelines, plan, idx, ANY_MODE, choices.thrift)
            operation = plan.operations[idx]
            if operation.end > capacity.end:
                return NEVER
            if operation.pin != NONE:
                lateness = max(lateness, operation.start - capacity.placements[operation.pin].start)
    if asked.kind == SHIPMENT:
        plan.answers[demand].day = earliest_day(recipes, demand, completion(plan, demand)[0])
        return (plan.answers[demand].day - asked.due_day) * DAY
    return lateness


@lean_inlined
def _undo(timelines: Timelines, plan: WorkingPlan, mark: np.record, totals: tuple[int, int]) -> None:
    cut_back(plan, mark.lots, mark.operations, mark.needs, mark.pegs)
    undo_splits(timelines)
    timelines.totals[0].changeover_seconds, timelines.totals[0].missing_seconds = totals


@lean_inlined
def _insert(
    capacity: Capacity,
    recipes: Recipes,
    timelines: Timelines,
    plan: WorkingPlan,
    explosion: Explosion,
    forecast: Forecast,
    choices: Choices,
    demand: int,
    mark: np.record,
    is_thorough: bool,
) -> None:
    """Insert a demand as chosen. If that is late, try other styles and sources, and keep the earliest."""
    asked, choice, switches = recipes.demands[demand], choices.demands[demand], forecast.switches
    allowed = (asked.latest_day - asked.due_day) * DAY
    totals = timelines.totals[0].changeover_seconds, timelines.totals[0].missing_seconds
    timelines.totals[0].num_splits, switches[0].item = 0, NONE
    parts = capacity, recipes, timelines, plan, explosion, forecast, choices, demand
    best, holds_best = _attempt(*parts, choice.style), True

    first_style = choice.style
    for style in range(NUM_STYLES if is_thorough or allowed < best <= choice.patience else 0):
        if best and style != first_style:
            _undo(timelines, plan, mark, totals)
            lateness = _attempt(*parts, np.int32(style))
            holds_best = lateness < best
            if holds_best:
                best, choice.style = lateness, style

    num_switched = 0
    while best and switches[num_switched].item != NONE:
        switch = switches[num_switched]
        item, kept = recipes.items[switch.item], switch.source
        for idx in range(item.first_source, item.first_source + item.num_sources):
            source = recipes.sources[idx]
            is_useful = idx == item.fastest_offer if source.is_offer else source.earliest < NEVER
            if best and is_useful and idx != switch.source:
                choices.items[switch.item].source = idx
                _undo(timelines, plan, mark, totals)
                lateness = _attempt(*parts, choice.style)
                holds_best = lateness < best
                if holds_best:
                    best, kept = lateness, idx
        choices.items[switch.item].source = kept
        num_switched += 1

    choice.lateness, choice.work = best, 0
    for idx in range(mark.operations, plan.counts[0].operations if best < NEVER else 0):
        choice.work += plan.operations[idx].work
    is_refused = best == NEVER or best > choice.patience or (best > allowed and not asked.is_promised)
    if is_refused or not holds_best:
        _undo(timelines, plan, mark, totals)
    if not (is_refused or holds_best):
        _attempt(*parts, choice.style)
    for idx in range(num_switched):
        choices.items[switches[idx].item].source = switches[idx].source
    for idx in range(mark.lots, plan.counts[0].lots):
        _note_lot(recipes, forecast, plan.lots[idx], choice.rank)


@lean_kernel
def insert_demands(
    capacity: Capacity,
    recipes: Recipes,
    timelines: Timelines,
    plan: WorkingPlan,
    explosion: Explosion,
    forecast: Forecast,
    choices: Choices,
    queue: np.ndarray,
    marks: np.ndarray,
    is_thorough: bool,
) -> None:
    """Insert demands in turn, into timelines that match the plan. `marks` gets the tables' lengths before each."""
    clear_explosion(explosion)
    _look_ahead(recipes, plan, explosion, forecast, choices, queue)
    for position in range(len(queue)):
        demand, mark, counts = queue[position], marks[position], plan.counts[0]
        mark.lots, mark.operations, mark.needs, mark.pegs = (
            counts.lots,
            counts.operations,
            counts.needs,
            counts.pegs,
        )
        if not choices.demands[demand].is_left_out:
            _insert(
                capacity, recipes, timelines, plan, explosion, forecast, choices, demand, mark, is_thorough
            )
