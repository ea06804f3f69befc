"""The four services in a process each, on PostgreSQL and Apache Kafka over loopback.

Order acceptance works on four plants at once. The load generator, the database and the broker share the
machine with the services. Baselines run in this process.
"""

import contextlib
import itertools
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import confluent_kafka
import numpy as np
import psutil
from google.longrunning import operations_pb2

import orderloom
from benchmarks.harness import Table
from orderloom.cli.connection import view_plant
from orderloom.cli.demo import scenario
from orderloom.cli.demo.replica import Replica
from orderloom.cli.operating import SERVICE_NAMES
from orderloom.plant.book import current_plant, is_open, planned_orders
from orderloom.plant.examples import order_book
from orderloom.runtime.kafka_bus import KafkaBus
from orderloom.runtime.settings import Settings
from orderloom.v1.events_pb2 import ErpEvent
from orderloom.v1.operations_pb2 import SolveRequest, WatchRequest
from orderloom.v1.pipeline_pb2 import OrderBook
from orderloom.v1.problem_pb2 import Problem, Result
from orderloom.v1.quote_pb2 import QuotePlan, QuoteProblem
from orderloom.v1.services_pb2 import InquireRequest, PlantRequest
from tests.hosts import endless_problem, progress_of, small_problem
from tests.parts import Broker, Postgres, eventually, new_database

EVENTS_PER_SECOND = 200
STREAM_SECONDS = 30
STREAM_PLANTS = 20
PROMISING_PROCESSES = 4
NUM_SOLVES = 2000
NUM_INQUIRIES = 1000


@dataclass
class Site:
    clients: dict[str, orderloom.Client]
    producer: confluent_kafka.Producer
    broker: str
    processes: list[psutil.Process]

    @property
    def desk(self):
        return self.clients["order-acceptance"].order_acceptance

    def send(self, plant: str, *events: ErpEvent) -> None:
        for event in events:
            self.producer.produce("orderloom.erp", event.SerializeToString(), plant)

    def book(self, plant: str) -> OrderBook:
        with contextlib.suppress(orderloom.ServiceError):
            return self.desk.GetOrderBook(PlantRequest(plant=plant))
        return OrderBook()

    def settle(self, plant: str) -> None:
        while not view_plant(list(self.clients.values()), plant).is_current:
            time.sleep(0.25)

    def megabytes(self) -> float:
        everyone = [each for server in self.processes for each in (server, *server.children(True))]
        return sum(each.memory_info().rss for each in everyone) / 2**20


def run(cases: Path | None) -> None:
    with _site() as site:
        table = Table("Work", "Target", "Measured", "Baseline")
        _tiny_solves(site, table)
        _cancellation(site, table)
        _scaling(site, table)
        _inquiries(site, table)
        _stream(site, table)


@contextlib.contextmanager
def _site() -> Iterator[Site]:
    with contextlib.ExitStack() as stack:
        postgres, broker = (stack.enter_context(contextlib.closing(part())) for part in (Postgres, Broker))
        settings = {
            "database_url": new_database(postgres.url),
            "kafka_servers": broker.address,
            "drain_seconds": 0,
        }
        logs = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        replicas = {}
        for name in SERVICE_NAMES:
            own = settings | ({"plant_processes": PROMISING_PROCESSES} if name == "order-acceptance" else {})
            replica = Replica(["serve", name], own, logs / name)
            replicas[name] = stack.enter_context(contextlib.closing(replica))
        for replica in replicas.values():
            replica.wait_for("ready")
        producer = confluent_kafka.Producer({"bootstrap.servers": broker.address, "enable.idempotence": True})
        stack.callback(producer.flush, 5)
        clients = {
            name: stack.enter_context(orderloom.Client(each.address)) for name, each in replicas.items()
        }
        processes = [psutil.Process(each.process.pid) for each in replicas.values()]
        yield Site(clients, producer, broker.address, processes)


