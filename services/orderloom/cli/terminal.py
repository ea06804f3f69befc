"""Writing to the terminal. Users' text is shown as text, never as markup or control codes."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from orderloom.files.messages import enum_word
from orderloom.solving.kind import ProblemKind
from orderloom.solving.objective import by_name
from orderloom.v1.factory_plan_pb2 import FactoryPlan
from orderloom.v1.problem_pb2 import Result
from orderloom.v1.solving_pb2 import CheckReport, Status, Summary

EXIT_NO_PLAN = 1
EXIT_BAD_INPUT = 2
ROWS_SHOWN = 10
REASONS_SHOWN = 5
NEXT_SHOWN = 5

_CONTROL_CODES = re.compile(r"[\x00-\x1f\x7f-\x9f]")

output = Console(markup=False, highlight=False, emoji=False)
progress = Console(markup=False, highlight=False, emoji=False, stderr=True)


def printable(text: str) -> str:
    return _CONTROL_CODES.sub(lambda match: repr(match[0])[1:-1], text)


def print_line(text: str = "", style: str | None = None) -> None:
    output.print(printable(text), style=style, soft_wrap=True)


def print_progress(text: str) -> None:
    progress.print(printable(text), style="dim", soft_wrap=True)


def print_warning(text: str) -> None:
    progress.print(f"warning: {printable(text)}", style="bold yellow", soft_wrap=True)


def print_error(text: str) -> None:
    progress.print(f"error: {printable(text)}", style="red", soft_wrap=True)


def print_table(headers: Sequence[str], rows: Iterable[Sequence[Any]], most: int = ROWS_SHOWN) -> None:
    rows = list(rows)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for header, value in zip(headers, rows[0] if rows else headers, strict=True):
        table.add_column(header, justify="left" if isinstance(value, str) else "right", overflow="fold")
    for row in rows[:most]:
        table.add_row(*(printable(value) if isinstance(value, str) else number(value) for value in row))
    output.print(table)
    if len(rows) > most:
        print_line(f" ... and {len(rows) - most:,} more", "dim")


def print_rows(rows: Sequence[Any], most: int = ROWS_SHOWN) -> None:
    """Messages as a table of their plain fields."""
    fields = [
        field
        for field in rows[0].DESCRIPTOR.fields
        if not field.is_repeated and not field.message_type and field.name != "reason"
    ]

    def cell(row: Any, field: Any) -> Any:
        value = getattr(row, field.name)
        return enum_word(field.enum_type, value) if field.enum_type else value

    print_table(
        [field.name for field in fields], ([cell(row, field) for field in fields] for row in rows), most
    )


def number(value: float) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:,.{2 if abs(value) >= 100 else 4}f}".rstrip("0").rstrip(".")


def describe_levels(summary: Summary) -> str:
    return "; ".join(
        number(level.value) + (f" (bound {number(level.bound)})" if level.HasField("bound") else "")
        for level in summary.levels
    )


def print_result(kind: ProblemKind, problem: Any, result: Result) -> None:
    """The answer in a sentence, then the measures and the first rows."""
    summary = result.summary
    status = f"{enum_word(Status.DESCRIPTOR, summary.status).capitalize()} after {summary.seconds:.1f} s."
    if result.WhichOneof("kind") is None:
        print_line(status, "bold")
    else:
        plan = getattr(result, kind.name)
        print_line(kind.headline(problem, plan), "bold")
        print_line(f"{status} Objective: {describe_levels(summary)}.")
        print_line()
        print_table(["measure", "value"], by_name(plan.measures).items(), most=100)
        if isinstance(plan, FactoryPlan):
            _print_factory_plan(plan)
        elif rows := getattr(plan, kind.decisions):
            print_line()
            print_rows(rows)
        _print_reasons(plan)
    if result.frontier:
        names = list(kind.objective(problem).levels[0])
        points = [by_name(getattr(point, kind.name).measures) for point in result.frontier]
        print_line("Frontier", "bold")
        print_table(names, ([point[name] for name in names] for point in points), most=len(points))
    for conflict in summary.conflicts:
        print_line(f"- {conflict.message}")
    for warning in summary.warnings:
        print_line(f"warning: {warning}", "yellow")


def _print_factory_plan(plan: FactoryPlan) -> None:
    """What a planner acts on first: the next work to start, and the next purchases to place."""
    if operations := sorted(plan.operations, key=lambda row: row.start):
        print_line()
        rows = (
            [
                row.start[:16].replace("T", " "),
                row.work_order,
                row.item,
                row.quantity,
                row.step,
                ", ".join(row.resources),
            ]
            for row in operations
        )
        print_table(["start", "work order", "item", "quantity", "step", "resources"], rows, most=NEXT_SHOWN)
    if purchases := sorted(plan.purchases, key=lambda row: row.order_date):
        print_line()
        rows = ([row.order_date, row.item, row.quantity, row.supplier, row.date] for row in purchases)
        print_table(["order by", "item", "quantity", "supplier", "arrives"], rows, most=NEXT_SHOWN)


def _print_reasons(plan: Any) -> None:
    tables = (rows for field, rows in plan.ListFields() if field.is_repeated and field.message_type)
    explained = [row for rows in tables for row in rows if getattr(row, "reason", "")]
    if explained:
        print_line()
    for row in explained[:REASONS_SHOWN]:
        dated = f" ({row.promised_date})" if getattr(row, "promised_date", "") else ""
        print_line(f"{getattr(row, row.DESCRIPTOR.fields[0].name)}{dated}: {row.reason}")
    if len(explained) > REASONS_SHOWN:
        print_line(
            f"... and {len(explained) - REASONS_SHOWN:,} more reasons; see --report or --output", "dim"
        )


def print_verdict(verdict: CheckReport) -> None:
    print_line("The plan keeps every rule." if verdict.is_valid else "The plan fails the check.", "bold")
    for violation in verdict.violations:
        print_line(f"- {violation.rule}: {violation.message}")
    if verdict.is_valid:
        print_table(["measure", "value"], sorted(verdict.measures.items()), most=100)
