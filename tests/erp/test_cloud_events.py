"""SAP's notifications, fetched from a local OData server, and events that carry their order."""

import base64
import json
import threading
import time
import uuid
from types import SimpleNamespace

import pytest

from orderloom import InputError
from orderloom.erp import backlog, ingest
from orderloom.erp.mapping import load_mapping
from orderloom.runtime.settings import Settings
from orderloom.runtime.web import OutageError
from tests.erp.feeds import JANUARY_8_SECONDS, ingesting, record
from tests.hosts import following, metric, running
from tests.parts import eventually, web_server
from tests.plants import event, workshop
from tests.topics import Topics, new_prefix

DUE = f"/Date({JANUARY_8_SECONDS}000)/"
SCHEDULE = [
    {"ScheduleLine": "1", "ScheduleLineOrderQuantity": "6.000", "RequestedDeliveryDate": DUE},
    {"ScheduleLine": "2", "ScheduleLineOrderQuantity": "0", "RequestedDeliveryDate": None},
]
ITEMS = [
    {
        "SalesOrderItem": "10",
        "Material": "stool",
        "RequestedQuantity": "6",
        "to_ScheduleLine": {"results": SCHEDULE},
    },
    {
        "SalesOrderItem": "20",
        "Material": "stool",
        "RequestedQuantity": "2",
        "to_ScheduleLine": {"results": []},
    },
    {"SalesOrderItem": "30", "Material": "stool", "RequestedQuantity": "9", "SalesDocumentRjcnReason": "70"},
]
ORDER = {"SalesOrder": "3016", "RequestedDeliveryDate": DUE, "to_Item": {"results": ITEMS}}
LINES = [("3016/10/1", "stool", 6, "2027-01-08"), ("3016/20", "stool", 2, "2027-01-08")]


@pytest.fixture
def server(monkeypatch):
    """Answers with the statuses in `script` first, and then with `order`."""
    monkeypatch.setattr(backlog, "FIRST_PAUSE_SECONDS", 0)
    http = SimpleNamespace(
        requests=[], script=[], order=ORDER, headers={}, broken="none", is_open=threading.Event()
    )
    http.is_open.set()

    def answer(request):
        http.requests.append((request.path, request.headers["authorization"]))
        http.is_open.wait()
        status = http.script.pop(0) if http.script else 500 if http.broken in request.path else 200
        order = http.order | {"SalesOrder": request.path.split("'")[1]}
        return status, http.headers | {"location": f"{http.url}/elsewhere"}, {"d": order}

    with web_server(answer) as http.url:
        yield http
        http.is_open.set()


@pytest.fixture
def sap(tmp_path, server):
    login = {"odata_url": f"{server.url}/api", "odata_username": "planner", "odata_password": "secret"}
    with ingesting(f"sqlite:///{tmp_path}/store.db", "sap", **login) as sap:
        yield sap


def notification(verb="Created", second=0, order="3016", **data):
    return {
        "specversion": "1.0",
        "id": str(uuid.uuid4()),
        "type": f"sap.s4.beh.salesorder.v1.SalesOrder.{verb}.v1",
        "source": "/default/sap.s4.beh/TEST",
        "time": f"2027-01-01T00:00:{second:02}Z",
        "data": {"SalesOrder": order} | data,
    }


def structured(value):
    return record("sap", value)


def binary(value):
    headers = {f"ce_{name}": text for name, text in value.items() if name != "data"}
    return record("sap", value["data"], headers=headers | {"ce_type": value["type"].replace(".", "/")})


def in_base64(value):
    data = value.pop("data")
    return record("sap", value | {"data_base64": base64.b64encode(json.dumps(data).encode()).decode()})


@pytest.mark.parametrize("mode", [structured, binary, in_base64])
def test_a_notification_is_fetched_and_a_deletion_cancels(sap, server, mode):
    assert sap(mode(notification())) == [LINES]
    path = "/api/A_SalesOrder('3016')?$expand=to_Item/to_ScheduleLine&$format=json"
    assert server.requests == [(path, "Basic cGxhbm5lcjpzZWNyZXQ=")]
    assert sap(mode(notification("Changed", 1)), mode(notification("Archived", 2))) == []
    assert sap(mode(notification("Deleted", 5))) == ["3016"]
    assert sap(mode(notification("Changed", 3))) == []
    assert (sap.feed.tally.unmapped, sap.reasons) == (1, [])


@pytest.mark.parametrize("verb", ["ItemCreated", "ItemChanged", "ItemDeleted", "ItmRjcnStsChgd"])
def test_an_items_event_refreshes_the_order(sap, server, verb):
    sap(structured(notification()))
    server.order = ORDER | {"to_Item": ITEMS[:1]}
    assert sap(structured(notification(verb, 1, SalesOrderItem="20"))) == [LINES[:1]]


def test_an_outage_is_waited_out(sap, server):
    server.script = [503, 502, 500, 429, 401, 504, 503]
    assert sap(structured(notification())) == [LINES]
    assert (len(server.requests), sap.reasons) == (8, [])


def test_retry_after_is_kept_by_every_replica(sap, server, tmp_path, monkeypatch):
    server.script, server.headers = [429], {"retry-after": "600"}
    sap.feed.take([structured(notification())])
    with pytest.raises(OutageError, match="429"):
        sap.feed.fetch_next()
    with ingesting(f"sqlite:///{tmp_path}/store.db", "sap", odata_url=server.url) as other:
        assert (sap.feed.fetch_next(), other.feed.fetch_next(), len(server.requests)) == (False, False, 1)
        later = time.time() + 601
        monkeypatch.setattr(time, "time", lambda: later)
        assert other() == [LINES]


