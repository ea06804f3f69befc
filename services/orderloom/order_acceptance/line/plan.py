"""A line's plan in force: its rows, the timings that it must remember, and its check."""

import copy
from collections import Counter
from collections.abc import Collection, Mapping, Sequence

from orderloom.plant.book import (
    allow_part_lots,
    current_plant,
    keep,
    planned_orders,
    rows_by_line,
    stages_on,
    started_rows,
)
from orderloom.plant.calendar import working_dates
from orderloom.plant.checker import check_production
from orderloom.plant.materials import Stores
from orderloom.plant.timetable import Day, Timetable, mark_made, mark_started, trim, units_of, work_by_date
from orderloom.solving.checking import Findings, UnreadablePlanError
from orderloom.v1.pipeline_pb2 import MaterialDate, OrderBook, Promise
from orderloom.v1.plant_pb2 import Order, Production
from orderloom.v1.quote_pb2 import QuoteProblem


class _ProductOf(dict[str, str]):
    """Looks lines up as they are asked for, so that a small change reads little of a large book."""

    def __init__(self, lines: Mapping[str, Promise]) -> None:
        self._lines = lines

    def __missing__(self, name: str) -> str:
        return self.setdefault(name, self._lines[name].line.product)


class LinePlan:
    def __init__(self, book: OrderBook, lines: Mapping[str, Promise]) -> None:
        self._book, self._lines = book, lines
        self.rows = rows_by_line(book.production)
        self._work = work_by_date(book.production)
        self._untimed: set[str] = set()
        """The dates that have to be timed again."""
        self._is_saved = True
        self._material_dates: list[MaterialDate] | None = None

    def timetable(self) -> Timetable:
        return Timetable(self._book, _ProductOf(self._lines))

    def started_rows(self) -> list[Production]:
        return started_rows(self._book, self.rows)

    def problem(self, requests: Sequence[Order] = ()) -> QuoteProblem:
        """The book as a quote problem, without regard to materials."""
        asked = {request.id for request in requests}
        promised = [order for order in planned_orders(self._book, {}) if order.id not in asked]
        problem = QuoteProblem(plant=current_plant(self._book), orders=[*promised, *requests])
        problem.pinned.extend(row for row in self.started_rows() if row.order not in asked)
        allow_part_lots(problem, self.rows)
        return problem

    def replace(self, changes: Mapping[str, list[Production]]) -> bool:
        """Give lines new rows, or none. Returns whether the days that this changes can be timed."""
        dates = {row.date for name, rows in changes.items() for row in (*rows, *self.rows.get(name, ()))}
        for name, rows in changes.items():
            self._set_rows(name, rows)
        timetable = self.timetable()
        if not all(timetable.fits(date, self._work[date]) for date in dates):
            return False
        self._untimed -= dates
        for day in self._book.timings:
            if day.date in dates:
                day.CopyFrom(timetable.day(day.date, self._work[day.date]))
        return True

    def shrink(self, line_id: str, units: int) -> None:
        """Cut a line's rows down to so many units. What was started stays, and else the last rows."""
        old = self.rows.get(line_id, [])
        is_started = bool(old) and old[0].date == self._today and self._book.clock_seconds > 0
        self._set_smaller_rows(
            line_id, _first_units(old, units) if is_started else _first_units(old[::-1], units)[::-1]
        )

    def report(self, line_id: str, units: int) -> None:
        """Take units that were made off a line's first rows, and move the clock on by what that shows."""
        book, old, today = self._book, self.rows.get(line_id, []), self._today
        now, is_foreseen = 0, units <= self._work[today].get(line_id, 0)
        if day := self.remember_today():
            now = mark_made(day, line_id, units)
        book.clock_seconds = max(book.clock_seconds, now, 0 if is_foreseen else self._seconds_worked())
        left = max(0, sum(row.quantity for row in old) - units)
        self._set_smaller_rows(line_id, _first_units(old[::-1], left)[::-1])
        self.follow_clock()

    def remember_today(self) -> Day | None:
        """Keep today's timing, as the shop floor is following it."""
        work = self._work[self._today]
        return (
            self._remember(self._today, work) if work and self.timetable().fits(self._today, work) else None
        )

    def follow_clock(self) -> None:
        for day in self._book.timings:
            if day.date == self._today:
                mark_started(day, self._book.clock_seconds)

    def follow_conditions(self, has_new_machines: bool) -> None:
        self._touch()
        self._book.ClearField("capacity_cuts")
        self._book.ClearField("feedback_rounds")
        if has_new_machines:
            keep(self._book.timings, self.timetable().is_sound)
            self._untimed.update(self._work)

    def follow_schedule(self, day: Day) -> bool:
        """Remember the timing that the shop floor was given, if it is for the work that is planned."""
        known = next((each for each in self._book.timings if each.date == day.date), Day())
        if not day.lots or units_of(day.lots) != Counter(self._work[day.date]):
            return False
        day = copy.deepcopy(day)
        day.plan.ClearField("loads")
        if day == known or _started(day) != _started(known) or not self.timetable().is_sound(day):
            return False
        keep(self._book.timings, lambda each: each.date != day.date)
        self._book.timings.append(day)
        return True

    def violations(
        self,
        problem: QuoteProblem | None = None,
        dates: Mapping[str, str] | None = None,
        only: Collection[str] | None = None,
    ) -> list[str]:
        """The rules that the plan breaks, or `only` some of its lines. A problem's requests have `dates`."""
        problem, findings = copy.deepcopy(problem) if problem else self.problem(), Findings()
        rows = self.rows if only is None else {name: self.rows[name] for name in only}
        if only is not None:
            keep(problem.orders, lambda order: order.id in rows)
        for order in problem.orders[len(problem.orders) - len(dates or ()) :]:
            order.promised_date = (dates or {})[order.id]
        try:
            production = [row for own in rows.values() for row in own]
            check_production(problem, production, working_dates(problem.plant.calendar), findings)
        except UnreadablePlanError:
            return [each.message for each in findings.violations]
        found = [each.message for each in findings.violations]
        found += [
            f"{each.order} starts before its {each.material} is there, on {each.date}."
            for each in (self.material_dates() if only is None else self._share_materials(rows))
            if each.date > rows[each.order][0].date
        ]
        timetable = self.timetable()
        work = (
            {date: self._work[date] for date in self._untimed} if only is None else work_by_date(production)
        )
        overfull = {date for date, units in work.items() if not timetable.fits(date, units)}
        if only is None:
            self._untimed = overfull
        return found + [f"The lots of {date} cannot be timed within the day." for date in sorted(overfull)]

    def material_dates(self) -> list[MaterialDate]:
        if self._material_dates is None:
            self._material_dates = self._share_materials(self.rows)
        return self._material_dates

    def save(self) -> None:
        if self._is_saved or not self._book.HasField("setup"):
            return
        material_dates = self.material_dates()
        self._book.ClearField("material_dates")
        self._book.material_dates.extend(material_dates)
        production = [row for name in self._lines if name in self.rows for row in self.rows[name]]
        self._book.ClearField("production")
        self._book.production.extend(production)
        self._is_saved = True

    @property
    def _today(self) -> str:
        return self._book.setup.plant.calendar.start_date

    def _share_materials(self, rows: Mapping[str, list[Production]]) -> list[MaterialDate]:
        if not self._book.setup.materials:
            return []
        return Stores(self._book).dates(
            (name, promise.line.product, sum(row.quantity for row in own), own[0].date)
            for name, promise in self._lines.items()
            if (own := rows.get(name))
        )

    def _touch(self) -> None:
        self._is_saved, self._material_dates = False, None

    def _set_rows(self, line_id: str, rows: list[Production]) -> None:
        for row in self.rows.pop(line_id, ()):
            del self._work[row.date][line_id]
        for row in rows:
            self._work[row.date][line_id] = row.quantity
        if rows:
            self.rows[line_id] = rows
        self._touch()

    def _set_smaller_rows(self, line_id: str, rows: list[Production]) -> None:
        """Less work can get a worse timing than more, and then the day keeps the one that it had."""
        before = {row.date: dict(self._work[row.date]) for row in self.rows.get(line_id, ())}
        self._set_rows(line_id, rows)
        timetable = self.timetable()
        for date, work in before.items():
            if not timetable.fits(date, self._work[date]) and timetable.fits(date, work):
                self._remember(date, work)
        for day in self._book.timings:
            if day.date in before:
                trim(day, self._work[day.date])

    def _remember(self, date: str, work: Mapping[str, int]) -> Day:
        for day in self._book.timings:
            if day.date == date:
                return day
        self._book.timings.append(self.timetable().day(date, work))
        return self._book.timings[-1]

    def _seconds_worked(self) -> int:
        """How long the busiest stage has taken over today's reports, at the least."""
        plant = self._book.setup.plant
        made = [(each, self._book.made_today.get(each.id, 0)) for each in plant.products]
        return max(
            min(
                stage.usable_seconds,
                sum(units * each.seconds_per_unit.get(stage.id, 0) for each, units in made)
                // max(1, stage.num_machines * stage.units_at_once),
            )
            for stage in stages_on(plant, self._today)
        )


def _first_units(rows: Sequence[Production], units: int) -> list[Production]:
    kept = []
    for row in rows:
        if portion := min(units, row.quantity):
            kept.append(Production(order=row.order, date=row.date, quantity=portion))
            units -= portion
    return kept


def _started(day: Day) -> set[tuple[str, str, int]]:
    names = {lot.id for lot in day.lots if lot.is_started}
    return {(row.job, row.machine, row.start) for row in day.plan.operations if row.job in names}
