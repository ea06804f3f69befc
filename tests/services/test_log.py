"""The log of changes and its snapshots, with pipelines that are stepped by hand."""

import contextlib
import time
from types import SimpleNamespace

import pytest
from prometheus_client import REGISTRY
from sqlalchemy import event as listening
from sqlalchemy import select, update
from structlog.testing import capture_logs

from orderloom.order_acceptance.handlers import PIPE
from orderloom.order_acceptance.inquiries import Inquiries
from orderloom.order_acceptance.promise_index import PromiseIndexes
from orderloom.runtime import history, records, snapshots, tables
from orderloom.runtime.bus import LocalBus
from orderloom.runtime.inbox import inbox_intake
from orderloom.runtime.leases import Leases
from orderloom.runtime.pipeline import Pipeline
from orderloom.runtime.settings import Settings
from orderloom.runtime.store import open_store
from orderloom.v1.pipeline_pb2 import OrderBook
from orderloom.v1.services_pb2 import InquireRequest, Receipt
from tests.parts import eventually
from tests.plants import day, event, joinery, line, order, workshop
from tests.promises import assert_promises_are_backed

SERVICE = "order_acceptance"


class Desks(contextlib.ExitStack):
    """Replicas of order acceptance on one store."""

    def __init__(self, database_url):
        super().__init__()
        settings = Settings(database_url=database_url, plant_processes=2)
        self.store = self.enter_context(contextlib.closing(open_store(settings)))
        self.bus = LocalBus(settings, self.store)
        self.first, self.second = (Pipeline(SERVICE, PIPE, self.bus, Leases(self.store, 60)) for _ in "12")
        self.snapshots = snapshots.Snapshots(SERVICE, PIPE, self.bus)
        self.inquiries = Inquiries(settings, self.first.reader.history)
        for owner in (self.first, self.second, self.snapshots, self.inquiries):
            self.callback(owner.pool.close)
        self._intake = inbox_intake(self.bus, SERVICE, PIPE.inputs)
        self.num_loads = 0
        listening.listen(self.store._engine, "before_cursor_execute", self._count_loads)

    def queue(self, **change):
        self.bus.publish([records.to_record("orderloom.erp", event("north", **change), "test")])
        self._intake.step()

    def send(self, replica, **change):
        self.queue(**change)
        eventually(replica.step)

    def rows(self, table):
        return self.store.read(select(table))

    def published(self):
        rows = [row for row in self.rows(tables.outbox) if row.topic == "orderloom.promises"]
        return [OrderBook.FromString(row.value) for row in rows]

    def _count_loads(self, _connection, _cursor, statement, *_):
        self.num_loads += statement.startswith("SELECT snapshots.")


@pytest.fixture
def desks(database_url):
    with Desks(database_url) as opened:
        yield opened


def dates(book):
    return {each.line.id: each.line.promised_date for each in book.promises}


@pytest.mark.parametrize("setup", [workshop(), joinery()], ids=["line", "factory"])
def test_replicas_and_inquiries_follow_each_other_through_the_log(desks, setup):
    def inquire():
        return desks.inquiries.answer(InquireRequest(plant="north", lines=[line(10, 0)])).earliest_date

    desks.send(desks.first, set_plant=setup)
    desks.send(desks.second, place_order=order("0", 10, 0))
    assert inquire() == day(1)
    desks.num_loads = 0
    for number, replica in enumerate([desks.first, desks.second, desks.first], start=1):
        desks.send(replica, place_order=order(str(number), 10, 0))
        assert inquire() == day(number + 1)
    assert (desks.num_loads, desks.rows(tables.snapshots), desks.published()) == (0, [], [])

    book = desks.second.reader.state("north")
    assert dates(book) == {str(number): day(number) for number in range(4)}
    assert_promises_are_backed(book)
    eventually(desks.snapshots.step)
    assert desks.published() == [book] == [desks.first.reader.state("north")]
    assert not desks.snapshots.step()


def test_a_plant_goes_back_to_the_process_that_has_it(desks, monkeypatch):
    desks.send(desks.first, set_plant=workshop())
    monkeypatch.setattr("orderloom.runtime.pipeline.PATIENCE_SECONDS", (60, 60))
    desks.queue(place_order=order("A", 1, 0))
    assert not desks.first.step(worker=1)
    desks.store.write(update(tables.plants).values(snapshot_bytes=10**7))
    assert not desks.second.step()
    assert desks.first.step(worker=0)

    monkeypatch.undo()
    desks.send(desks.second, place_order=order("B", 1, 0))
    assert list(dates(desks.first.reader.state("north"))) == ["A", "B"]


def test_a_replica_behind_the_trimmed_log_and_a_killed_process_load_the_snapshot(desks, monkeypatch):
    monkeypatch.setattr(history, "SMALL_BYTES", 0)
    desks.send(desks.first, set_plant=workshop(days=9))
    for number in range(6):
        desks.send(desks.second, place_order=order(str(number), 10, 0))
    eventually(desks.snapshots.step)
    assert len(desks.rows(tables.changes)) < 6
    desks.send(desks.first, place_order=order("6", 10, 0))
    (child := desks.first.pool.processes[0]._process).kill()
    child.join()
    desks.send(desks.first, place_order=order("7", 10, 0))
    assert dates(desks.first.reader.state("north")) == {str(number): day(number) for number in range(8)}


