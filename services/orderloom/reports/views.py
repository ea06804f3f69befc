"""The console's charts in a report. Each is drawn for all that can be chosen, and the page shows one."""

import base64
import zlib
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from orderloom.factory.times import DAY
from orderloom.reports.charts.loads import WEEK, LoadGrid, periods
from orderloom.reports.charts.timelines import Axis, StockChart, TreeChart, gantt_rows
from orderloom.reports.shops.shop import Shop, date_at
from orderloom.reports.templating import templates
from orderloom.reports.wording import when

_CHARTS: Any = templates().get_template("charts.html").module


class Choice(NamedTuple):
    label: str
    packed: str
    """Its HTML, deflated and in base 64, which makes it a tenth as long."""
    jobs: Sequence[str] = ()
    """A search for one of these, for an order that they serve, or for the label chooses it."""


class View(NamedTuple):
    id: str
    title: str
    note: str
    subject: str
    """What is chosen."""
    choices: Sequence[Choice]


def load_view(grids: Iterable[LoadGrid]) -> View:
    choices = [
        _choice(f"{'Weeks' if grid.is_weekly else 'Days'} from {when(grid.dates[0])}", _CHARTS.load(grid))
        for grid in grids
        if grid.rows
    ]
    return View(
        "load", "Load", f"The percent of open time that is taken. {_CHARTS.load_note()}", "Period", choices
    )


def shop_views(
    shop: Shop, orders: Mapping[str, Mapping[str, str]], late: Collection[str], risk: str
) -> list[View]:
    """`orders` have their dates by meaning. The work for the `late` ones is marked, in the words `risk`."""
    lengths = (WEEK, DAY) if shop.last_end - shop.now > 2 * WEEK and shop.is_factory else (DAY,)
    return [
        load_view(grid for length in lengths for grid in _grids(shop, length)),
        _schedule(shop, shop.jobs_for(late), risk),
        _trees(shop, orders),
        _stocks(shop),
    ]


def _grids(shop: Shop, length: int) -> Iterator[LoadGrid]:
    time = shop.now
    while time < shop.last_end:
        starts = periods(time, length, shop.last_end)
        yield LoadGrid.of_shop(shop, starts)
        time = starts[-1] + length


def _schedule(shop: Shop, at_risk: Collection[str], risk: str) -> View:
    choices, first = [], shop.first_start // DAY * DAY
    for length in (WEEK, DAY) if shop.is_factory and shop.last_end > first + DAY else (DAY,):
        for start in range(first, shop.last_end, length):
            axis = Axis(start, min(start + length, -(-shop.last_end // DAY) * DAY))
            if rows := [(unit, tasks) for unit, tasks in gantt_rows(shop, axis) if tasks]:
                label = " to ".join(dict.fromkeys(when(date_at(time)) for time in (start, axis.end - 1)))
                html = _CHARTS.gantt_legend(shop, risk) + _CHARTS.gantt(shop, axis, rows, at_risk, risk)
                choices.append(_choice(label, html, sorted({task.job for _, own in rows for task in own})))
    note = "Point at a bar for details. Search for an order or a work order to see its work."
    return View("schedule", "Schedule", note, "Days", choices)


def _trees(shop: Shop, orders: Mapping[str, Mapping[str, str]]) -> View:
    charts = ((name, TreeChart.of(shop, name, dates)) for name, dates in orders.items())
    choices = [_choice(name, _CHARTS.tree(shop, chart)) for name, chart in charts if chart.branches]
    note = f"{_CHARTS.tree_note()} Choose an order here, or click its id in a table."
    return View("tree", "What serves an order", note, "Order", choices)


def _stocks(shop: Shop) -> View:
    """For the items that move, the busiest first."""
    stocks = sorted(shop.stocks.items(), key=lambda pair: -len(pair[1].movements))
    charts = ((item, StockChart(stock, shop.now)) for item, stock in stocks if len(stock.movements) > 1)
    choices = [_choice(item, _CHARTS.stock_legend(chart) + _CHARTS.stock(chart)) for item, chart in charts]
    return View("stock", "Projected stock", "Units on hand over time.", "Item", choices)


def _choice(label: str, html: str, jobs: Sequence[str] = ()) -> Choice:
    return Choice(label, base64.b64encode(zlib.compress(html.encode())).decode(), jobs)
