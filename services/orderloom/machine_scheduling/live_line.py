"""Shortens the next days of a line, from the timing with which their promises were given."""

import copy
import datetime
from collections import defaultdict

from orderloom.machine_scheduling.flow_line.definition import KIND
from orderloom.plant.calendar import working_dates
from orderloom.plant.timetable import Day, Timetable, products_by_line, units_of, work_by_date
from orderloom.runtime.handling import Context
from orderloom.solving.verdict import judge
from orderloom.v1.flow_line_pb2 import FlowLineProblem
from orderloom.v1.pipeline_pb2 import MachineSchedule, ProductionPlan


def schedule_days(
    schedule: MachineSchedule, plan: ProductionPlan, previous: MachineSchedule, context: Context
) -> None:
    book, work = plan.book, work_by_date(plan.plan.production)
    timetable = Timetable(book, products_by_line(book.promises))
    dates = working_dates(book.setup.plant.calendar)[: context.settings.schedule_days]
    before = {day.date: day for day in previous.days}
    for date in dates:
        day = timetable.day(date, work[date])
        if (
            not day.HasField("summary")
            and (known := before.get(date))
            and _still_holds(known, day, timetable)
        ):
            day = copy.deepcopy(known)
        if day.plan.operations:
            _shorten(day, _flow_line(day, plan, timetable), context)
            day.overrun_seconds = max(0, round(day.plan.measures.makespan) - timetable.day_seconds)
            _add_times_of_day(day, book.setup.day_start or "00:00")
        else:
            day = Day(date=date, lots=day.lots)
        schedule.days.append(day)
    schedule.capacity_cuts.extend(cut for cut in book.capacity_cuts if cut.first_date in dates)


def _still_holds(known: Day, day: Day, timetable: Timetable) -> bool:
    """Whether a day that was scheduled before has the same work, none of it started, and machines for it."""
    is_started = any(lot.is_started for lot in (*known.lots, *day.lots))
    return not is_started and units_of(known.lots) == units_of(day.lots) and timetable.is_sound(known)


def _shorten(day: Day, problem: FlowLineProblem, context: Context) -> None:
    """A day that was solved before, and has gained no work since, stays as the shop floor knows it."""
    is_solved = day.HasField("summary")
    if not is_solved and (result := context.improve(KIND, problem, context.settings.plan_work, day.plan)):
        day.plan.CopyFrom(result.flow_line)
        day.summary.CopyFrom(result.summary)
        return
    measures, findings = judge(KIND, problem, day.plan)
    if findings.violations:
        raise RuntimeError(f"Please report this defect: {findings.violations[0].message}")
    day.plan.measures.CopyFrom(measures)
    KIND.explain(problem, day.plan)


def _flow_line(day: Day, plan: ProductionPlan, timetable: Timetable) -> FlowLineProblem:
    """Each lot is a job with the times that it has in the day. Started lots are pinned."""
    problem, stage_of = FlowLineProblem(), {}
    for stage, machines in zip(plan.book.setup.plant.stages, timetable.machines(day.date), strict=True):
        stage_of.update(dict.fromkeys(machines, stage.id))
        if machines:
            problem.stages.add(id=stage.id, num_machines=len(machines))
    times: defaultdict[str, dict[str, int]] = defaultdict(dict)
    for row in day.plan.operations:
        times[row.job][stage_of[row.machine]] = row.end - row.start
    started = {lot.id for lot in day.lots if lot.is_started}
    for name, seconds in times.items():
        release_time = 0 if name in started else timetable.now(day.date)
        problem.jobs.add(id=name, processing_times=seconds, release_time=release_time)
    problem.pinned.extend(row for row in day.plan.operations if row.job in started)
    return problem


def _add_times_of_day(day: Day, day_start: str) -> None:
    opening = datetime.datetime.fromisoformat(f"{day.date}T{day_start}")
    seconds: defaultdict[str, list[int]] = defaultdict(list)
    for row in day.plan.operations:
        seconds[row.job] += row.start, row.end
    for lot in day.lots:
        if own := seconds[lot.id]:
            lot.start_time = (opening + datetime.timedelta(seconds=min(own))).isoformat()
            lot.end_time = (opening + datetime.timedelta(seconds=max(own))).isoformat()
