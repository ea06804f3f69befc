"""Records as Debezium and SAP send them, and what ingesting them publishes."""

import base64
import contextlib
import json

from sqlalchemy import delete, select

from orderloom.erp.feed import Feed
from orderloom.erp.ingest import catch_up
from orderloom.erp.mapping import load_mapping
from orderloom.runtime import dead_letters
from orderloom.runtime.bus import LocalBus
from orderloom.runtime.records import Record
from orderloom.runtime.settings import Settings
from orderloom.runtime.store import open_store
from orderloom.runtime.tables import outbox
from orderloom.v1.events_pb2 import ErpEvent

JANUARY_8_DAYS = 20826
JANUARY_8_SECONDS = JANUARY_8_DAYS * 86400


def encoded(unscaled):
    return base64.b64encode(unscaled.to_bytes(unscaled.bit_length() // 8 + 1, signed=True)).decode()


def record(topic, value, key=None, headers=None):
    return Record(
        topic,
        json.dumps(key).encode() if key else b"",
        json.dumps(value).encode() if value else b"",
        headers or {},
    )


def change(table, op, row, /, **source):
    before, after = (row, None) if op == "d" else (None, row)
    return {"before": before, "after": after, "op": op, "ts_ms": 1, "source": {"table": table} | source}


def odoo_header(lsn, op="c", time=None, **fields):
    row = {"id": 7, "name": "S00007", "state": "sale", "commitment_date": None, "partner_id": "private"}
    row["date_order"] = (JANUARY_8_SECONDS + 23 * 3600) * 10**6
    return record(
        "odoo.public.sale_order",
        change("sale_order", op, {"id": 7} if op == "d" else row | fields, lsn=lsn, ts_ms=time),
    )


def odoo_line(lsn, op="c", number=1, units=5, time=None, **fields):
    row = {"id": number, "order_id": 7, "product_id": 42, "display_type": None}
    row["product_uom_qty"] = {"scale": 2, "value": encoded(round(units * 100))}
    value = change("sale_order_line", op, {"id": number} if op == "d" else row | fields, lsn=lsn, ts_ms=time)
    return record("odoo.public.sale_order_line", value)


class Ingester:
    def __init__(self, bus, mapping):
        self.bus, self.omissions = bus, {}
        self.feed = Feed(bus, mapping, "north", self.omissions.update)

    def __call__(self, *records):
        """The events that a batch publishes: a cancelled id, or an order's lines."""
        self.feed.take(records)
        return self.published()

    def published(self):
        catch_up(self.feed)
        with self.bus.store.transaction() as connection:
            rows = connection.execute(select(outbox).filter_by(topic="orderloom.erp").order_by("id")).all()
            connection.execute(delete(outbox))
        self.events = [ErpEvent.FromString(row.value) for row in rows]
        return [
            event.cancel_order
            or [(x.id, x.product, x.quantity, x.requested_date) for x in event.place_order.lines]
            for event in self.events
        ]

    @property
    def letters(self):
        return list(dead_letters.list_letters(self.bus.store).values())

    @property
    def reasons(self):
        return [letter.reason for letter in self.letters]

    def replay(self):
        for number, letter in dead_letters.list_letters(self.bus.store).items():
            dead_letters.replay(self.bus, number, letter)
        self.feed.take_replays()
        return self.published()


@contextlib.contextmanager
def ingesting(database_url, name, changes=None, **settings):
    settings = Settings(database_url=database_url, **settings)
    with contextlib.closing(open_store(settings)) as store:
        yield Ingester(LocalBus(settings, store), load_mapping(name).model_copy(update=changes))
