"""Iterated greedy under all the rules of a line of single machines, for any weights on its measures."""

from typing import NamedTuple

import numpy as np

from orderloom.machine_scheduling.flow_line.primitives import copy, mostly_small, move_block
from orderloom.machine_scheduling.flow_line.serial.columns import (
    LANES,
    MAX_COLUMNS,
    Columns,
    follow_in_all,
    open_column,
    span_block,
)
from orderloom.machine_scheduling.flow_line.serial.rules import (
    MAKESPAN,
    NEW,
    NUM_TOTALS,
    PIN_LATENESS,
    Rules,
    follow,
    pass_simple_line,
    precede,
    setups_between,
)
from orderloom.solving.compiling import lean_helper, lean_inlined, lean_kernel
from orderloom.solving.draws import allowance, draw

TRIAL, ACCEPTED, BEST = range(3)
NUM_HEADS, NUM_TAILS, NUM_FAILURES, CURSOR, EFFORT = range(5)
"""The counters: heads and tails that are up to date, moves that failed in a row, the next to try, and
nanoseconds as estimated from the work done."""
NANOSECONDS_PER_VISIT, NANOSECONDS_PER_ROW, COLUMNS_PER_NANOSECOND = 3, 8, 3
INVALID = 2.0**20
"""The factor by which an order that misses a pin or a limit counts as worse when the best is recorded."""


class Walk(NamedTuple):
    weights: np.ndarray
    """By total."""
    limits: np.ndarray
    penalty: float
    """For each unit of time beyond a limit. A pin's lateness has the limit 0."""
    uses_tails: bool
    """Whether only the makespan matters, and Taillard's heads and tails give it."""
    orders: np.ndarray
    """In the rows TRIAL, ACCEPTED and BEST, as are the costs."""
    costs: np.ndarray
    heads: np.ndarray
    """By position and machine: when the units before the position have left. A last row is for trials."""
    head_totals: np.ndarray
    tails: np.ndarray
    """By position, aligned at the order's end, and machine: the least time from its start to the end."""
    released_ends: np.ndarray
    """By the same positions: the makespan that the release times from there on dictate."""
    columns: Columns
    counters: np.ndarray
    stream: np.ndarray

    @classmethod
    def of(
        cls, rules: Rules, weights: np.ndarray, limits: np.ndarray, penalty: float, stream: np.ndarray
    ) -> "Walk":
        num_units, num_machines = rules.times.shape
        matters = (weights > 0) | (limits < np.inf)
        heads, tails = np.zeros((2, num_machines, num_units + 2 + LANES), np.int32).transpose(0, 2, 1)
        return cls(
            weights=weights,
            limits=limits,
            penalty=penalty,
            uses_tails=rules.is_simple and not matters[MAKESPAN + 1 : PIN_LATENESS].any(),
            orders=np.zeros((3, num_units), np.int32),
            costs=np.full(3, np.inf),
            heads=heads,
            head_totals=np.zeros((num_units + 2, NUM_TOTALS), np.int64),
            tails=tails,
            released_ends=np.zeros(num_units + 1, np.int64),
            columns=Columns.blank(num_machines),
            counters=np.zeros(16, np.int64),
            stream=stream,
        )


@lean_inlined
def _unit_before(order: np.ndarray, position: int) -> int:
    return order[position - 1] if position else NEW


@lean_inlined
def _excess(walk: Walk, totals: np.ndarray) -> float:
    excess = 0.0
    for idx in range(NUM_TOTALS):
        excess += max(0.0, totals[idx] - walk.limits[idx])
    return excess


@lean_inlined
def _cost(walk: Walk, totals: np.ndarray) -> float:
    cost = walk.penalty * _excess(walk, totals)
    for idx in range(NUM_TOTALS):
        cost += walk.weights[idx] * totals[idx]
    return cost


@lean_helper
def _update_heads(rules: Rules, walk: Walk, end: int) -> None:
    order, heads, totals, known = walk.orders[TRIAL], walk.heads, walk.head_totals, walk.counters[NUM_HEADS]
    for position in range(known, end):
        copy(totals[position], totals[position + 1])
        previous = _unit_before(order, position)
        follow(rules, previous, order[position], heads[position], heads[position + 1], totals[position + 1])
    walk.counters[NUM_HEADS] = max(known, end)
    walk.counters[EFFORT] += NANOSECONDS_PER_VISIT * max(0, end - known) * (len(rules.machines) + 4)


