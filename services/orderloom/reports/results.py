"""The report of one solve."""

from collections.abc import Callable
from typing import Any

from orderloom.files.messages import enum_word
from orderloom.reports.charts import lots, machines, orders, supply
from orderloom.reports.charts.figure import BLUE, Chart, markers
from orderloom.reports.factories import factory_figures, promise_tables, with_factory
from orderloom.reports.page import Page, label, table_of
from orderloom.solving.kind import ProblemKind
from orderloom.solving.objective import by_name
from orderloom.v1.problem_pb2 import Result
from orderloom.v1.solving_pb2 import STATUS_INFEASIBLE, STATUS_OPTIMAL, Status, Summary

CHARTS: dict[str, Callable[[Any, Any], list[Chart]]] = {
    "quote": orders.quote_charts,
    "fulfilment": lots.fulfilment_charts,
    "order_plan": orders.order_plan_charts,
    "lot_sizing": lots.lot_sizing_charts,
    "portfolio": lambda _, plan: supply.portfolio_charts(plan),
    "material_supply": supply.material_supply_charts,
    "coordination": supply.coordination_charts,
    "flow_line": machines.flow_line_charts,
    "assembly": machines.assembly_charts,
    "packing": machines.packing_charts,
}


def result_page(kind: ProblemKind, problem: Any, result: Result) -> Page:
    summary, title = result.summary, label(kind.name)
    notices = [*(conflict.message for conflict in summary.conflicts), *summary.warnings]
    if result.WhichOneof("kind") is None:
        is_proven = summary.status == STATUS_INFEASIBLE
        answer = "No plan can keep all the rules." if is_proven else "No plan was found in the time allowed."
        return Page(title, answer, f"{enum_word(Status.DESCRIPTOR, summary.status).capitalize()}.", notices)

    plan = getattr(result, kind.name)
    if kind.name == "factory_plan":
        late, promises = promise_tables(problem, plan)
        answer, charts = kind.headline(problem, plan), _frontier(kind, problem, result)
        page = Page(
            title, answer, _quality(summary), notices, factory_figures(plan), charts, [promises], [late]
        )
        return with_factory(page, problem, plan)
    tables = [
        table_of(label(field.name), sorted(rows, key=lambda row: not getattr(row, "reason", "")))
        for field, rows in plan.ListFields()
        if field.is_repeated and field.message_type
    ]
    return Page(
        title,
        kind.headline(problem, plan),
        _quality(summary),
        notices,
        {label(name): value for name, value in by_name(plan.measures).items()},
        [*_frontier(kind, problem, result), *CHARTS[kind.name](problem, plan)],
        sorted(tables, key=lambda table: "Reason" not in table.headers),
    )


def _quality(summary: Summary) -> str:
    checked = "The plan passed an independent check of every rule."
    if summary.status == STATUS_OPTIMAL:
        return f"{checked} No better plan exists."
    open_level = next((level for level in summary.levels if level.value > level.bound), None)
    if open_level is None or not open_level.bound:
        return f"{checked} A better one may exist."
    gap = 1 - open_level.bound / open_level.value
    return f"{checked} Its objective of {open_level.value:,.6g} could be lowered by at most {gap:.1%}."


def _frontier(kind: ProblemKind, problem: Any, result: Result) -> list[Chart]:
    if not result.frontier:
        return []
    first, second = kind.objective(problem).levels[0]
    measures = [getattr(point, kind.name).measures for point in result.frontier]
    points = [(getattr(each, first), getattr(each, second)) for each in measures]
    trace = markers(
        "Plan", [(x, y, "", f"{label(first)} {x:,.6g}\n{label(second)} {y:,.6g}") for x, y in points], BLUE
    )
    note = "Each point is a plan that none of the others beats in both measures."
    return [Chart("The trade-off", note, [trace | {"mode": "lines+markers"}], label(first), label(second))]
