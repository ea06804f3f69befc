"""The console's pages in headless Chromium, with the services and the console in processes of their own.

Seconds run from asking for a page until it has loaded. The target is 1 s. "After a change" is the first
visit once the order book has changed and the services have settled, or worked for 12 s, so the plan is read
anew. "Again" is the median of the next three visits. The factory is the example's. The long list is a
line's book of 50,000 waiting lines. The order is the last one, whose page needs the whole plan. As for a
planner, the first page has had the console send its trial inquiry before the quote is asked for.
"""

import contextlib
import os
import statistics
import tempfile
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.parse import quote, urlencode

from benchmarks.harness import Table
from orderloom import Client
from orderloom.cli.connection import view_plant
from orderloom.cli.demo.replica import Replica
from orderloom.factory.examples import factory_with_orders
from orderloom.files.setups import sales_orders
from orderloom.v1.events_pb2 import ErpEvent, PlantSetup
from orderloom.v1.factory_plan_pb2 import FactoryPlanProblem
from tests.browser import open_browser
from tests.plants import event, line, workshop

ORDERS = int(os.environ.get("BENCH_CONSOLE_ORDERS", 2000))
LINES_PER_ORDER = 100
SETTLING_SECONDS = 12
LOADED = "const [it] = performance.getEntriesByType('navigation'); return [it.responseStatus, it.duration]"


def run(cases: Path | None) -> None:
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))

        def start(*command: str, **settings: object) -> Replica:
            return stack.enter_context(contextlib.closing(Replica(command, settings, folder / command[0])))

        services = start("serve", database_url=f"sqlite:///{folder}/store.db", drain_seconds=0)
        services.wait_for("ready")
        client = stack.enter_context(Client(services.address))
        url = start("console", "--port", "0", "--server", services.address).wait_for("listening")["http"]
        pages = _factory(client) | _long_list(client)
        browser = stack.enter_context(open_browser())
        browser.get(f"{url}/start")

        def seconds(path: str) -> float:
            browser.get(f"{url}/plants/{path}")
            status, milliseconds = browser.execute_script(LOADED)
            assert status == 200, path
            browser.get("about:blank")
            return milliseconds / 1000

        table = Table("Page", "After a change, s", "Again, s")
        for name, path in pages.items():
            _change(client, path.partition("/")[0])
            table.add(name, seconds(path), statistics.median(seconds(path) for _ in range(3)))


def _factory(client: Client) -> dict[str, str]:
    factory, orders = factory_with_orders(ORDERS, 0)
    for order in orders:
        order.ClearField("shipping_days")  # An order book has only the factory's.
    placed, _ = sales_orders(FactoryPlanProblem(factory=factory, orders=orders))
    # Orders that wait for their plant are all quoted in one solve.
    _send(client, "factory", [ErpEvent(place_order=order) for order in placed])
    _send(client, "factory", [ErpEvent(set_plant=PlantSetup(factory=factory))])
    book = view_plant([client], "factory").book
    last = max(book.promises, key=lambda each: each.line.promised_date).line
    print(f"\n{len(book.promises):,} order lines, {len(book.factory_plan.operations):,} operations.")
    question = urlencode({"product": last.product, "quantity": 1, "date": last.promised_date})
    pages = {"Today": "", "Orders": "orders", "One order": f"orders/{quote(last.id)}", "Quote": "quote"}
    pages |= {"Quote with its answer": f"quote?{question}", "Load": "load", "Schedule": "schedule"}
    pages |= {"Dispatch list": "dispatch", "Materials": "materials", "What if": "what-if"}
    return {name: f"factory/{path}" for name, path in pages.items()}


def _long_list(client: Client) -> dict[str, str]:
    num_orders = 25 * ORDERS // LINES_PER_ORDER
    orders = (
        {
            "id": f"S{order}",
            "lines": [line(1 + n, n, id=f"S{order}-{n}", product="sofa") for n in range(LINES_PER_ORDER)],
        }
        for order in range(num_orders)
    )
    _send(client, "long", [event(set_plant=workshop())])
    _send(client, "long", [event(place_order=order) for order in orders])
    return {
        f"Orders, {25 * ORDERS:,} lines searched and sorted": "long/orders?search=sofa&orders-sort=Quantity"
    }


def _change(client: Client, plant: str) -> None:
    """A change that leaves the plan as it is."""
    _send(
        client,
        plant,
        [event(place_order={"id": "unknown", "lines": [line(1 + uuid.uuid4().int % 10**6, 0, product="?")]})],
    )
    # Each look reads all four results, so looking often would hold the services up.
    deadline = time.monotonic() + SETTLING_SECONDS
    while time.monotonic() < deadline:
        time.sleep(2)
        if view_plant([client], plant).is_current:
            return


def _send(client: Client, plant: str, events: list[ErpEvent]) -> None:
    for each in events:
        each.plant, each.id = plant, str(uuid.uuid4())
    with ThreadPoolExecutor(100) as pool:
        list(pool.map(client.order_acceptance.Apply, events))
