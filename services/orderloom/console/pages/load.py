"""Load: resources by day or week, and the orders behind one cell."""

from starlette.responses import Response

from orderloom.console.tables import Slice, Table
from orderloom.console.visits import Visit
from orderloom.factory.times import DAY
from orderloom.reports.charts.loads import PERIODS, WEEK, LoadGrid, periods
from orderloom.reports.shops.shop import date_at, seconds_at
from orderloom.solving.errors import InputError

RESOURCES = 40


def show(visit: Visit) -> Response:
    shop, span = visit.snapshot.shop, WEEK if visit.text("by") == "week" else DAY
    starts = periods(seconds_at(visit.date("from", shop.today)), span, shop.end)
    grid = LoadGrid.of_shop(shop, starts)
    rows = [
        [
            row.name,
            date,
            round(busy / 3600, 2),
            round(total / 3600, 2),
            round(100 * busy / total) if total else 0,
        ]
        for row in grid.rows
        for date, (busy, total) in zip(grid.dates, row.cells, strict=True)
    ]
    columns = {
        "Resource": "text",
        "From": "date",
        "Busy hours": "number",
        "Open hours": "number",
        "Percent": "number",
    }
    tables = [
        Table("load", "Load", columns, rows),
        *([_behind(visit, span)] if visit.text("resource") else []),
    ]
    resources = Slice.of(grid.rows, visit.whole_number("load-page", 1), RESOURCES)
    return visit.show(
        "load",
        tables,
        resources=resources,
        grid=grid._replace(rows=resources.rows),
        earlier=date_at(starts.start - PERIODS * span) if starts.start > shop.now else "",
        later=date_at(starts.stop) if starts.stop < shop.end else "",
    )


def _behind(visit: Visit, span: int) -> Table:
    shop, resource = visit.snapshot.shop, visit.text("resource")
    if resource not in shop.resources:
        raise InputError.at("resource", f"there is no resource {resource[:80]!r}")
    start = seconds_at(visit.date("on", shop.today))
    rows = [
        [shop.orders_of(job), job, item, quantity, round(seconds / 3600, 2)]
        for job, item, quantity, seconds in sorted(
            shop.work_on(resource, start, start + span), key=lambda row: -row[3]
        )
    ]
    columns = {"For orders": "orders", "Work": "job", "Item": "text", "Quantity": "number", "Hours": "number"}
    return Table("behind", f"Work on {resource}", columns, rows, "No work is planned there.", 10)
