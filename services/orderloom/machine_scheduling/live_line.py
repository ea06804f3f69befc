"""Shortens the next days of a line, from the timing with which their promises were given.

Reports name no machine and no time, so order acceptance reads them by the timing in force. The shop floor is
therefore told that one for today, and a shorter one is only proposed.
"""

import copy
import datetime
from collections import defaultdict

from orderloom.machine_scheduling.flow_line.definition import KIND
from orderloom.plant.calendar import working_dates
from orderloom.plant.timetable import Day, Timetable, is_fresh, products_by_line, units_of, work_by_date
from orderloom.runtime.handling import Context
from orderloom.solving.verdict import judge
from orderloom.v1.flow_line_pb2 import FlowLineProblem
from orderloom.v1.pipeline_pb2 import MachineSchedule, ProductionPlan, Proposal


def schedule_days(
    schedule: MachineSchedule, plan: ProductionPlan, previous: MachineSchedule, context: Context
) -> None:
    book, work = plan.book, work_by_date(plan.plan.production)
    timetable = Timetable(book, products_by_line(book.promises))
    dates = working_dates(book.setup.plant.calendar)[: context.settings.schedule_days]
    before = {day.date: day for day in (*previous.days, previous.proposal.day)}
    for date in dates:
        day = timetable.day(date, work[date])
        if not day.plan.operations:
            schedule.days.add(date=date, lots=day.lots)
            continue
        makespan = _describe(day, plan, timetable)
        if shortest := _shortest(day, before.get(date), plan, timetable, context):
            is_shorter = _describe(shortest, plan, timetable) < makespan
            if date > book.setup.plant.calendar.start_date:
                day = shortest
            elif not is_shorter:
                day.MergeFrom(Day(summary=shortest.summary if shortest.HasField("summary") else None))
            elif is_fresh(proposal := _proposal(shortest, previous, context.now), context.now):
                schedule.proposal.CopyFrom(proposal)
        schedule.days.append(day)
    schedule.capacity_cuts.extend(cut for cut in book.capacity_cuts if cut.first_date in dates)


def _shortest(
    day: Day, known: Day | None, plan: ProductionPlan, timetable: Timetable, context: Context
) -> Day | None:
    """None for a day that has begun, or whose timing was adopted. The same work is not solved twice."""
    if day.HasField("summary") or timetable.now(day.date):
        return None
    if known and units_of(known.lots) == units_of(day.lots) and timetable.is_sound(known):
        return copy.deepcopy(known)
    result = context.improve(KIND, _flow_line(day, plan, timetable), context.settings.plan_work, day.plan)
    return result and Day(date=day.date, lots=day.lots, plan=result.flow_line, summary=result.summary)


def _proposal(day: Day, previous: MachineSchedule, now: float) -> Proposal:
    """One that is made again keeps its age."""
    if day == previous.proposal.day:
        return previous.proposal
    proposal = Proposal(day=day)
    proposal.create_time.FromMilliseconds(round(now * 1000))
    return proposal


def _describe(day: Day, plan: ProductionPlan, timetable: Timetable) -> float:
    """Check a day, and add its measures, loads and times of day. Returns its makespan."""
    problem = _flow_line(day, plan, timetable)
    measures, findings = judge(KIND, problem, day.plan)
    if findings.violations:
        raise RuntimeError(f"Please report this defect: {findings.violations[0].message}")
    day.plan.measures.CopyFrom(measures)
    KIND.explain(problem, day.plan)
    day.overrun_seconds = max(0, round(measures.makespan) - timetable.day_seconds)
    _add_times_of_day(day, plan.book.setup.day_start or "00:00")
    return measures.makespan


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