def _milliseconds(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    call()
    return 1000 * (time.perf_counter() - start)


def _tiny_solves(site: Site, table: Table) -> None:
    problem, memory, served = small_problem("material_supply"), [], []
    client = site.clients["supply-portfolio"]
    direct = np.median([_milliseconds(lambda: orderloom.solve(problem)) for _ in range(100)])
    for _ in range(10):
        served += [_milliseconds(lambda: client.solve(problem)) for _ in range(NUM_SOLVES // 10)]
        memory.append(site.megabytes())
    added = f"median {np.median(served) - direct:.0f} ms, p99 {np.percentile(served, 99) - direct:.0f} ms"
    table.add("time added to a tiny solve", "under 100 ms", added, f"{direct:.1f} ms in process")
    before = f"{memory[0]:,.0f} MB after {NUM_SOLVES // 10}"
    table.add(f"memory of all processes after {NUM_SOLVES:,} solves", "flat", f"{memory[-1]:,.0f} MB", before)


def _cancellation(site: Site, table: Table) -> None:
    client = site.clients["machine-scheduling"]
    service, operations = client.machine_scheduling, client.operations
    name = service.Solve(SolveRequest(problem=endless_problem(), options={"time_limit_seconds": 60})).name
    next(each for each in service.Watch(WatchRequest(name=name)) if progress_of(each).summary.levels)

    def cancel() -> None:
        operations.CancelOperation(operations_pb2.CancelOperationRequest(name=name))
        operations.WaitOperation(operations_pb2.WaitOperationRequest(name=name))

    table.add("cancel, until the solver process is gone", "1 s", f"{_milliseconds(cancel):.0f} ms", "")


def _load(site: Site, plant: str, num_orders: int) -> tuple[float, float]:
    """Seconds until all orders are answered, and until the whole pipeline has settled."""
    setup, orders = scenario.opening(num_orders)
    start = time.perf_counter()
    site.send(plant, ErpEvent(id="setup", set_plant=setup), *map(scenario.placing, orders))
    site.producer.flush()
    eventually(lambda: time.sleep(0.1) or len(site.book(plant).promises) == num_orders, 600)
    answered = time.perf_counter() - start
    site.settle(plant)
    return answered, time.perf_counter() - start


def _scaling(site: Site, table: Table) -> None:
    small, large = (
        "answered in {:.1f} s, settled in {:.1f} s".format(*_load(site, f"size-{size}", size))
        for size in (800, 8000)
    )
    table.add("8,000 orders at once", "about ten times 800", large, f"800 orders: {small}")


def _inquiries(site: Site, table: Table) -> None:
    _load(site, "asked", 5000)
    book, desk = site.book("asked"), site.desk
    lines = order_book(NUM_INQUIRIES, seed=1, load=0.6)[1]
    for line in lines:
        line.id = "new"

    def resolve(line) -> None:
        problem = QuoteProblem(plant=current_plant(book), orders=[*planned_orders(book), line])
        start = QuotePlan(production=book.production)
        for each in problem.orders:
            decision = start.DECISION_ACCEPTED if each.promised_date else start.DECISION_REJECTED
            start.promises.add(order=each.id, decision=decision, promised_date=each.promised_date)
        options = orderloom.SolveOptions(work_limit=0.05, workers=1)
        orderloom.solve(Problem(quote=problem), options, starting_plan=Result(quote=start))

    baseline = np.median([_milliseconds(lambda line=line: resolve(line)) for line in lines[::25]])

    def ask(title: str) -> None:
        times = []
        for line in lines:
            times.append(
                _milliseconds(lambda line=line: desk.Inquire(InquireRequest(plant="asked", lines=[line])))
            )
            time.sleep(0.01)
        measured = "median {:.0f} ms, p99 {:.0f} ms, most {:.0f} ms".format(
            *np.percentile(times, [50, 99, 100])
        )
        table.add(title, "p99 under 50 ms", measured, f"`quote` in process: median {baseline:.0f} ms")

    ask(f"inquiry against {sum(map(is_open, book.promises)):,} promised orders")
    stopping = threading.Event()

    def keep_replanning() -> None:
        for number in itertools.count():
            event = scenario.breakdown(book.setup.plant)
            event.id, event.plant = f"breakdown-{number}", "asked"
            event.change_capacity.num_machines += 6 + 2 * (number % 2)
            desk.Apply(event)
            site.settle("asked")
            if stopping.is_set():
                return

    replanning = threading.Thread(target=keep_replanning)
    replanning.start()
    ask("the same, during replans for breakdowns and repairs")
    stopping.set()
    replanning.join()


def _stream(site: Site, table: Table) -> None:
    per_plant = EVENTS_PER_SECOND * STREAM_SECONDS // STREAM_PLANTS
    books = {f"stream-{seed}": scenario.opening(per_plant, seed, load=0.7) for seed in range(STREAM_PLANTS)}
    for plant, (setup, orders) in books.items():
        np.random.default_rng(0).shuffle(orders)
        site.send(plant, ErpEvent(id="setup", set_plant=setup))
    bus = KafkaBus(Settings(kafka_servers=site.broker), None)
    reader = bus.consumer("bench", ["orderloom.promises", "orderloom.erp"])
    eventually(reader.poll)
    while reader.lag():
        reader.poll()

    sent_at: dict[tuple[str, str], float] = {}
    promised: dict[tuple[str, str], float] = {}
    echoed = []
    stream = [(plant, orders[idx]) for idx in range(per_plant) for plant, (_, orders) in books.items()]
    start = time.perf_counter()

    def send_all() -> None:
        for number, (plant, order) in enumerate(stream):
            sent_at[plant, order.id] = start + number / EVENTS_PER_SECOND
            time.sleep(max(0, sent_at[plant, order.id] - time.perf_counter()))
            site.send(plant, scenario.placing(order))

    threading.Thread(target=send_all).start()
    while len(promised) < len(stream) and time.perf_counter() < start + 10 * STREAM_SECONDS:
        for found in reader.poll():
            now, plant = time.perf_counter(), found.key.decode()
            if found.topic == "orderloom.erp" and (name := ErpEvent.FromString(found.value).place_order.id):
                echoed.append(now - sent_at[plant, name])
            elif found.topic == "orderloom.promises" and plant in books:
                for promise in OrderBook.FromString(found.value).promises:
                    promised.setdefault((plant, promise.line.id), now - sent_at[plant, promise.line.id])
    reader.close()
    waits = [promised.get(key, np.inf) for key in sent_at]
    table.add(
        f"event to promise, {EVENTS_PER_SECOND} orders/s for {STREAM_SECONDS} s, {STREAM_PLANTS} plants",
        "p95 under 2 s",
        f"p95 {np.percentile(waits, 95):.2f} s, median {np.median(waits):.2f} s, most {max(waits):.2f} s",
        f"the broker alone: p95 {np.percentile(echoed, 95):.2f} s",
    )