def test_a_resident_that_is_ahead_of_the_store_is_not_used(desks):
    desks.send(desks.first, set_plant=workshop())
    (before,) = desks.rows(tables.plants)
    desks.send(desks.first, place_order=order("lost", 10, 0))
    desks.store.write(tables.changes.delete().filter_by(position=before.position))
    desks.store.write(update(tables.plants).values(position=before.position))
    desks.send(desks.first, place_order=order("A", 10, 0))
    assert dates(desks.first.reader.state("north")) == {"A": day(0)}


def test_what_a_resident_did_is_forgotten_if_it_was_not_committed(desks):
    desks.send(desks.first, set_plant=workshop())
    desks.queue(place_order=order("lost", 10, 0))
    (stale,) = desks.rows(tables.plants)
    desks.store.write(update(tables.plants).values(turn=stale.turn + 1))
    desks.first._work_on(stale, 0)
    desks.store.write(update(tables.inbox).values(handled_at=time.time()))
    desks.send(desks.first, place_order=order("A", 10, 0))
    assert dates(desks.first.reader.state("north")) == {"A": day(0)}


@pytest.mark.parametrize("setup", [workshop(), joinery()], ids=["line", "factory"])
def test_a_snapshot_that_breaks_a_rule_is_reported_withheld_and_repaired(desks, setup):
    def num_failures():
        return REGISTRY.get_sample_value("orderloom_snapshot_failures_total", {"service": SERVICE})

    desks.send(desks.first, set_plant=setup)
    desks.send(desks.first, place_order=order("A", 6, 1))
    eventually(desks.snapshots.step)
    book, before = desks.published()[0], num_failures()
    del book.production[:]
    del book.factory_plan.operations[:]
    if "plant" in setup:
        book.ClearField("factory_plan")
    book.version += 1
    desks.store.write(update(tables.snapshots).values(state=book.SerializeToString()))
    desks.store.write(update(tables.plants).values(version=book.version))
    with capture_logs() as entries:
        eventually(desks.snapshots.step)
    assert [each["plant"] for each in entries if each["event"] == "snapshot breaks rules"] == ["north"]
    assert (num_failures(), len(desks.published())) == (before + 1, 1)

    eventually(desks.first.step)
    eventually(desks.snapshots.step)
    repaired = desks.published()[1]
    assert_promises_are_backed(repaired)
    assert (dates(repaired), num_failures(), bool(desks.first.step())) == ({"A": day(1)}, before + 1, False)


def test_snapshots_come_as_much_less_often_as_a_plant_is_larger_and_soon_after_its_last_change():
    def wait(megabytes, has_messages, logged=0, num_others=0):
        times = {"snapshot_at": 0, "changed_at": 0, "snapshot_leased_until": 0}
        sizes = {"snapshot_bytes": megabytes * 1e6, "snapshot_position": 0, "position": logged * 1e6}
        return snapshots.due_time(SimpleNamespace(has_messages=has_messages, **sizes, **times), num_others)

    assert wait(10, True) == pytest.approx(10 * wait(1, True))
    assert wait(0.002, False) < 0.01 < wait(100, False) <= 2
    assert wait(1, True, logged=1) == wait(2, True) < wait(1, True, logged=1000) == wait(3, True)
    assert wait(0.002, False, num_others=19) == 2 < 19 < wait(0.002, True, num_others=19) < 20


def test_a_large_batch_is_stored_in_order_and_once(desks):
    events = [event("north", set_plant=workshop())]
    events += [event("north", place_order=order(f'"{number},\\', 1, 4)) for number in range(30)]
    desks.bus.publish([records.to_record("orderloom.erp", each, "test") for each in events * 2])
    desks.queue(cancel_order="")
    eventually(desks.first.step)
    rows = sorted(desks.rows(tables.inbox))
    assert [row.event_id for row in rows[:-1]] == [each.id for each in events]
    assert [(row.value, row.is_refused) for row in rows] == [(None, False)] * 31 + [(None, True)]
    names = [each.place_order.id for each in events[1:]]
    assert [Receipt.FromString(row.reply).promises[0].sales_order for row in rows[1:-1]] == names
    assert [row.subject for row in sorted(desks.rows(tables.journal))] == names


def test_pages_of_promises_follow_the_log(desks):
    indexes = PromiseIndexes(desks.first.reader.history)

    def page(after, only_at_risk=False):
        return [each.line.id for each in indexes.following("north", after, 2, only_at_risk)]

    desks.send(desks.first, set_plant=workshop())
    for name in "DB":
        desks.send(desks.first, place_order=order(name, 5, 0))
    assert page("") == ["B", "D"]
    desks.num_loads = 0
    desks.send(desks.first, place_order=order("C", 5, 4))
    assert (page(""), page("C"), page("", True)) == (["B", "C"], ["D"], [])
    desks.send(desks.first, change_capacity={"stage": "bench", "first_date": day(0), "usable_seconds": 5})
    assert (page("", True), desks.num_loads) == (["B"], 0)


def test_a_later_service_keeps_only_the_newest_waiting_result(desks):
    intake = inbox_intake(desks.bus, "later", {records.PROMISES: OrderBook})
    for versions in ([1, 2], [4, 3]):
        books = [OrderBook(id=f"book-{version}", plant="north", version=version) for version in versions]
        books.append(OrderBook(id="book-1", plant="south", version=1))
        desks.bus.publish([records.to_record("orderloom.promises", each, "test") for each in books])
        intake.step()
    kept = {(row.plant, row.version) for row in desks.rows(tables.inbox) if row.value}
    assert kept - {("north", 3)} == {("north", 4), ("south", 1)}
    assert ("north", "book-1") not in {(row.plant, row.event_id) for row in desks.rows(tables.inbox)}
