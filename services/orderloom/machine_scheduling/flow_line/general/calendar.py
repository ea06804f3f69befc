"""When a machine can work: around its downtimes, its setups and the operations pinned to it."""

import numpy as np

from orderloom.machine_scheduling.flow_line.arrays import EMPTY, NEVER, NONE, PAUSE, Line
from orderloom.solving.compiling import lean_inlined


@lean_inlined
def _first_after(times: np.ndarray, first: int, end: int, time: int) -> int:
    while first < end:
        middle = (first + end) // 2
        if times[middle] > time:
            end = middle
        else:
            first = middle + 1
    return first


@lean_inlined
def _downtimes_after(line: Line, machine: int, time: int) -> range:
    end = line.machines[machine].end_downtime
    return range(_first_after(line.downtimes.end, line.machines[machine].first_downtime, end, time), end)


@lean_inlined
def setup_time(line: Line, machine: int, from_family: int, job: int) -> int:
    setup_table = line.stages[line.machines[machine].stage].setup_table
    return 0 if setup_table == NONE else line.setups[setup_table, from_family, line.jobs[job].family]


@lean_inlined
def after_setup(line: Line, machine: int, time: int, work: int) -> int:
    """When a setup that begins at `time` is done. It pauses over every downtime."""
    if work:
        for idx in _downtimes_after(line, machine, time):
            downtime = line.downtimes[idx]
            if time + work <= downtime.start:
                break
            work -= max(0, downtime.start - time)
            time = downtime.end
    return time + work


@lean_inlined
def between_downtimes(line: Line, machine: int, start: int, work: int) -> tuple[int, int]:
    """The earliest start from `start` on that the downtimes allow, and the end that follows from it."""
    end = start + work
    for idx in _downtimes_after(line, machine, start):
        downtime = line.downtimes[idx]
        if start < downtime.start and end <= downtime.start:
            break
        if start < downtime.start and downtime.interruption == PAUSE:
            end += downtime.end - downtime.start
        else:
            start, end = downtime.end, downtime.end + work
    return start, end


@lean_inlined
def next_hindrance(line: Line, machine: int, time: int) -> int:
    """Work from `time` on that ends before this meets no downtime, and is nowhere near a pin."""
    if line.machines[machine].first_pin < line.machines[machine].end_pin:
        return 0
    for idx in _downtimes_after(line, machine, time):
        return line.downtimes[idx].start
    return NEVER


@lean_inlined
def clear_of_maintenance(line: Line, machine: int, start: int, leave: int) -> int:
    """`start` if a unit may stay until `leave`; otherwise the time from which to try again."""
    for idx in _downtimes_after(line, machine, start):
        if line.downtimes[idx].start >= leave:
            break
        if line.downtimes[idx].interruption == EMPTY:
            return line.downtimes[idx].end
    return start


@lean_inlined
def clear_of_pins(line: Line, machine: int, job: int, start: int, leave: int) -> int:
    """`start` if a stay leaves room for the pins around it; otherwise the time from which to try again."""
    first, end = line.machines[machine].first_pin, line.machines[machine].end_pin
    following = _first_after(line.pins.leave, first, end, start)
    if following < end:
        pin = line.pins[following]
        if (
            after_setup(line, machine, leave, setup_time(line, machine, line.jobs[job].family, pin.job))
            > pin.start
        ):
            return pin.leave
    if following > first:
        pin = line.pins[following - 1]
        work = setup_time(line, machine, line.jobs[pin.job].family, job)
        return max(start, after_setup(line, machine, pin.leave, work))
    return start
