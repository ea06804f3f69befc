"""A plant's set-up, read from its own message or from the files of a `factory_plan` problem."""

from pathlib import Path
from typing import NamedTuple

from orderloom.factory.book_validation import validate
from orderloom.files.documents import parse_document
from orderloom.files.loading import load_message, load_with_origins
from orderloom.files.sheets.grids import WORKBOOK_SUFFIXES
from orderloom.files.sheets.spellings import Conventions
from orderloom.files.text import read_text
from orderloom.solving.errors import Fault, InputError
from orderloom.solving.objective import by_name
from orderloom.solving.validation import Scope
from orderloom.v1.events_pb2 import PlantSetup, SalesOrder
from orderloom.v1.factory_plan_pb2 import FactoryPlanProblem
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


def sales_orders(problem: FactoryPlanProblem) -> list[SalesOrder]:
    """A problem's orders, the most urgent first. A date that is promised already is asked for."""
    orders: dict[str, SalesOrder] = {}
    faults = []
    for idx, each in enumerate(problem.orders):
        if not (each.quantity.is_integer() and 0 < each.quantity < 2**31):
            faults.append(Fault(f"orders[{idx}].quantity", "must be a whole number above 0 in an order book"))
        elif each.HasField("shipping_days") and each.shipping_days != problem.factory.shipping_days:
            faults.append(Fault(f"orders[{idx}].shipping_days", "must be the factory's in an order book"))
        else:
            name = each.sales_order or each.id
            orders.setdefault(name, SalesOrder(id=name, ship_together=bool(each.sales_order))).lines.add(
                id=each.id,
                product=each.product,
                quantity=int(each.quantity),
                requested_date=each.promised_date or each.requested_date,
                priority=each.priority,
                max_delay=each.max_delay if each.HasField("max_delay") else None,
            )
    if faults:
        raise InputError(faults)
    promised = {each.id for each in problem.orders if each.promised_date}
    return sorted(
        orders.values(), key=lambda order: (order.lines[0].id not in promised, order.lines[0].requested_date)
    )
