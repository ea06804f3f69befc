"""Streams orders through replicated services while breaking them, then verifies that nothing was lost.

The seed fixes the events and the faults, though not how they interleave with the services' work.
"""

import argparse
import contextlib
import copy
import itertools
import random
import signal
import tempfile
import time
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import confluent_kafka
import psutil
from kafka.errors import KafkaError
from sqlalchemy import select

from orderloom import Client, ServiceError
from orderloom.cli.connection import view_plant
from orderloom.cli.demo import scenario
from orderloom.cli.demo.replica import Replica
from orderloom.cli.operating import SERVICE_NAMES
from orderloom.files.messages import to_message
from orderloom.plant.book import is_open
from orderloom.runtime import dead_letters, tables
from orderloom.runtime.kafka_bus import KafkaBus
from orderloom.runtime.settings import Settings
from orderloom.runtime.store import STORE_ERRORS, open_store
from orderloom.v1.events_pb2 import ErpEvent, PlantSetup
from orderloom.v1.pipeline_pb2 import OrderBook, Promise
from orderloom.v1.plant_pb2 import Order
from orderloom.v1.updates_pb2 import PromiseUpdate
from tests import plants
from tests.parts import Broker, Postgres, eventually, new_database
from tests.plants import at, day, joinery, workshop
from tests.promises import assert_promises_are_backed
from tests.topics import Topics

ERP, PROMISES, UPDATES = "orderloom.erp", "orderloom.promises", "orderloom.promise-updates"
CALLED = "by-call"
NUM_NODES = 3
LOAD_PER_ORDER = 0.9 / 250
PATIENCE_SECONDS = 1200


def line_plant(rng, num_orders):
    """The set-up, the orders and a breakdown."""
    setup, orders = scenario.opening(num_orders, rng.randrange(10**6), min(0.9, num_orders * LOAD_PER_ORDER))
    return setup, orders, scenario.breakdown(setup.plant)


def factory_plant(rng, num_orders):
    """Stools and tables, of turned legs and of timber that has to be bought."""
    num_days, products = 10 + num_orders // 8, {"stool": (3, 1800), "table": (4, 3600)}
    setup = joinery(
        days=2 * num_days,
        resources=[{"id": name, "calendar": "days", "count": 2} for name in ("bench", "lathe")],
        items=[{"id": "timber", "stock": 200}, {"id": "leg"}, *({"id": name} for name in products)],
        steps=[
            {"item": "leg", "id": "turn", "needs": ["lathe"], "seconds_per_unit": 450},
            *(
                {"item": name, "id": "join", "needs": ["bench"], "seconds_per_unit": seconds}
                for name, (_, seconds) in products.items()
            ),
        ],
        components=[
            {"item": "leg", "component": "timber", "quantity": 1},
            *({"item": name, "component": "leg", "quantity": legs} for name, (legs, _) in products.items()),
        ],
    )
    orders = [
        Order(id=f"SO-{number}", product=rng.choice(list(products)), quantity=rng.randint(1, 4))
        for number in range(num_orders)
    ]
    for order in orders:
        order.requested_date = day(rng.randrange(2, num_days))
    downtime = {"resource": "bench", "start": at(2, 8), "end": at(2, 18)}
    return to_message(setup, PlantSetup()), orders, ErpEvent(id="breakdown", set_downtime=downtime)


