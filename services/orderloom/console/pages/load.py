"""Load: resources by day or week, and the orders behind one cell."""

from starlette.responses import Response

from orderloom.console.shops.shop import date_at, seconds_at
from orderloom.console.tables import Slice, Table
from orderloom.console.visits import Visit
from orderloom.factory.reasons import FULL
from orderloom.factory.times import DAY
from orderloom.solving.errors import InputError

PERIODS = 14
RESOURCES = 40


def show(visit: Visit) -> Response:
    shop, span = visit.snapshot.shop, 7 * DAY if visit.text("by") == "week" else DAY
    first = seconds_at(visit.date("from", shop.today))
    first -= (first - DAY) % span  # The first day of the year 1 was a Monday.
    starts = range(first, min(first + PERIODS * span, max(shop.end, first + span)), span)
    loads = {name: [shop.load(name, start, start + span) for start in starts] for name in shop.resources}
    busiest = sorted(loads.items(), key=lambda pair: -_share(*map(sum, zip(*pair[1], strict=True))))
    rows = [
        [
            name,
            date_at(start),
            round(busy / 3600, 2),
            round(total / 3600, 2),
            round(100 * _share(busy, total)),
        ]
        for name, cells in busiest
        for start, (busy, total) in zip(starts, cells, strict=True)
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
    return visit.show(
        "load",
        tables,
        resources=Slice.of(busiest, visit.whole_number("load-page", 1), RESOURCES),
        dates=list(map(date_at, starts)),
        earlier=date_at(first - PERIODS * span) if first > shop.now else "",
        later=date_at(starts.stop) if starts.stop < shop.end else "",
        full=round(100 * FULL),
    )


def _share(busy: int, total: int) -> float:
    return busy / total if total else 0.0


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
