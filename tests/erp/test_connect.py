"""Orders changed by SQL, through real Kafka Connect and Debezium."""

import contextlib
import itertools
import json
import time

import pytest

from orderloom.erp.changes import read_change
from orderloom.erp.decoding import Decoder
from orderloom.erp.dry_run import described, dry_run
from orderloom.runtime import dead_letters
from orderloom.runtime.records import Record
from orderloom.runtime.settings import Settings
from tests.erp.connect import schema_registry
from tests.erp.databases import ErpNext, Odoo
from tests.erp.feeds import ingesting
from tests.hosts import following, running
from tests.parts import eventually
from tests.plants import event, workshop
from tests.topics import Topics

pytestmark = pytest.mark.xdist_group("kafka")

each_erp = pytest.mark.parametrize("erp", [Odoo, ErpNext], indirect=True)


@pytest.fixture(scope="module")
def registry(tmp_path_factory):
    with schema_registry(tmp_path_factory.mktemp("registry")) as url:
        yield url


@pytest.fixture
def erp(request):
    with contextlib.closing(request.param()) as database:
        yield database


@each_erp
def test_promises_follow_the_erp_through_snapshots_a_crash_and_a_restore(kafka, connect, erp, tmp_path):
    topics, mapping = Topics(kafka), connect.add(erp)
    name, answers = mapping.name, f"{mapping.name}-answers"
    topics.create(answers)

    def is_promised(units):
        latest = [json.loads(each.value())["data"] for each in topics.read(answers)][-1:]
        return [(each["line"]["quantity"], each["state"]) for each in latest] == [(units, "STATE_CONFIRMED")]

    def change(units, **options):
        erp.change(1, units, **options)
        if options:
            erp.ask_for_snapshot()
        eventually(lambda: is_promised(units))

    settings = {"kafka_servers": kafka, "topic_prefix": f"{name}-own", "kafka_partitions": 1}
    with running(f"sqlite:///{tmp_path}/store.db", ["order_acceptance"], **settings) as host:
        host.client.order_acceptance.Apply(event("north", set_plant=workshop()))
        with following(host.settings, mapping.model_copy(update={"promises_topic": answers})) as node:
            eventually(lambda: is_promised(5))
            erp.start_new_log_file()
            change(6)
            change(7, is_logged=False)
            change(8)

            with connect.stopped(name):
                pass
            change(1)
            change(2)
            change(3)
            with connect.crashed():
                erp.change(1, 4)
            eventually(lambda: is_promised(4))
            assert node.feed.tally.stale > 0

            with connect.stopped(name):
                time.sleep(1)  # MariaDB times its changes in whole seconds.
                erp.restore()
                connect.forget_offsets(name)
            eventually(lambda: is_promised(5))
            change(9)
            erp.delete(1)
            eventually(lambda: b"STATE_CANCELLED" in list(topics.read(answers))[-1].value())
        assert dead_letters.list_letters(host.store) == {}
    connect.remove(name)

    # The repeats moved nothing, though the restore did take the log back.
    quantities = [json.loads(each.value())["data"]["line"]["quantity"] for each in topics.read(answers)]
    assert [units for units, _ in itertools.groupby(quantities)] == [5, 6, 7, 8, 1, 2, 3, 4, 5, 9]
    lines = [
        read_change(each, mapping, Decoder(Settings())) for each in records_of(topics, mapping.topics[1])
    ]
    positions = {float(each.row[mapping.line.quantity[0]]): each.position for each in lines if each.row}
    assert positions[9] < positions[4]
    assert not any(b"private" in each.value for topic in mapping.topics for each in records_of(topics, topic))


@each_erp
def test_a_dry_run_of_the_topics_shows_every_kind_of_movement(kafka, connect, erp):
    erp.sql(erp.MOVEMENTS)
    mapping, topics = connect.add(erp), Topics(kafka)
    eventually(lambda: records_of(topics, mapping.topics[1]))
    expected = [
        "bill of stool: 1.5 of timber",
        "stock: 12.5 of timber",
        "purchase PO-1/1: 18 of timber on 2027-01-06",
        "work order MO-1: 3 of stool, done: cut",
        "order SO-1",
        "  SO-1/1: 5 of stool for 2027-01-08",
    ]
    settings = Settings(kafka_servers=kafka, topic_prefix=f"{mapping.name}-own")

    def shown():
        return [
            line
            for each in dry_run(settings, mapping, "north", None, None).events
            for line in described(each)
        ]

    eventually(lambda: len(shown()) == len(expected))
    assert shown() == expected
    assert not any(name.startswith(settings.topic_prefix) for name in topics.names())
    connect.remove(mapping.name)


def records_of(topics, topic):
    found = topics.read(topic) if topic in topics.names() else []
    return [Record(topic, each.key() or b"", each.value() or b"", {}) for each in found]


def converters(registry, erp):
    def for_both(settings):
        return {
            f"{side}.converter{name}": value for side in ("key", "value") for name, value in settings.items()
        }

    avro = {
        "": "io.apicurio.registry.utils.converter.AvroConverter",
        ".apicurio.registry.url": f"{registry}/registry/v2",
        ".apicurio.registry.auto-register": "true",
        ".apicurio.registry.as-confluent": "true",
        ".apicurio.registry.use-id": "contentId",
        ".apicurio.registry.headers.enabled": "false",
    }
    flattening = {
        "transforms": "flatten",
        "transforms.flatten.type": "io.debezium.transforms.ExtractNewRecordState",
        "transforms.flatten.add.fields": f"op,table,source.ts_ms,{erp.POSITION}",
        "transforms.flatten.delete.tombstone.handling.mode": "rewrite",
    }
    return {
        "JSON with schemas": for_both({".schemas.enable": "true"}),
        "flattened, decimals as text": flattening | {"decimal.handling.mode": "string"},
        "doubles and Connect's times": {"decimal.handling.mode": "double", "time.precision.mode": "connect"},
        "CloudEvents": {"value.converter": "io.debezium.converters.CloudEventsConverter"},
        "Avro": for_both(avro) | {"schema.name.adjustment.mode": "avro"},
    }


@each_erp
def test_every_converter_gives_the_same_orders(kafka, connect, registry, erp, tmp_path):
    topics, variants = Topics(kafka), converters(registry, erp)
    mappings = {
        label: connect.add(erp, changes | {"database.server.id": str(number)})
        for number, (label, changes) in enumerate(variants.items(), 100)
    }
    url, books = f"sqlite:///{tmp_path}/store.db", {label: [] for label in variants}

    def has_come(label, orders):
        mapping = mappings[label]
        with ingesting(url, erp.name, vars(mapping), schema_registry_url=f"{registry}/ccompat/v6") as ingest:
            books[label] += ingest(*(each for topic in mapping.topics for each in records_of(topics, topic)))
            assert ingest.reasons == [], label
        return all(order in books[label] for order in orders)

    def expect(*orders):
        for label in variants:
            eventually(lambda label=label: has_come(label, orders))

    expect([("SO-1/1", "stool", 5, "2027-01-08")])
    erp.place(2, 300)
    erp.change(2, 1200)
    erp.delete(1)
    expect([("SO-2/2", "stool", 1200, "2027-01-08")], "SO-1")
    for mapping in mappings.values():
        connect.remove(mapping.name)
