"""Start: the plants there are, and the ways to get a first one."""

import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, cast

from starlette.datastructures import UploadFile
from starlette.responses import Response

from orderloom import catalog
from orderloom.console.tables import MEDIA_TYPES, Table, attachment
from orderloom.console.uploads import Upload, read_upload
from orderloom.console.visits import Visit
from orderloom.files.saving import save
from orderloom.files.sheets.spellings import Conventions
from orderloom.plant.view import standing
from orderloom.solving.errors import InputError
from orderloom.solving.validation import parse_date
from orderloom.v1.events_pb2 import ErpEvent, SalesOrder
from orderloom.v1.services_pb2 import ListPlantsRequest

# Orders that arrive together are quoted together, which is quicker and gives better dates.
ORDERS_AT_ONCE = 48
TEMPLATE_ORDERS = 3


def home(visit: Visit) -> Response:
    if len(plants := _plants(visit)) != 1:
        return show(visit)
    visit.plant = plants[0]
    return visit.go_to(visit.url())


def show(visit: Visit, *tables: Table, status: int = 200, **values: Any) -> Response:
    visit.plant = ""
    return visit.show(
        "start", tables, status, plants=_plants(visit), **{"loaded": "", "upload": None} | values
    )


def template(visit: Visit) -> Response:
    kind = catalog.kind_named("factory_plan")
    with tempfile.TemporaryDirectory() as folder:
        save(kind.wrap(kind.example(TEMPLATE_ORDERS, 0)), path := Path(folder, "factory.xlsx"))
        return attachment(path, MEDIA_TYPES["xlsx"])


def load_example(visit: Visit) -> Response:
    if (name := visit.text("example")) not in visit.site.examples:
        raise InputError.at("example", f"must be {' or '.join(visit.site.examples)}")
    visit.plant = f"example-{name}"
    if visit.plant not in _plants(visit):
        _load(visit, Upload(*visit.site.examples[name]()))
    return visit.go_to(visit.url())


def upload(visit: Visit) -> Response:
    visit.plant = plant = visit.text("plant").strip()
    files = [each for each in visit.form.getlist("files") if isinstance(each, UploadFile) and each.filename]
    conventions = (cast(Any, visit.text(name) or None) for name in ("encoding", "decimal", "dates"))
    try:
        if plant in _plants(visit) and not visit.text("replace"):
            raise InputError.at(
                "Plant", f"{plant} exists; choose another name, or tick the box to replace its data"
            )
        start = parse_date(visit.date("start", ""))
        found = read_upload(
            files, Conventions(*conventions), is_export=bool(visit.text("is_export")), start=start
        )
        outcomes = _load(visit, found)
    except InputError as error:
        faults = Table(
            "faults",
            "Nothing was loaded",
            {"Where": "text", "What is wrong": "long"},
            [[path.removeprefix("set_plant."), text] for path, text in error.faults],
            page_size=100,
        )
        return show(visit, faults, status=400)
    master = found.setup.factory if found.setup.HasField("factory") else found.setup.plant
    rows = [
        [field.name.replace("_", " "), len(value), "loaded"]
        for field, value in master.ListFields()
        if field.is_repeated
    ]
    rows += (["order lines", count, outcome] for outcome, count in outcomes.most_common())
    account = Table(
        "account",
        f"{plant} is loaded",
        {"Table": "text", "Rows": "number", "Outcome": "long"},
        rows,
        page_size=len(rows),
    )
    return show(visit, account, loaded=plant, upload=found)


def _plants(visit: Visit) -> list[str]:
    return list(visit.ask("ListPlants", ListPlantsRequest()).plants)


def _load(visit: Visit, found: Upload) -> Counter[str]:
    """Set the plant up and place its orders. Counts their lines by outcome."""

    def place(order: SalesOrder) -> list[str]:
        try:
            promises = visit.apply(ErpEvent(place_order=order)).promises
        except InputError as error:
            return [f"{order.id} was refused: {error}"] * len(order.lines)
        return [standing(each) for each in promises if each.sales_order == order.id]

    visit.apply(ErpEvent(set_plant=found.setup))
    with ThreadPoolExecutor(ORDERS_AT_ONCE) as pool:
        return Counter(outcome for outcomes in pool.map(place, found.orders) for outcome in outcomes)
