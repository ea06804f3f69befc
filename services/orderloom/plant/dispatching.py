"""A quick timing of lots on the stages of a line. The same lots always get the same times."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from orderloom.plant.arrays import NEVER, Floats, Ints
from orderloom.solving.compiling import kernel


class Timing(NamedTuple):
    makespan: int
    starts: Ints
    """By lot and stage."""
    machines: Ints


def dispatch(seconds: Ints, free: Ints, now: int, day_seconds: int) -> Timing:
    """Try a few sequences, until one ends within the day.

    `seconds` is by lot and stage. `free` says by stage and
    machine when that is free, which is NEVER if the stage has no such machine.
    """
    timings = []
    for sequence in _sequences(seconds, (free < NEVER).sum(axis=1)):
        starts, machines = np.zeros_like(seconds), np.zeros_like(seconds)
        timings.append(Timing(_time(seconds, sequence, free.copy(), now, starts, machines), starts, machines))
        if timings[-1].makespan <= day_seconds:
            break
    return min(timings, key=lambda timing: timing.makespan)


def _sequences(seconds: Ints, num_machines: Ints) -> Iterator[Ints]:
    load = seconds.sum(axis=0) / np.maximum(num_machines, 1)
    longest_first = np.argsort(-seconds.sum(axis=1), kind="stable")
    yield _paced(seconds, load, longest_first)
    yield longest_first
    # Johnson's rule, around the busiest stage.
    head, tail = seconds[:, : load.argmax()].sum(axis=1), seconds[:, load.argmax() + 1 :].sum(axis=1)
    yield np.lexsort((np.where(head < tail, head, -tail), head >= tail))


def _paced(seconds: Ints, load: Floats, sequence: Ints) -> Ints:
    """Group lots by the busiest stage that they visit, and merge the groups so that all advance evenly."""
    busiest, progress = ((seconds > 0) * load).argmax(axis=1), np.zeros(len(seconds))
    for stage in np.unique(busiest):
        own = sequence[busiest[sequence] == stage]
        work = seconds[own, stage]
        progress[own] = (np.cumsum(work) - work) / max(1, work.sum())
    return np.argsort(progress, kind="stable")


@kernel
def _time(seconds: Ints, sequence: Ints, free: Ints, now: int, starts: Ints, machines: Ints) -> int:
    """At each stage the lot that has waited longest takes the machine that is free first."""
    ready = np.full(len(sequence), now)
    for stage in range(seconds.shape[1]):
        for position in np.argsort(ready, kind="mergesort"):
            lot = sequence[position]
            if seconds[lot, stage]:
                machine = machines[lot, stage] = free[stage].argmin()
                starts[lot, stage] = max(ready[position], free[stage, machine])
                ready[position] = free[stage, machine] = starts[lot, stage] + seconds[lot, stage]
    return ready.max()
