"""The problem as arrays. A finite buffer becomes a stage of its own, whose machines are its places."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from orderloom.v1.flow_line_pb2 import FlowLinePlan, FlowLineProblem

NONE = -1
NEVER = 2**31 - 1
EMPTY = FlowLineProblem.INTERRUPTION_EMPTY
PAUSE = FlowLineProblem.INTERRUPTION_PAUSE


def table(shape: Any, columns: str) -> Any:
    """Rows of whole numbers, whose columns are attributes in Python and in kernels alike."""
    return np.zeros(shape, [(name, np.int64) for name in columns.split()]).view(np.recarray)


class Line(NamedTuple):
    """What the kernels know of a problem. A `first_x` and an `end_x` delimit a range of rows."""

    stages: Any
    machines: Any
    jobs: Any
    units: Any
    times: np.ndarray
    """By job and machine; NONE where the machine cannot do the job."""
    least_times: np.ndarray
    """By job and stage; NONE where the job bypasses the stage."""
    crews: np.ndarray
    """By job and stage."""
    setups: np.ndarray
    """By a stage's setup_table, earlier family and later family. The earlier family NONE is a new machine."""
    downtimes: Any
    """By machine and time, without overlaps."""
    pins: Any
    """By machine and time."""
    pin_at: np.ndarray
    """By unit and stage: a row of `pins`, or NONE."""
    has_common_order: bool
    num_cycles: int
    alternation: int
    """By how many machines a unit moves on from its twin."""


