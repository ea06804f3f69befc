"""A plant's promises, purchases and schedule, for the terminal."""

from collections.abc import Sequence

from orderloom.cli.terminal import print_line, print_table
from orderloom.factory.wording import amount
from orderloom.plant.units import completed_units, open_units, ordered_units
from orderloom.plant.view import PlantView, count_promises, standing
from orderloom.v1.pipeline_pb2 import MachineSchedule, Promise, SupplyPlan
from orderloom.v1.quote_pb2 import Inquiry

REASONS_SHOWN = 3


def print_promises(promises: Sequence[Promise], most: int = 1000) -> None:
    for promise in promises[:most]:
        line = promise.line
        dates = {
            "requested": line.requested_date,
            "promised": line.promised_date,
            "expected": promise.expected_date,
        }
        when = ", ".join(f"{name} {date}" for name, date in dates.items() if date)
        units = f"{amount(ordered_units(line))} x {line.product}"
        if completed_units(line) and open_units(line):
            units += f" with {amount(open_units(line))} left"
        print_line(f"  {line.id}: {units}, {standing(promise)} ({when})")
        if promise.reason:
            print_line(f"      {promise.reason}", "dim")
    if len(promises) > most:
        print_line(f"  ... and {len(promises) - most:,} more", "dim")


def print_inquiry(inquiry: Inquiry, requested_date: str) -> None:
    date = inquiry.earliest_date
    print_line(f"It can be had by {date}." if date else "No date can be kept.", "bold")
    if inquiry.reason:
        print_line(inquiry.reason)
        print_line(f"{inquiry.lines[0].available_quantity:,} units could be had by {requested_date}.")
    if inquiry.remedies:
        print_line("For all to be on time:")
    for remedy in inquiry.remedies:
        print_line(f"  {remedy.description}")


def print_plant(view: PlantView) -> None:
    print_line(f"Promises: {count_promises(view.book)}.", "bold")
    for name in ("at risk", "delayed", "rejected", "waiting"):
        print_promises(
            [promise for promise in view.book.promises if standing(promise) == name], REASONS_SHOWN
        )
    for name in view.book.stalled_work_orders:
        print_line(f"The released work order {name} cannot be finished.", "yellow")
    if not view.is_current:
        print_line("The results below are being recomputed for the latest order book.", "yellow")
    print_line()
    _print_purchases(view.supplies)
    for day in view.schedule.days:
        print_line()
        _print_day(day)
    if view.plan.work_orders_to_release:
        print_line()
        print_line(f"Work orders to release: {len(view.plan.work_orders_to_release):,}.", "bold")
        rows = ([each.id, each.item, each.quantity] for each in view.plan.work_orders_to_release)
        print_table(["work order", "item", "units"], rows, most=5)
    if view.schedule.dispatch_lists:
        print_line()
        _print_dispatch_lists(view.schedule)


def _print_purchases(supplies: SupplyPlan) -> None:
    if not supplies.purchases:
        print_line("Purchases: nothing to buy.", "bold")
        return
    heading, measures = f"Purchases: {len(supplies.purchases):,} to place", supplies.portfolio.measures
    if supplies.HasField("portfolio"):
        heading += f", at an expected cost of {measures.expected_cost:,.0f}"
        heading += f"; {measures.cvar:,.0f} in the worst tenth of outcomes"
    print_line(f"{heading}.", "bold")
    if exposures := supplies.portfolio.exposures:
        shares = ([row.supplier, round(row.spend), f"{row.tail_share:.0%}"] for row in exposures)
        print_table(["supplier", "spend", "share of the risk"], shares)
        print_line()
    print_table(
        ["order by", "arrives", "material", "supplier", "units"],
        (
            [
                row.order_by_date,
                row.date,
                row.material,
                row.supplier or "nobody",
                row.decimal_quantity or row.quantity,
            ]
            for row in supplies.purchases
        ),
        most=5,
    )


def _print_dispatch_lists(schedule: MachineSchedule) -> None:
    print_line(f"Dispatch lists: {len(schedule.dispatch_lists):,}. Each unit's next operation:", "bold")
    rows = (
        [each.resource or "none", row.work_order, row.item, row.step, row.start, row.end]
        for each in schedule.dispatch_lists
        for row in each.operations[:1]
    )
    print_table(["unit", "work order", "item", "step", "start", "end"], rows)


def _print_day(day: MachineSchedule.Day) -> None:
    if not day.plan.operations:
        print_line(f"Schedule for {day.date}: nothing to make.", "bold")
        return
    verdict = (
        f"{_clock(day.overrun_seconds)} past the end of the day" if day.overrun_seconds else "within the day"
    )
    makespan = _clock(round(day.plan.measures.makespan))
    print_line(f"Schedule for {day.date}: {len(day.lots):,} lots, done after {makespan}, {verdict}.", "bold")
    lots = sorted(day.lots, key=lambda lot: (lot.start_time, lot.id))
    print_table(
        ["lot", "units", "start", "end"],
        ([lot.id, lot.quantity, lot.start_time[11:], lot.end_time[11:]] for lot in lots),
        most=5,
    )


def _clock(seconds: int) -> str:
    return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"
