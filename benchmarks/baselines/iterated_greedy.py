"""A plain compiled iterated greedy (Ruiz and Stützle 2007, 2008) for one order on single machines.

It starts from NEH, removes four jobs, reinserts them, improves by insertion, and accepts at a constant
temperature. For the makespan without downtimes it uses Taillard's heads and tails. Otherwise it times each
position from there to the end, and gives up on one that is already worse. It shares no code with orderloom.
"""

import time
from typing import NamedTuple

import numba
import numpy as np

NUM_REMOVED = 4
TEMPERATURE = 0.04


class Instance(NamedTuple):
    times: np.ndarray
    """By job and machine."""
    setups: np.ndarray
    """By earlier job, later job and machine. The last row is for a new machine."""
    release_times: np.ndarray
    due_times: np.ndarray
    breaks: np.ndarray
    """The start and end of each downtime of the whole line, in order. Work pauses over them."""
    by_tardiness: bool


@numba.njit(cache=True, inline="always")
def _done(breaks, start, work):
    end = start + work
    for idx in range(len(breaks)):
        if breaks[idx, 0] >= end:
            break
        if breaks[idx, 1] > start:
            end += breaks[idx, 1] - max(start, breaks[idx, 0])
    return end


@numba.njit(cache=True, inline="always")
def _follow(data, previous, job, before, after):
    end = data.release_times[job]
    if len(data.breaks):
        for machine in range(len(before)):
            setup = data.setups[previous, job, machine]
            ready = _done(data.breaks, before[machine], setup) if setup else before[machine]
            end = after[machine] = _done(data.breaks, max(end, ready), data.times[job, machine])
    else:
        for machine in range(len(before)):
            ready = before[machine] + data.setups[previous, job, machine]
            end = after[machine] = max(end, ready) + data.times[job, machine]
    return end


@numba.njit(cache=True)
def _insert(data, order, size, job, heads, tails):
    """Put a job at its best place among the first `size`. Returns the cost."""
    num_machines, free = heads.shape[1], heads[-1]
    uses_tails = not (data.by_tardiness or len(data.breaks))
    released = np.zeros(size + 1, np.int64)
    if uses_tails:
        tails[size] = 0
        for position in range(size - 1, -1, -1):
            own, rest = order[position], 0
            for machine in range(num_machines - 1, -1, -1):
                setup = data.setups[own, order[position + 1], machine] if position + 1 < size else 0
                rest = max(rest, tails[position + 1, machine] + setup) + data.times[own, machine]
                tails[position, machine] = rest
            released[position] = max(released[position + 1], data.release_times[own] + rest)
    best, least, tardiness, previous = 0, 2**62, 0, len(order)
    for position in range(size + 1):
        end = _follow(data, previous, job, heads[position], free)
        cost = tardiness + max(0, end - data.due_times[job]) if data.by_tardiness else end
        if not uses_tails:
            last = job
            for later in order[position:size]:
                end, last = _follow(data, last, later, free, free), later
                cost = cost + max(0, end - data.due_times[later]) if data.by_tardiness else end
                if cost >= least:
                    break
        elif position < size:
            cost = released[position]
            for machine in range(num_machines):
                setup = data.setups[job, order[position], machine]
                cost = max(cost, free[machine] + setup + tails[position, machine])
        if cost < least:
            best, least = position, cost
        if position < size:
            end = _follow(data, previous, order[position], heads[position], heads[position + 1])
            previous = order[position]
            tardiness += max(0, end - data.due_times[previous])
    for position in range(size, best, -1):
        order[position] = order[position - 1]
    order[best] = job
    return least


@numba.njit(cache=True)
def _remove(order, size, position):
    job = order[position]
    for idx in range(position, size - 1):
        order[idx] = order[idx + 1]
    return job


def search(data: Instance, seconds: float, seed: int) -> tuple[int, list[int]]:
    """The least cost and its order within some processor time, which leaves out compiling."""
    rng, (num_jobs, num_machines) = np.random.default_rng(seed), data.times.shape
    rows = np.zeros((2, num_jobs + 2, num_machines), np.int64)
    order = np.zeros(num_jobs, np.int64)
    _reinsert(data, order, 0, order[:1].copy(), *rows)
    _improve(data, order.copy(), order[:0].copy(), 0, *rows)
    _shake(data, np.arange(num_jobs), np.zeros(1, np.int64), *rows)
    deadline = time.process_time() + seconds
    first = np.argsort(data.due_times if data.by_tardiness else -data.times.sum(axis=1), kind="stable")
    cost = _reinsert(data, order, 0, first, *rows)
    best = accepted = cost, order.tolist()
    while True:
        before = cost + 1
        while cost < before and time.process_time() < deadline:
            before, cost = cost, _improve(data, order, rng.permutation(num_jobs), cost, *rows)
        best = min(best, (cost, order.tolist()))
        if time.process_time() >= deadline:
            return best
        if cost <= accepted[0] + TEMPERATURE * data.times.mean() * rng.exponential():
            accepted = cost, order.tolist()
        order = np.array(accepted[1])
        cost = _shake(data, order, rng.integers(num_jobs - np.arange(NUM_REMOVED)), *rows)


@numba.njit(cache=True)
def _reinsert(data, order, size, jobs, heads, tails):
    cost = 0
    for idx, job in enumerate(jobs):
        cost = _insert(data, order, size + idx, job, heads, tails)
    return cost


@numba.njit(cache=True)
def _shake(data, order, positions, heads, tails):
    jobs = np.empty_like(positions)
    for idx, position in enumerate(positions):
        jobs[idx] = _remove(order, len(order) - idx, position)
    return _reinsert(data, order, len(order) - len(jobs), jobs, heads, tails)


@numba.njit(cache=True)
def _improve(data, order, jobs, cost, heads, tails):
    for job in jobs:
        _remove(order, len(order), np.argmax(order == job))
        cost = _insert(data, order, len(order) - 1, job, heads, tails)
    return cost
