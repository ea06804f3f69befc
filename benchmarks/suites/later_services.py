"""What a large factory's later services spend on one order book, in processor seconds of their handlers.

The factory is the example's. The baseline is each service's first result, for which nothing can be kept.
"One order" is the first result after one more order, and "Clock" the one after the clock has moved a minute.
"""

import os
import time
from pathlib import Path

from benchmarks.harness import Table
from orderloom.factory.examples import example_problem
from orderloom.files.setups import sales_orders
from orderloom.live.factory_book import add_seconds, now_of
from orderloom.v1.events_pb2 import ErpEvent, PlantSetup
from tests.pipeline import Services

SIZES = [int(size) for size in os.environ.get("BENCH_FACTORY_ORDERS", "2000 10000").split()]
SERVICES = {
    "aggregate_scheduling": "Plan, s",
    "supply_portfolio": "Supply, s",
    "machine_scheduling": "Schedule, s",
}


class _TimedServices(Services):
    def first_round(self) -> list[float]:
        self._seconds: dict[str, float] = {}
        self.settle()
        return [self._seconds[name] for name in SERVICES]

    def _call(self, service, *arguments):
        start = time.process_time()
        outcome = super()._call(service, *arguments)
        vars(self).get("_seconds", {}).setdefault(service.__name__.split(".")[1], time.process_time() - start)
        return outcome


def run(cases: Path | None) -> None:
    _play(3, None)  # Loads the solvers.
    table = Table("Orders", "Operations", "Result", *SERVICES.values())
    for size in SIZES:
        _play(size, table)


def _play(size: int, table: Table | None) -> None:
    def note(name: str) -> None:
        seconds = plant.first_round()
        if table:
            table.add(size, len(plant.book.factory_plan.operations), name, *seconds)

    problem, plant = example_problem(size, 0), _TimedServices(plan_work=1)
    for order in problem.orders:
        order.ClearField("shipping_days")  # An order book has only the factory's.
    first, *others = (ErpEvent(id=order.id, place_order=order) for order in sales_orders(problem)[0])
    plant.deliver(ErpEvent(id="set-up", set_plant=PlantSetup(factory=problem.factory)), *others)
    note("First")
    plant.deliver(first)
    note("One order")
    plant.send(move_clock=add_seconds(now_of(problem.factory), 60))
    note("Clock")