@lean_inlined
def _update_tails(rules: Rules, walk: Walk, size: int, end: int) -> None:
    order, tails, ends, known = walk.orders[TRIAL], walk.tails, walk.released_ends, walk.counters[NUM_TAILS]
    for count in range(known, end):
        unit, row = order[size - 1 - count], len(order) - count
        precede(rules, unit, order[size - count] if count else NEW, tails[row], tails[row - 1])
        ends[row - 1] = max(ends[row], rules.units[unit].release_time + tails[row - 1, 0])
    walk.counters[NUM_TAILS] = max(known, end)
    walk.counters[EFFORT] += 2 * NANOSECONDS_PER_VISIT * max(0, end - known) * (len(rules.machines) + 4) // 3


@lean_inlined
def _try_block(rules: Rules, walk: Walk, size: int, count: int, position: int) -> None:
    """Time the `count` units behind the first `size` at a position, into the heads' last row."""
    order, before, totals = walk.orders[TRIAL], walk.heads[position], walk.head_totals[-1]
    previous = _unit_before(order, position)
    copy(walk.head_totals[position], totals)
    for unit in order[size : size + count]:
        follow(rules, previous, unit, before, walk.heads[-1], totals)
        previous, before = unit, walk.heads[-1]


@lean_inlined
def _best_by_tails(
    rules: Rules, walk: Walk, size: int, count: int, first: int, end: int
) -> tuple[int, float]:
    """Among equal makespans, the least sum over the machines leaves the most slack."""
    _update_tails(rules, walk, size, size - first)
    order, heads = walk.orders[TRIAL], walk.heads
    for position in range(walk.counters[NUM_HEADS], end - 1):  # Without totals, which takes half the time.
        setups = setups_between(rules, _unit_before(order, position), order[position])
        pass_simple_line(rules, order[position], setups, heads[position], heads[position + 1])
        walk.counters[EFFORT] += 2 * (len(rules.machines) + 4)
    walk.counters[NUM_HEADS] = max(walk.counters[NUM_HEADS], end - 1)
    columns, totals = walk.columns, walk.head_totals[-1]
    first_tail = len(order) - size + first
    span_block(
        rules, columns, order[: size + count], size, first, end, walk.heads.T, walk.tails.T, first_tail
    )
    best, least = first, 2**63 - 1
    for column in range(end - first):
        makespan = max(columns.ends[column], walk.released_ends[first_tail + column])
        key = (makespan << 32) + np.uint32(columns.starts[column])
        best, least = first + column if key < least else best, min(key, least)
    pace = (count + 1) * (NANOSECONDS_PER_ROW + (end - first) // COLUMNS_PER_NANOSECOND)
    walk.counters[EFFORT] += (pace + (end - first) * (len(rules.setups) > 1)) * len(rules.machines)
    totals[MAKESPAN] = least >> 32
    return best, _cost(walk, totals)


@lean_helper
def _best_by_columns(
    rules: Rules, walk: Walk, size: int, count: int, first: int, end: int
) -> tuple[int, float]:
    """Each position is a column. It opens with the block and the next unit, and then runs with the others."""
    order, columns, free_times, totals = (
        walk.orders[TRIAL],
        walk.columns,
        walk.heads[-1],
        walk.head_totals[-1],
    )
    rows, effort = len(free_times) + 2, 0
    for position in range(first, size + 1):
        if first < position < size:
            num_open = min(position, end) - first
            follow_in_all(rules, columns, num_open, order[position - 1], order[position])
            effort += NANOSECONDS_PER_ROW + num_open // COLUMNS_PER_NANOSECOND
        if position < end:
            _try_block(rules, walk, size, count, position)
            if position < size:
                follow(rules, order[size + count - 1], order[position], free_times, free_times, totals)
            open_column(columns, position - first, free_times, totals)
            effort += NANOSECONDS_PER_VISIT * (count + 2)
    walk.counters[EFFORT] += effort * rows * (1 if rules.is_simple else 2)
    best, least, least_sum = first, np.inf, 0
    for column in range(end - first):
        for idx in range(NUM_TOTALS):
            totals[idx] = columns.totals[idx, column]
        cost = _cost(walk, totals)
        if cost <= least:
            total = 0
            for machine in range(len(free_times)):
                total += columns.free_times[machine, column]
            if cost < least or total < least_sum:
                best, least, least_sum = first + column, cost, total
    return best, least


@lean_inlined
def _take_out(walk: Walk, size: int, position: int, count: int) -> None:
    """Move `count` units to just behind the others."""
    move_block(walk.orders[TRIAL], position, count, size - count)
    _forget_around(walk, position, size - count - position)


@lean_inlined
def _forget_around(walk: Walk, num_before: int, num_after: int) -> None:
    walk.counters[NUM_HEADS] = min(walk.counters[NUM_HEADS], num_before)
    walk.counters[NUM_TAILS] = min(walk.counters[NUM_TAILS], num_after)


@lean_helper
def _put_back(rules: Rules, walk: Walk, size: int, count: int, origin: int, width: int) -> float:
    """Insert the `count` units behind the first `size` at their best place in a window around `origin`."""
    width = min(size + 1, width)
    first = max(0, min(size + 1 - width, origin - draw(walk.stream, width)))
    if walk.uses_tails:
        best, cost = _best_by_tails(rules, walk, size, count, first, first + width)
    else:
        _update_heads(rules, walk, first + width - 1)
        best, cost = _best_by_columns(rules, walk, size, count, first, first + width)
    move_block(walk.orders[TRIAL], size, count, best)
    _forget_around(walk, best, size - best)
    return cost


@lean_kernel
def build(rules: Rules, walk: Walk, size: int, nanoseconds: int) -> int:
    """Insert the trial order's next units among those before them, as NEH does. Returns the new size."""
    walk.counters[EFFORT] = 0
    while size < len(rules.times) and walk.counters[EFFORT] < nanoseconds:
        _put_back(rules, walk, size, np.int64(1), size, np.int64(MAX_COLUMNS))  # type: ignore[arg-type]
        size += 1
    return size


@lean_kernel
def iterate(
    rules: Rules, walk: Walk, nanoseconds: int, origins: np.ndarray, max_block: int, temperature: float
) -> None:
    """Move blocks to their best places. When none gains, accept or reject, and reinsert a few units."""
    counters, costs, num_units = walk.counters, walk.costs, len(rules.times)
    counters[EFFORT] = 0
    while counters[EFFORT] < nanoseconds:
        size, count, num_blocks = num_units, mostly_small(walk.stream, max_block), 1
        is_stuck = counters[NUM_FAILURES] >= num_units
        if is_stuck:
            _accept_or_reject(walk, temperature)
            count, num_blocks = 1, len(origins)
        for idx in range(num_blocks):
            counters[CURSOR] = draw(walk.stream, size) if is_stuck else (counters[CURSOR] + 1) % size
            origins[idx] = min(counters[CURSOR], size - count)
            _take_out(walk, size, origins[idx], count)
            size -= count
        for idx in range(num_blocks):
            width = MAX_COLUMNS >> draw(walk.stream, 4)
            cost = _put_back(rules, walk, size, count, origins[num_blocks - 1 - idx], width)
            size += count
        counters[NUM_FAILURES] = 0 if is_stuck or cost < costs[TRIAL] else counters[NUM_FAILURES] + 1
        if cost < costs[BEST] and (is_stuck or cost < costs[TRIAL]):
            _record(rules, walk, cost)
        costs[TRIAL] = cost


@lean_inlined
def _record(rules: Rules, walk: Walk, cost: float) -> None:
    if walk.uses_tails:  # Its heads have no totals.
        walk.counters[NUM_HEADS] = 0
    _update_heads(rules, walk, len(rules.times))
    if _excess(walk, walk.head_totals[len(rules.times)]):
        cost *= INVALID
    if cost < walk.costs[BEST]:
        walk.costs[BEST] = cost
        copy(walk.orders[TRIAL], walk.orders[BEST])


@lean_inlined
def _accept_or_reject(walk: Walk, temperature: float) -> None:
    if walk.costs[TRIAL] <= walk.costs[ACCEPTED] + allowance(walk.stream, temperature):
        walk.costs[ACCEPTED] = walk.costs[TRIAL]
        copy(walk.orders[TRIAL], walk.orders[ACCEPTED])
    else:
        copy(walk.orders[ACCEPTED], walk.orders[TRIAL])
        walk.counters[NUM_HEADS] = walk.counters[NUM_TAILS] = 0
