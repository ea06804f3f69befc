"""Checks the whole plan of a line, from nothing but its book."""

from orderloom.plant.book import allow_leftovers, current_plant, planned_orders, rows_by_line
from orderloom.plant.calendar import working_dates
from orderloom.plant.checker import check_production
from orderloom.plant.materials import Stores
from orderloom.plant.timetable import Timetable, products_by_line, work_by_date
from orderloom.plant.units import open_units
from orderloom.solving.checking import Findings, UnreadablePlanError
from orderloom.v1.pipeline_pb2 import OrderBook
from orderloom.v1.quote_pb2 import QuoteProblem


def violations(book: OrderBook) -> list[str]:
    orders, rows, findings = planned_orders(book, {}), rows_by_line(book.production), Findings()
    problem = QuoteProblem(plant=current_plant(book), orders=orders)
    allow_leftovers(problem, rows)
    try:
        check_production(problem, book.production, working_dates(problem.plant.calendar), findings)
    except UnreadablePlanError:
        return [each.message for each in findings.violations]
    starts = [
        (each.id, each.product, open_units(each), rows[each.id][0].date) for each in orders if each.id in rows
    ]
    timetable = Timetable(book, products_by_line(book.promises))
    return [
        *(each.message for each in findings.violations),
        *(
            f"{each.order} starts before its {each.material} is there, on {each.date}."
            for each in Stores(book).dates(starts)
            if each.date > rows[each.order][0].date
        ),
        *(
            f"The lots of {date} cannot be timed within the day."
            for date, work in sorted(work_by_date(book.production).items())
            if not timetable.fits(date, work)
        ),
    ]