def test_a_file_read_during_an_outage_is_finished_by_the_next_run(server, tmp_path, monkeypatch):
    monkeypatch.setattr(ingest, "PATIENCE_SECONDS", 0)
    settings = Settings(database_url=f"sqlite:///{tmp_path}/store.db", odata_url=server.url)
    (file := tmp_path / "feed.jsonl").write_text(json.dumps(notification()))
    server.script = [503]
    with pytest.raises(InputError, match="answered 503; nothing is lost"):
        ingest.ingest_file(settings, load_mapping("sap"), "north", file, None)
    file.write_text("\n")
    assert ingest.ingest_file(settings, load_mapping("sap"), "north", file, None)[0].events == 1


def test_an_order_that_always_fails_holds_up_no_other(sap, server):
    server.broken = "'bad"
    names = [*(f"bad{n}" for n in range(9)), "good"]
    sap.feed.take([structured(notification(order=name)) for name in names])
    for _ in names:
        with pytest.raises(OutageError):
            sap.feed.fetch_next()
    assert (sap.feed.tally.events, sap.reasons) == (1, [])


def test_an_order_is_fetched_once_for_a_batch_and_not_after_its_deletion(sap, server):
    gone = [notification(order="gone"), notification("Deleted", 1, order="gone")]
    assert sap(*map(structured, [notification(), notification("Changed", 1), *gone])) == [LINES]
    assert (len(server.requests), sap.reasons) == (1, [])


def test_an_order_that_is_not_found_is_kept_for_replay_without_its_customer(sap, server):
    server.script = [404]
    assert sap(in_base64(notification(SoldToParty="private"))) == []
    assert "answered 404" in sap.reasons[0]
    assert json.loads(sap.letters[0].value)["data"] == {"SalesOrder": "3016"}
    assert sap.replay() == [LINES]


def test_no_address_in_an_event_or_an_answer_is_followed(sap, server):
    elsewhere = f"{server.url}/elsewhere"
    sap(
        structured(
            notification(order="1')/../elsewhere?x=('", url=elsewhere)
            | {"source": elsewhere, "dataref": elsewhere}
        )
    )
    server.script = [302]
    sap(structured(notification()))
    server.order = ORDER | {"to_Item": {"results": ITEMS, "__next": elsewhere}}
    sap(structured(notification()))
    assert [path.split("?")[0] for path, _ in server.requests] == [
        "/api/A_SalesOrder('1%27%27%29%2F..%2Felsewhere%3Fx%3D%28%27%27')",
        *["/api/A_SalesOrder('3016')"] * 2,
    ]
    assert ["302" in sap.reasons[0], "never followed" in sap.reasons[1]] == [True, True]


def test_an_event_may_carry_its_order_and_a_resend_changes_nothing(tmp_path):
    with ingesting(f"sqlite:///{tmp_path}/store.db", "sap", {"fetch": ""}) as sap:
        first = structured(notification(**ORDER) | {"time": None})
        assert sap(first) == [LINES]
        assert sap(structured(notification(**ORDER | {"to_Item": ITEMS[:1]}) | {"time": None})) == [LINES[:1]]
        assert sap(first) == []


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("name: x\norder: {key: a, id: a, tabel: t}", "order.tabel"),
        ("name: x\ntime_zone: Mars", "time_zone"),
        ("[", "YAML"),
    ],
)
def test_a_bad_mapping_names_its_field(tmp_path, text, fault):
    (tmp_path / "mapping.yaml").write_text(text)
    with pytest.raises(InputError, match=fault):
        load_mapping(str(tmp_path / "mapping.yaml"))


@pytest.mark.xdist_group("kafka")
def test_polls_go_on_while_fetches_hang_and_the_erp_gets_its_promises_back(kafka, server, tmp_path):
    prefix, topics = new_prefix(), Topics(kafka)
    inward, outward = f"{prefix}-sap", f"{prefix}-answers"
    topics.create(inward, outward)
    mapping = load_mapping("sap").model_copy(update={"topics": [inward], "promises_topic": outward})
    settings = {"kafka_servers": kafka, "topic_prefix": prefix, "odata_url": server.url}
    with (
        running(f"sqlite:///{tmp_path}/store.db", ["order_acceptance"], **settings) as host,
        following(host.settings, mapping) as node,
    ):
        host.client.order_acceptance.Apply(event("north", set_plant=workshop()))
        server.is_open.clear()
        topics.send(inward, json.dumps(notification()))
        eventually(lambda: server.requests)
        topics.send(inward, *(json.dumps(notification("Changed", 1)) for _ in range(600)))
        eventually(lambda: metric(node, "orderloom_queued_events", service="ingest.sap") == 601)
        server.is_open.set()
        eventually(lambda: metric(node, "orderloom_queued_events", service="ingest.sap") == 0)
        eventually(lambda: len(list(topics.read(outward))) >= len(LINES))
    answers = [json.loads(each.value()) for each in topics.read(outward)]
    assert [(each["subject"], each["data"]["line"]["promised_date"]) for each in answers[:2]] == [
        (line_id, date) for line_id, _, _, date in LINES
    ]