class Shop:
    """A problem's arrays, with the names that lead back to it."""

    def __init__(self, problem: FlowLineProblem) -> None:
        self.problem = problem
        self.job_ids = [job.id for job in problem.jobs]
        self.quantities = np.array([job.quantity or 1 for job in problem.jobs])
        self.is_batched = problem.mode in (problem.MODE_BATCH, problem.MODE_CYCLIC_BATCH)
        self._is_cyclic = problem.mode in (problem.MODE_CYCLIC, problem.MODE_CYCLIC_BATCH)
        self._job_idx = {name: idx for idx, name in enumerate(self.job_ids)}
        self._family_idx = {
            name: idx for idx, name in enumerate(dict.fromkeys(job.family or job.id for job in problem.jobs))
        }
        self.stage_ids: list[str] = []
        self.machine_ids: list[str] = []
        """Buffers and their places have empty ids."""
        stages, machines, speeds = self._stages_and_machines()
        self._machine_idx = {name: idx for idx, name in enumerate(self.machine_ids) if name}
        num_cycles = math.gcd(*self.quantities) if self._is_cyclic else 1
        jobs = self._jobs(num_cycles)
        units = self._units(jobs, num_cycles)
        times = self._times(stages, machines, speeds)
        least_times = np.minimum.reduceat(np.where(times == NONE, NEVER, times), stages.first_machine, axis=1)
        pins, pin_at = self._pins(machines, jobs)
        self.line = Line(
            stages=stages,
            machines=machines,
            jobs=jobs,
            units=units,
            times=times,
            least_times=np.ascontiguousarray(np.where(least_times == NEVER, NONE, least_times)),
            crews=self._by_stage([job.operators for job in problem.jobs], 0),
            setups=self._setups(stages),
            downtimes=self._downtimes(stages, machines),
            pins=pins,
            pin_at=pin_at,
            has_common_order=problem.job_order == problem.JOB_ORDER_COMMON
            or self.is_batched
            or self._is_cyclic,
            num_cycles=num_cycles,
            alternation=len(units) // num_cycles if self._is_cyclic else 1,
        )
        self.is_visited = self.line.least_times[units.job] != NONE
        """By unit and stage."""

    def new_visits(self) -> Any:
        """A timetable to fill, by unit and stage."""
        return table(self.is_visited.shape, "machine start end leave")

    def plan(self, visits: Any, sequence: np.ndarray) -> FlowLinePlan:
        """The plan of a timetable, with the units in the order of `sequence`."""
        line, plan = self.line, FlowLinePlan()
        positions, stages = np.nonzero(self.is_visited[sequence] & (line.stages.is_buffer == 0))
        units = sequence[positions]
        jobs = line.units.job[units]
        numbers = units - line.jobs.first_unit[jobs]
        add, rows = plan.operations.add, visits[units, stages].tolist()
        for job, unit, (machine, start, end, leave) in zip(
            jobs.tolist(), numbers.tolist(), rows, strict=True
        ):
            add(
                job=self.job_ids[job],
                machine=self.machine_ids[machine],
                start=start,
                end=end,
                leave=leave,
                unit=unit,
            )
        if line.has_common_order:
            plan.sequence.extend(self.job_ids[job] for job in line.units.job[sequence].tolist())
        return plan

    def read(self, plan: FlowLinePlan) -> tuple[Any, np.ndarray]:
        """A plan's timetable, without the buffers, and its units in the order in which they enter."""
        visits, first_units = self.new_visits(), self.line.jobs.first_unit.tolist()
        units = [first_units[self._job_idx[row.job]] + row.unit for row in plan.operations]
        rows = [(self._machine_idx[row.machine], row.start, row.end, row.leave) for row in plan.operations]
        known = np.array(rows, visits.dtype)
        visits[units, self.line.machines.stage[known["machine"]]] = known
        if self.line.has_common_order:
            return visits, self.units_of(np.array([self._job_idx[name] for name in plan.sequence]))
        entries = visits.start[np.arange(len(visits)), self.is_visited.argmax(axis=1)]
        return visits, np.argsort(entries, kind="stable")

    @staticmethod
    def units_of(jobs: np.ndarray) -> np.ndarray:
        """The units that an input sequence of jobs stands for."""
        return np.argsort(np.argsort(jobs, kind="stable"))

    def _stages_and_machines(self) -> tuple[Any, Any, np.ndarray]:
        problem, rows = self.problem, defaultdict(list)
        for machine in problem.machines:
            rows[machine.stage].append(machine)
        facts, members = [], []
        for stage, following in pairwise([*problem.stages, FlowLineProblem.Stage()]):
            names = [f"{stage.id}-{idx + 1}" for idx in range(stage.num_machines)]
            own = rows[stage.id] or [
                problem.Machine(id=name) for name in (names if names[1:] else [stage.id])
            ]
            is_finite = stage.HasField("buffer_size") or stage.is_conveyor or following.is_conveyor
            blocks = is_finite and stage.buffer_size < self.quantities.sum() and bool(following.id)
            facts.append((stage, blocks, False))
            members.append(own)
            if blocks and stage.buffer_size:
                facts.append((FlowLineProblem.Stage(is_conveyor=True), True, True))
                members.append([problem.Machine()] * stage.buffer_size)

        stages = table(
            len(facts),
            "first_machine end_machine transport_time blocks is_buffer is_conveyor end_lane setup_table",
        )
        machines = table(sum(map(len, members)), "stage crew first_downtime end_downtime first_pin end_pin")
        lane_ends = {stage.lane_group: idx + 1 for idx, (stage, _, _) in enumerate(facts) if stage.lane_group}
        for idx, ((stage, blocks, is_buffer), own) in enumerate(zip(facts, members, strict=True)):
            first, end = len(self.machine_ids), len(self.machine_ids) + len(own)
            end_lane = lane_ends.get(stage.lane_group, idx + 1)
            stages[idx] = (
                first,
                end,
                stage.transport_time,
                blocks,
                is_buffer,
                stage.is_conveyor,
                end_lane,
                NONE,
            )
            machines.stage[first:end] = idx
            machines.crew[first:end] = [
                (row if row.HasField("operators") else stage).operators for row in own
            ]
            self.stage_ids.append(stage.id)
            self.machine_ids += [row.id for row in own]
        return stages, machines, np.array([row.speed or 1 for own in members for row in own])

    def _jobs(self, num_cycles: int) -> Any:
        rows = self.problem.jobs
        jobs = table(len(rows), "first_unit lot_size release_time due_time max_flow_time family")
        jobs.first_unit = self.quantities.cumsum() - self.quantities
        jobs.lot_size = self.quantities // num_cycles if self.is_batched else 1
        jobs.release_time = [job.release_time for job in rows]
        jobs.due_time = [job.due_time if job.HasField("due_time") else NEVER for job in rows]
        jobs.max_flow_time = [job.max_flow_time if job.HasField("max_flow_time") else NEVER for job in rows]
        jobs.family = [self._family_idx[job.family or job.id] for job in rows]
        return jobs

    def _units(self, jobs: Any, num_cycles: int) -> Any:
        units = table(self.quantities.sum(), "job previous_pass twin")
        units.job = np.repeat(np.arange(len(jobs)), self.quantities)
        numbers = np.arange(len(units)) - jobs.first_unit[units.job]
        passes = np.array([self._job_idx.get(job.previous_pass, NONE) for job in self.problem.jobs])[
            units.job
        ]
        units.previous_pass = np.where(passes == NONE, NONE, jobs.first_unit[passes] + numbers)
        distance = self.quantities[units.job] // num_cycles if self._is_cyclic else 1
        has_twin = (numbers >= distance) & self.problem.alternate_machines
        units.twin = np.where(has_twin, np.arange(len(units)) - distance, NONE)
        return units

    def _by_stage(self, maps: Sequence[Any], default: int) -> np.ndarray:
        blank = [default] * len(self.stage_ids)
        rows = [
            [values.get(name, default) for name in self.stage_ids] if values else blank for values in maps
        ]
        return np.array(rows, np.int32)

    def _times(self, stages: Any, machines: Any, speeds: np.ndarray) -> np.ndarray:
        nominal = self._by_stage([job.processing_times for job in self.problem.jobs], NONE)
        nominal[:, stages.is_conveyor == 1] = 0
        nominal = nominal[:, machines.stage]
        times = np.where(nominal == NONE, NONE, np.ceil(nominal / speeds - 1e-9)).astype(np.int32, order="C")
        for idx, job in enumerate(self.problem.jobs):
            for name, time in job.machine_times.items():
                times[idx, self._machine_idx[name]] = time
        by_stage = np.split(
            times, stages.first_machine[1:], axis=1
        )  # Views, through which `times` is edited.
        is_visited = np.maximum.reduceat(times, stages.first_machine, axis=1) != NONE
        for idx in np.flatnonzero(stages.is_buffer).tolist():
            has_later_stage = is_visited[:, idx:][:, stages.is_buffer[idx:] == 0].any(axis=1)
            by_stage[idx][~(is_visited[:, idx - 1] & has_later_stage)] = NONE
        for end_lane in set(stages.end_lane.tolist()):
            group = np.flatnonzero((stages.end_lane == end_lane) & (stages.is_buffer == 0)).tolist()
            if len(group) > 1:
                is_barred = np.any([(by_stage[idx] == NONE) & is_visited[:, [idx]] for idx in group], axis=0)
                for idx in group:
                    by_stage[idx][is_barred] = NONE
        return times

    def _setups(self, stages: Any) -> np.ndarray:
        rows = defaultdict(list)
        for row in self.problem.changeovers:
            earlier = self._family_idx.get(row.from_family, NONE)
            rows[row.stage].append((earlier, self._family_idx[row.to_family], row.setup_time))
        matrices: list[np.ndarray] = []
        size = len(self._family_idx)
        for stage in self.problem.stages:
            entries = rows[""] + rows[stage.id]
            if not stage.is_conveyor and (stage.setup_time or any(time for _, _, time in entries)):
                matrix = np.full((size + 1, size), stage.setup_time, np.int32)
                np.fill_diagonal(matrix, 0)
                matrix[NONE] = 0
                for earlier, later, time in entries:
                    matrix[earlier, later] = time
                stages.setup_table[self.stage_ids.index(stage.id)] = len(matrices)
                matrices.append(matrix)
        return np.array(matrices, np.int32).reshape(len(matrices), size + 1, size)

    def _downtimes(self, stages: Any, machines: Any) -> Any:
        by_target = defaultdict(list)
        for row in self.problem.downtimes:
            by_target[row.stage, row.machine].append((row.start, row.end, row.interruption or EMPTY))
        rows: list[tuple[int, int, int]] = []
        for idx, name in enumerate(self.machine_ids):
            if name and self.problem.downtimes:
                stage = machines.stage[idx]
                for_line = [] if stages.is_conveyor[stage] else by_target["", ""]
                machines.first_downtime[idx] = len(rows)
                rows += disjoint([*for_line, *by_target[self.stage_ids[stage], ""], *by_target["", name]])
                machines.end_downtime[idx] = len(rows)
        downtimes = table(len(rows), "start end interruption")
        downtimes[:] = rows
        return downtimes

    def _pins(self, machines: Any, jobs: Any) -> tuple[Any, np.ndarray]:
        pins = table(len(self.problem.pinned), "machine start leave end job unit")
        pins[:] = sorted(
            (self._machine_idx[pin.machine], pin.start, pin.leave, pin.end, self._job_idx[pin.job], pin.unit)
            for pin in self.problem.pinned
        )
        pins.unit += jobs.first_unit[pins.job]
        machines.first_pin = np.searchsorted(pins.machine, np.arange(len(machines)), "left")
        machines.end_pin = np.searchsorted(pins.machine, np.arange(len(machines)), "right")
        pin_at = np.full((self.quantities.sum(), len(self.stage_ids)), NONE, np.int32)
        pin_at[pins.unit, machines.stage[pins.machine]] = np.arange(len(pins))
        return pins, pin_at


def disjoint(downtimes: Iterable[tuple[int, int, int]]) -> Iterator[tuple[int, int, int]]:
    """Cut overlapping downtimes into pieces, each with the strictest interruption that covers it."""
    events = sorted(
        (time, change, kind) for start, end, kind in downtimes for time, change in ((start, 1), (end, -1))
    )
    depths = dict.fromkeys(range(EMPTY, PAUSE + 1), 0)
    for (time, change, kind), (next_time, _, _) in pairwise(events):
        depths[kind] += change
        if time < next_time and any(depths.values()):
            yield time, next_time, min(kind for kind, depth in depths.items() if depth)
