"""Avro when things go wrong, against a registry that can be told to fail. test_connect.py has a real one."""

import io
import json
from decimal import Decimal
from types import SimpleNamespace

import fastavro
import pytest

from orderloom.runtime.records import Record
from orderloom.runtime.web import OutageError
from tests.erp.feeds import ingesting, odoo_header
from tests.parts import web_server

QUANTITY = {"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2}
COLUMNS = {"id": "int", "order_id": ["null", "int"], "product_id": "int", "name": "string"}
COLUMNS["product_uom_qty"] = QUANTITY
SCHEMA = {"type": "record", "name": "Line", "fields": [{"name": k, "type": v} for k, v in COLUMNS.items()]}
LINES = [("S00007/1", "42", 1200, "2027-01-08")]


def avro_line(schema_id=1, order_id=7, spoil=bytes):
    body = io.BytesIO()
    row = {"id": 1, "order_id": order_id, "product_id": 42, "name": "private"}
    fastavro.schemaless_writer(body, SCHEMA, row | {"product_uom_qty": Decimal("1200.00")})
    return Record(
        "odoo.public.sale_order_line", b"", b"\0" + schema_id.to_bytes(4) + spoil(body.getvalue()), {}
    )


@pytest.fixture
def registry():
    state = SimpleNamespace(is_down=False, logins=[], schemas={"/schemas/ids/1": SCHEMA})

    def answer(request):
        state.logins.append(request.headers["authorization"])
        if state.is_down or request.path not in state.schemas:
            return 503 if state.is_down else 404, {}, {}
        return 200, {}, {"schema": json.dumps(state.schemas[request.path])}

    with web_server(answer) as state.url:
        yield state


@pytest.fixture
def odoo(registry, tmp_path):
    login = {"schema_registry_username": "planner", "schema_registry_password": "secret"}
    with ingesting(
        f"sqlite:///{tmp_path}/store.db", "odoo", schema_registry_url=registry.url, **login
    ) as ingest:
        ingest(odoo_header(1))
        yield ingest


def test_the_feed_waits_for_the_registry_and_asks_once(odoo, registry):
    registry.is_down = True
    with pytest.raises(OutageError, match="the schema registry answered 503"):
        odoo(avro_line())
    registry.is_down = False
    assert (odoo(avro_line(), avro_line()), odoo.reasons) == ([LINES], [])
    assert registry.logins == ["Basic cGxhbm5lcjpzZWNyZXQ="] * 2


def test_a_record_of_an_unknown_schema_is_kept_until_the_registry_has_it(odoo, registry):
    assert odoo(avro_line(2)) == []
    assert "the registry has no Avro schema 2" in odoo.reasons[0]
    registry.schemas["/schemas/ids/2"] = SCHEMA
    assert odoo.replay() == [LINES]


@pytest.mark.parametrize(
    "spoil", [lambda body: body[:-1], lambda body: body + b"\0", lambda body: b"\2\x08" + body, lambda _: b""]
)
def test_damaged_avro_goes_to_dead_letters(odoo, spoil):
    assert odoo(avro_line(spoil=spoil), avro_line()) == [LINES]
    assert odoo.reasons == ["value: is not Avro of the registry's schema 1"]


def test_a_dead_letter_keeps_the_mapped_fields_of_avro_as_json(odoo):
    odoo(avro_line(order_id=None))
    kept = {"id": 1, "order_id": None, "product_id": 42, "product_uom_qty": 1200}
    assert json.loads(odoo.letters[0].value) == kept
