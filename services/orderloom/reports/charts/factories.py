"""A factory's load by week, and the data from which the page draws its schedule and stock."""

import itertools
from collections.abc import Collection
from typing import Any

from orderloom.factory.loads import Loads
from orderloom.factory.plans import LinkedPlan
from orderloom.factory.reasons import FULL
from orderloom.factory.stock import movements
from orderloom.factory.times import DAY
from orderloom.reports.charts.figure import ORANGE, RED, SKY, Chart, rows_axis, text

MAX_RESOURCES = 40
WEEK = 7 * DAY


def load_chart(plan: LinkedPlan) -> Chart:
    horizon, loads = plan.horizon, Loads(plan)
    monday = (horizon.today - horizon.weekday(horizon.today) + 1) * DAY
    weeks = range(monday, _last_work(plan), WEEK)
    resources = _busiest_first(plan, loads)
    names, dates = resources[:MAX_RESOURCES], [horizon.date(week // DAY) for week in weeks]
    hours = [
        [loads.seconds(plan.resources.named[name], week, week + WEEK) for week in weeks] for name in names
    ]
    trace = {
        "type": "heatmap",
        "x": dates if names else [],
        "y": list(range(len(names))),
        "z": [[round(100 * busy / total) if total else None for busy, total in row] for row in hours],
        "hovertext": [
            [
                text(f"{name}, week of {date}\n{busy / 3600:,.0f} of {total / 3600:,.0f} open hours")
                for date, (busy, total) in zip(dates, row, strict=True)
            ]
            for name, row in zip(names, hours, strict=True)
        ],
        "hoverinfo": "text",
        "texttemplate": "%{z}" if len(weeks) <= 30 else "",
        "colorscale": [[0, "#F4F8FB"], [FULL, SKY], [FULL, ORANGE], [1, RED]],
        "showscale": False,
        "zmin": 0,
        "zmax": 100,
        "xgap": 1,
        "ygap": 1,
    }
    cut = f" These are the {len(names)} busiest of {len(resources):,}." if len(resources) > len(names) else ""
    return Chart(
        "Load by resource and week",
        f"The percent of open time that work and changeovers hold. Orange is {FULL:.0%} or more.{cut}",
        [trace] if names and weeks else [],
        "Week of",
        x_axis={"type": "category", "showgrid": False, "nticks": 12},
        y_axis=rows_axis(names),
        layout={"height": 110 + 22 * max(len(names), 4)},
    )


def schedule_data(plan: LinkedPlan, orders_of: dict[str, list[str]], late: Collection[str]) -> dict[str, Any]:
    """Times are seconds from the origin. Rows refer to each other by their places in the lists."""
    resources, horizon = plan.resources, plan.horizon
    lots = {name: idx for idx, name in enumerate(plan.work_orders)}
    names = _busiest_first(plan, Loads(plan))
    units = [unit for name in names for unit in resources.named[name]]
    calendars = {each: idx for idx, each in enumerate(dict.fromkeys(map(resources.open_time.get, units)))}
    changeovers: dict[str, list[tuple[int, int]]] = {unit: [] for unit in units}
    for unit, _, operation, seconds in plan.changeovers:
        # A plan does not time its changeovers, so each is drawn as late as it can be.
        open_time = resources.open_time[unit]
        start = (
            open_time.finish(horizon.now, open_time.seconds_until(operation.start) - seconds + 1) or 1
        ) - 1
        changeovers[unit].append((start, operation.start))
    return {
        "origin": horizon.date(0),
        "start": min((each.start for each in plan.operations), default=horizon.now) // DAY * DAY,
        "end": _last_work(plan),
        "lots": [
            [name, each.item, each.quantity, orders_of[name], any(order in late for order in orders_of[name])]
            for name, each in plan.work_orders.items()
        ],
        "closed": [each.closed(horizon.now, _last_work(plan) + DAY) for each in calendars if each],
        "units": [
            {
                "name": unit,
                "resource": resources.units[unit].resource,
                "calendar": calendars[resources.open_time[unit]],
                "work": [
                    (each.start, each.end, lots[each.work_order.id], each.step.id)
                    for each in plan.sequences.get(unit, ())
                ],
                "changeovers": changeovers[unit],
            }
            for unit in units
        ],
    }


def stock_data(plan: LinkedPlan) -> list[list[Any]]:
    """For each item that moves, the busiest first: its id, its safety stock, and its levels by time."""
    rows = []
    for item, moves in sorted(movements(plan).items(), key=lambda pair: -len(pair[1])):
        totals = itertools.accumulate(move[2] for move in moves)
        levels = {plan.horizon.now: 0.0} | {
            move[0]: round(total, 4)
            for move, total in zip(moves, totals, strict=True)
            if move[0] <= plan.horizon.end
        }
        rows.append([item, plan.bills.items[item].safety_stock, list(levels.items())])
    return rows


def _last_work(plan: LinkedPlan) -> int:
    return max((each.end for each in plan.operations), default=plan.horizon.now)


def _busiest_first(plan: LinkedPlan, loads: Loads) -> list[str]:
    names, end = [resource.id for resource in plan.problem.factory.resources], _last_work(plan)
    return sorted(names, key=lambda name: -loads.share(plan.resources.named[name], plan.horizon.now, end))
