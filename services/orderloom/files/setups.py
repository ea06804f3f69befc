"""A plant's set-up, read from its own message or from the files of a `factory_plan` problem."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from orderloom.factory.book_validation import validate
from orderloom.files.account import some
from orderloom.files.documents import parse_document
from orderloom.files.loading import load_message, load_with_origins
from orderloom.files.sheets.grids import WORKBOOK_SUFFIXES
from orderloom.files.sheets.spellings import Conventions
from orderloom.files.text import read_text
from orderloom.plant.book import is_open
from orderloom.plant.units import set_completed_units, set_ordered_units
from orderloom.solving.errors import InputError
from orderloom.solving.objective import by_name
from orderloom.solving.validation import Scope
from orderloom.v1.events_pb2 import PlantSetup, SalesOrder
from orderloom.v1.factory_pb2 import FactoryOrder
from orderloom.v1.factory_plan_pb2 import FactoryPlanProblem
from orderloom.v1.pipeline_pb2 import Promise
from orderloom.v1.quote_pb2 import QuoteMeasures


class SetupFile(NamedTuple):
    setup: PlantSetup
    problem: FactoryPlanProblem
    """Empty if the file is a PlantSetup."""
    unused: list[str]
    """The parts of the problem that a live plant has no place for."""


def read_setup(path: Path, conventions: Conventions) -> SetupFile:
    encoding = conventions.encoding
    if not (
        path.is_dir() or path.suffix.lower() in WORKBOOK_SUFFIXES or conventions.decimal or conventions.dates
    ):
        document = parse_document(read_text(path, encoding), str(path))
        if not (isinstance(document, dict) and document.keys() & {"factory_plan", "factoryPlan"}):
            return SetupFile(load_message(path, PlantSetup(), encoding), FactoryPlanProblem(), [])
    envelope, origins = load_with_origins(path, None, None, conventions)
    if not envelope.HasField("factory_plan"):
        kind = envelope.WhichOneof("kind")
        raise InputError.at(str(path), f"holds a {kind} problem; give a factory_plan problem or a PlantSetup")
    problem = envelope.factory_plan
    with origins.locating():
        scope = Scope(problem, "factory_plan")
        scope.sound_values()
        scope.raise_faults()
        validate(problem, scope)
        scope.raise_faults()
    return setup_of(problem)


def setup_of(problem: FactoryPlanProblem) -> SetupFile:
    """For a valid problem."""
    setup = PlantSetup(factory=problem.factory)
    for level in map(by_name, problem.objective):
        if level.keys() <= set(QuoteMeasures.DESCRIPTOR.fields_by_name):
            setup.quote_objective.add(**level)
        else:
            setup.factory_objective.add(**level)
    given = {field.name for field, _ in problem.ListFields()}
    return SetupFile(setup, problem, sorted(given - {"factory", "orders", "objective"}))


def sales_orders(problem: FactoryPlanProblem) -> tuple[list[SalesOrder], list[str]]:
    """A problem's orders, and notes that name those which an order book has no place for.

    Promised orders come first, asking for their promised dates. The others follow by priority and date.
    """
    groups: defaultdict[str, list[FactoryOrder]] = defaultdict(list)
    for line in problem.orders:
        groups[line.sales_order or line.id].append(line)
    usual_days, notes = problem.factory.shipping_days, []
    if names := [
        name
        for name, lines in groups.items()
        if any(line.HasField("shipping_days") and line.shipping_days != usual_days for line in lines)
    ]:
        notes.append(
            f"Not placed, because an order book takes only the factory's shipping days: {some(names)}."
        )
        for name in names:
            del groups[name]
    ranked = sorted(groups.items(), key=lambda group: min(map(_urgency, group[1])))
    return [_sales_order(name, lines) for name, lines in ranked], notes


def keep_other_lines(orders: Sequence[SalesOrder], promises: Iterable[Promise]) -> list[str]:
    """Add the open lines that the book has of these orders, and a file lacks. Returns a note of any.

    The book cancels what an order no longer lists, but a line may be missing because it could not be read.
    """
    by_id, kept = {order.id: order for order in orders}, []
    listed = {line.id for order in orders for line in order.lines}
    for promise in promises:
        is_wanted = is_open(promise) or promise.state == promise.STATE_WAITING or promise.awaits_room
        if is_wanted and promise.sales_order in by_id and promise.line.id not in listed:
            line = by_id[promise.sales_order].lines.add()
            line.CopyFrom(promise.line)
            line.promised_date = line.sales_order = ""  # The book sets these, and keeps the line's progress.
            set_completed_units(line, 0)
            kept.append(line.id)
    return [f"Not in the file, and kept in the book as they were: {some(kept)}."] * bool(kept)


def _urgency(line: FactoryOrder) -> tuple[bool, int, str]:
    return not line.promised_date, -max(1, line.priority), line.promised_date or line.requested_date


def _sales_order(name: str, lines: list[FactoryOrder]) -> SalesOrder:
    order = SalesOrder(id=name, ship_together=bool(lines[0].sales_order))
    for line in lines:
        placed = order.lines.add(
            id=line.id,
            product=line.product,
            requested_date=line.promised_date or line.requested_date,
            priority=line.priority,
            max_delay=line.max_delay if line.HasField("max_delay") else None,
        )
        set_ordered_units(placed, line.quantity)
    return order