def script(rng, num_events, num_plants):
    """The events of lines and factories in order, interleaved, and whether each order ends up cancelled."""
    streams, is_cancelled = [], {}
    for number in range(num_plants):
        plant, share = f"plant-{number}", num_events // num_plants
        setup, orders, breakdown = (line_plant, factory_plant)[number % 2](rng, share - share // 10)
        cancelled = [order.id for order in rng.sample(orders, share // 10)]
        events = [scenario.placing(order) for order in orders]
        for name in cancelled:
            placed = next(idx for idx, each in enumerate(events) if each.place_order.id == name)
            events.insert(
                rng.randint(placed + 1, len(events)), ErpEvent(id=f"cancel {name}", cancel_order=name)
            )
        events.insert(len(events) // 2, breakdown)
        streams.append([ErpEvent(id="setup", set_plant=setup), *events])
        for event in streams[-1]:
            event.plant = plant
        is_cancelled[plant] = {order.id: order.id in cancelled for order in orders}
    return [event for turn in itertools.zip_longest(*streams) for event in turn if event], is_cancelled


class Cluster:
    """Three Kafka nodes, PostgreSQL, two replicas of each command, and the ways to break them."""

    def __init__(self, stack, commands, folder, rng):
        self.postgres = stack.enter_context(contextlib.closing(Postgres()))
        quick_failover = {"broker.session.timeout.ms": 4000, "broker.heartbeat.interval.ms": 1000}
        self.broker = stack.enter_context(
            contextlib.closing(Broker(NUM_NODES, lambda usual: usual | quick_failover))
        )
        self.topics = Topics(self.broker.address)
        self.settings = {
            "database_url": new_database(self.postgres.url),
            "kafka_servers": self.broker.address,
            "kafka_partitions": 4,
            "kafka_session_seconds": 6,
            "lease_seconds": 5,
            "drain_seconds": 0,
            "promise_work": 0.2,
            "plan_work": 0.05,
        }
        self.store = stack.enter_context(contextlib.closing(open_store(Settings(**self.settings))))
        eventually(self._create_topics)
        self._commands, self._logs = commands * 2, (folder / f"replica-{n}.log" for n in itertools.count())
        self._rng, self._turns = rng, itertools.cycle(range(len(self._commands)))
        self._ended = []
        self.replicas = [self._start(slot) for slot in range(len(self._commands))]
        stack.callback(lambda: [replica.process.kill() for replica in self.replicas])
        for replica in self.replicas:
            replica.wait_for("ready")
            assert not replica.logged("topic at risk")
        self.faults = (
            self.kill_a_leader,
            self.kill_solvers,
            self.kill_before_a_snapshot,
            self.crash_the_database,
            self.kill_a_service,
        )
        self.called = []
        """The lines of the plant CALLED that Apply has answered."""

    def logged(self, entry):
        return [each for replica in (*self._ended, *self.replicas) for each in replica.logged(entry)]

    def kill_a_leader(self):
        """One node at a time, which is what three copies are meant to survive."""
        eventually(self._is_in_sync, PATIENCE_SECONDS)
        leader = self._rng.choice(self._partitions(self._rng.choice([ERP, PROMISES]))).leader
        self.broker.nodes[leader].close()
        eventually(lambda: all(each.leader not in (leader, -1) for each in self._partitions(ERP, PROMISES)))
        self.broker.start()

    def kill_solvers(self):
        with contextlib.suppress(psutil.NoSuchProcess):
            for fork_server in psutil.Process(self._rng.choice(self.replicas).process.pid).children():
                for solver in fork_server.children():
                    solver.kill()

    def kill_a_service(self):
        self._replace(next(self._turns))

    def kill_before_a_snapshot(self):
        """All of order acceptance dies, while a change that it has acknowledged is only in the log."""
        slots = [
            slot for slot, command in enumerate(self._commands) if command[1:] in ([], ["order-acceptance"])
        ]
        servers = [self.replicas[slot].process for slot in slots]
        is_behind = tables.plants.c.position > tables.plants.c.snapshot_position
        behind = select(tables.plants).filter_by(service="order_acceptance", plant=CALLED).where(is_behind)

        def freeze_in_time():
            name = f"call-{len(self.called)}"
            with contextlib.suppress(ServiceError, *STORE_ERRORS):
                client.order_acceptance.Apply(plants.event(CALLED, id="setup", set_plant=workshop(days=30)))
                client.order_acceptance.Apply(
                    plants.event(CALLED, id=name, place_order=plants.order(name, 1, 29))
                )
                self.called.append(name)
                for server in servers:
                    server.send_signal(signal.SIGSTOP)
                if self.store.read(behind):
                    return True
            for server in servers:
                server.send_signal(signal.SIGCONT)
            return False

        with Client(self.replicas[slots[0]].address) as client:
            eventually(freeze_in_time, PATIENCE_SECONDS)
        for slot in slots:
            self._replace(slot)

    def crash_the_database(self):
        self.postgres.stop()
        time.sleep(self._rng.uniform(0.5, 2))
        self.postgres.start()

    def _replace(self, slot):
        self.replicas[slot].process.kill()
        self.replicas[slot].process.wait()
        self._ended.append(self.replicas[slot])
        self.replicas[slot] = self._start(slot)

    def _start(self, slot):
        return Replica(self._commands[slot], self.settings, next(self._logs))

    def _create_topics(self):
        with contextlib.suppress(KafkaError):  # Until all nodes have joined.
            KafkaBus(Settings(**self.settings), self.store).create_topics()
            return self._is_in_sync()

    def _partitions(self, *topics):
        def known():
            with contextlib.suppress(confluent_kafka.KafkaException, KeyError):
                found = self.topics.admin.list_topics(timeout=2).topics
                return [each for topic in topics for each in found[topic].partitions.values()]

        return eventually(known)

    def _is_in_sync(self):
        return all(len(each.isrs) == NUM_NODES for each in self._partitions(ERP, PROMISES))


class Erp:
    """A client that records where Kafka says that it has put each record."""

    def __init__(self, topics, rng):
        self._producer = topics.producer(**{"message.timeout.ms": 0})
        self._rng = rng
        self.acknowledged, self.malformed, self.num_sent = {}, set(), 0

    def stream(self, events, progress):
        """Send the events as fast as the faults go by, with a tenth of them again and some garbage."""
        for number, event in enumerate(events):
            while progress() < number / len(events):
                self._producer.poll(0.01)
            self.send(event.plant, event.SerializeToString())
            if self._rng.random() < 0.1:
                repeat = events[self._rng.randint(0, number)]
                self.send(repeat.plant, repeat.SerializeToString())
            if number % 100 == 1:
                self.malformed.add(garbage := b"\xff" + self._rng.randbytes(20))
                self.send(event.plant, garbage)

    def send(self, plant, value):
        self.num_sent += 1
        self._producer.produce(ERP, value, plant, on_delivery=self._record)

    def flush(self):
        self._producer.flush(PATIENCE_SECONDS)
        assert len(self.acknowledged) == self.num_sent, "a record was not acknowledged, or two had one place"

    def _record(self, error, record):
        if not error:
            self.acknowledged[record.partition(), record.offset()] = record.value()


def inflict(cluster, num_faults, pause, stream):
    """Break things while `stream` sends. It never waits for a fault to end, but paces itself by them."""
    counts, since = Counter(), time.monotonic()

    def progress():
        elapsed = time.monotonic() - since
        return (counts.total() + elapsed / (elapsed + pause)) / num_faults

    with ThreadPoolExecutor(1) as sender:
        sending = sender.submit(stream, progress)
        try:
            for fault in itertools.islice(itertools.cycle(cluster.faults), num_faults):
                time.sleep(pause)
                print(f"{time.strftime('%X')} {fault.__name__.replace('_', ' ')}", flush=True)
                fault()
                counts[fault.__name__.replace("_", " ")] += 1
                since = time.monotonic()
        except BaseException:
            counts["failed"] = num_faults  # Lets the stream run out.
            raise
        sending.result()
    return counts


def published_books(topics):
    """Every published version of every book, as another client reads them from the topic."""
    books = defaultdict(dict)
    for found in topics.read(PROMISES):
        book = OrderBook.FromString(found.value())
        earlier = books[book.plant].setdefault(book.version, found.value())
        assert OrderBook.FromString(earlier) == book, "one version was published as two"
    return books


def published_updates(topics):
    """Each plant's changed promises, in the order of the topic."""
    updates = defaultdict(list)
    for found in topics.read(UPDATES):
        update = PromiseUpdate.FromString(found.value())
        updates[update.plant].append(update.promise)
    return updates


def count_harm(final_book, versions, updates, is_cancelled):
    """What went wrong in one plant, by kind."""
    answers = Counter(promise.line.id for promise in final_book.promises)
    final = {promise.line.id: promise for promise in final_book.promises}
    harm = Counter()
    harm["last books not published"] = int(final_book.version not in versions)
    compacted = {promise.line.id: promise for promise in updates}
    harm["last updates wrong"] = sum(compacted.get(name) != promise for name, promise in final.items())
    harm["orders lost"] = sum(
        name not in final or final[name].state == Promise.STATE_WAITING for name in is_cancelled
    )
    harm["orders doubled"] = answers.total() - len(answers.keys() & is_cancelled.keys())
    harm["cancellations wrong"] = sum(
        (promise.state == Promise.STATE_CANCELLED) != is_cancelled.get(name)
        for name, promise in final.items()
    )
    harm["books oversold"], broken, told = 0, set(), [updates]
    for book in map(OrderBook.FromString, versions.values()):
        try:
            assert_promises_are_backed(book)
        except (AssertionError, KeyError):
            harm["books oversold"] += 1
        told.append([copy.deepcopy(each) for each in book.promises if each != final.get(each.line.id)])
    for promise in filter(is_open, itertools.chain(*told)):
        last = final.get(name := promise.line.id, Promise())
        if last.line.promised_date != promise.line.promised_date or not (is_open(last) or is_cancelled[name]):
            broken.add(name)
    harm["promises moved or dropped"] = len(broken)
    return harm


def settle(cluster, erp, events, is_cancelled):
    """Each plant's last book. A last order shows when the plant has dealt with all that came before."""
    for plant, orders in is_cancelled.items():
        last = copy.deepcopy(
            next(each for each in events if each.plant == plant and each.HasField("place_order"))
        )
        last.id = last.place_order.id = last.place_order.lines[0].id = "last"
        orders["last"] = False
        erp.send(plant, last.SerializeToString())
    erp.flush()
    if cluster.called:
        is_cancelled[CALLED] = dict.fromkeys(cluster.called, False)

    def settled(plant):
        time.sleep(0.3)
        with contextlib.suppress(ServiceError):
            view = view_plant(clients, plant)
            has_last = plant == CALLED or any(promise.line.id == "last" for promise in view.book.promises)
            return has_last and view.is_current and view.book

    with contextlib.ExitStack() as stack:
        clients = [stack.enter_context(Client(replica.address)) for replica in cluster.replicas]
        return {
            plant: eventually(lambda plant=plant: settled(plant), PATIENCE_SECONDS) for plant in is_cancelled
        }


def run(folder, *, num_events, num_plants, num_faults, seed, commands, pause=2.0):
    """Counts of what was done, and of the harm that came of it."""
    events, is_cancelled = script(random.Random(seed), num_events, num_plants)
    with contextlib.ExitStack() as stack:
        cluster = Cluster(stack, commands, folder, random.Random(seed))
        erp = Erp(cluster.topics, random.Random(seed))
        done = inflict(cluster, num_faults, pause, lambda progress: erp.stream(events, progress))
        final_books = settle(cluster, erp, events, is_cancelled)

        kept = {(each.partition(), each.offset()): each.value() for each in cluster.topics.read(ERP)}
        harm = Counter({"acknowledged records lost": len(erp.acknowledged.items() - kept.items())})
        eventually(lambda: not cluster.store.read(select(tables.outbox.c.id).limit(1)))
        books, updates = published_books(cluster.topics), published_updates(cluster.topics)
        for plant, final_book in final_books.items():
            harm.update(count_harm(final_book, books[plant], updates[plant], is_cancelled[plant]))
        harm["snapshots that broke rules"] = len(cluster.logged("snapshot breaks rules"))
        letters = {letter.value for letter in dead_letters.list_letters(cluster.store).values()}
        harm["dead letters wrong"] = len(letters ^ erp.malformed)
    done["distinct events"] = len(events) + num_plants
    done["records acknowledged, with repeats and garbage"] = len(erp.acknowledged)
    done["books verified"] = sum(map(len, books.values()))
    return done, harm


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in {"events": 20_000, "plants": 40, "faults": 25, "seed": 0}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    given, folder = parser.parse_args(), Path(tempfile.mkdtemp(prefix="orderloom-chaos-"))
    print(f"The services' logs are in {folder}", flush=True)
    commands = [["serve", name] for name in SERVICE_NAMES]
    sizes = {"num_events": given.events, "num_plants": given.plants, "num_faults": given.faults}
    done, harm = run(folder, **sizes, seed=given.seed, commands=commands)
    for name, count in (*done.items(), *harm.items()):
        print(f"{count:>8,}  {name}")
    raise SystemExit(1 if harm.total() else 0)


if __name__ == "__main__":
    main()
