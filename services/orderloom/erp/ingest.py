"""`orderloom ingest`: following an ERP's topics, or reading a file of its records."""

import contextlib
import dataclasses
import json
import time
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from kafka.errors import KafkaError

from orderloom.erp.feed import Feed, Tally
from orderloom.erp.mapping import Mapping
from orderloom.erp.promises import changed_promises
from orderloom.erp.redaction import ORIGIN_HEADER
from orderloom.files.text import read_text
from orderloom.runtime import upkeep
from orderloom.runtime.bus import MAX_RECORDS
from orderloom.runtime.inbox import decode, inbox_bell
from orderloom.runtime.intake import Intake
from orderloom.runtime.kafka_bus import open_bus
from orderloom.runtime.logs import log
from orderloom.runtime.node import Node
from orderloom.runtime.records import PROMISES, Record
from orderloom.runtime.settings import Settings
from orderloom.runtime.store import open_store
from orderloom.runtime.web import OutageError
from orderloom.solving.errors import InputError
from orderloom.v1.pipeline_pb2 import OrderBook

REPLAY_SECONDS = 1.0
PATIENCE_SECONDS = 20
"""How long the reading of a file waits for the OData service."""


class IngestNode(Node):
    def __init__(self, settings: Settings, mapping: Mapping, plant: str) -> None:
        if not (settings.kafka_servers and mapping.topics):
            raise InputError.at("FILE", "give a file, or else --kafka and a mapping with topics")
        super().__init__(settings)
        self._mapping = mapping
        self._plant = plant
        self.feed = Feed(self.bus, mapping, plant, _log_omissions)
        topics = [*mapping.topics, *([self.bus.topic(PROMISES)] if mapping.promises_topic else [])]
        self.intakes[self.feed.service] = Intake(self.bus, self.feed.service, topics, self._take)

    def start(self) -> None:
        super().start()
        self.work.start("replays", self.feed.take_replays, REPLAY_SECONDS)
        if self._mapping.fetch:
            bell = self.store.bells[inbox_bell(self.feed.service)]
            self.work.start("fetches", self.feed.fetch_next, REPLAY_SECONDS, bell)
            self.chores.start("leases", self.feed.backlog.leases.renew, self.settings.lease_seconds / 4)

    def _take(self, records: Sequence[Record]) -> None:
        self.feed.take([record for record in records if record.topic != self.bus.topic(PROMISES)])
        for record in records:
            if record.topic == self.bus.topic(PROMISES) and record.key == self._plant.encode():
                with contextlib.suppress(InputError):  # Aggregate scheduling reads it too, and reports it.
                    book, traceparent = decode(record, OrderBook), record.headers.get("traceparent")
                    self.bus.publish(list(changed_promises(book, self._mapping.promises_topic, traceparent)))


def _log_omissions(omissions: dict[str, list[str]]) -> None:
    for order, reasons in omissions.items():
        if reasons:
            log.info("left out", order=order, reasons=Counter(reasons))


def ingest_file(
    settings: Settings, mapping: Mapping, plant: str, path: Path, encoding: str | None
) -> tuple[Tally, Counter[str]]:
    """What became of the records, and how many orders and lines were left out for each reason."""
    lines = enumerate(read_text(path, encoding).split("\n"), 1)
    records = [_marked(_record(line), f"line {number}") for number, line in lines if line.strip()]
    omissions: dict[str, list[str]] = {}
    with (
        contextlib.closing(open_store(settings)) as store,
        contextlib.closing(open_bus(settings, store)) as bus,
    ):
        feed = Feed(bus, mapping, plant, omissions.update)
        try:
            try:
                while feed.take_replays():
                    pass
                for first in range(0, len(records), MAX_RECORDS):
                    feed.take(records[first : first + MAX_RECORDS])
                catch_up(feed)
            finally:
                while bus.relay(feed.service):
                    pass
        except OutageError as error:
            raise InputError.at("", f"{error}; nothing is lost, so run again") from None
        except KafkaError as error:
            raise InputError.at(
                "--kafka", f"does not answer ({error}); the events are stored, so run again"
            ) from None
        upkeep.expire(bus, feed.service)
    return feed.tally, Counter(reason for reasons in omissions.values() for reason in reasons)


def catch_up(feed: Feed) -> None:
    """Fetch all that waits. Raises OutageError once nothing has gone through for too long."""
    outage, progress_at = OutageError("the OData service has asked for a pause"), time.monotonic()
    while not feed.backlog.is_empty():
        try:
            if feed.fetch_next():
                progress_at = time.monotonic()
                continue
        except OutageError as error:
            outage = error
        if time.monotonic() > progress_at + PATIENCE_SECONDS:
            raise outage
        time.sleep(0.1)


def _marked(record: Record, origin: str) -> Record:
    return dataclasses.replace(record, headers=record.headers | {ORIGIN_HEADER: origin})


def _record(line: str) -> Record:
    """A line is a value, or a whole record with `topic`, `key`, `headers` and `value` or `payload`."""
    with contextlib.suppress(ValueError, RecursionError, TypeError):
        whole = json.loads(line)
        if isinstance(whole, dict) and "topic" in whole and whole.keys() & {"value", "payload"}:
            pairs = whole.get("headers") or {}
            if isinstance(pairs, list):  # As kcat writes them: names and values in turn.
                pairs = dict(zip(pairs[::2], pairs[1::2], strict=True))
            headers = {_bytes(name).decode(): _bytes(value).decode() for name, value in dict(pairs).items()}
            value = whole.get("value", whole.get("payload"))
            return Record(_bytes(whole["topic"]).decode(), _bytes(whole.get("key")), _bytes(value), headers)
    return Record("", b"", line.encode(errors="replace"), {})


def _bytes(value: Any) -> bytes:
    return b"" if value is None else (value if isinstance(value, str) else json.dumps(value)).encode()
