"""The bus on Kafka. It needs no transactions: the outbox and the inbox make delivery exact."""

import contextlib
import itertools
import math
import threading
import time
from collections.abc import Sequence
from typing import Any

from kafka import KafkaAdminClient, KafkaProducer
from kafka.errors import KafkaError, MessageSizeTooLargeError, RecordListTooLargeError
from sqlalchemy import Connection, delete, func, select, tuple_

from orderloom.runtime import kafka_topics
from orderloom.runtime.bus import Bus, Consumer, LocalBus
from orderloom.runtime.kafka_connection import TIMEOUT_SECONDS, connection_options, forbid_topic_creation
from orderloom.runtime.kafka_consumer import GATHERING_SECONDS, GroupConsumer
from orderloom.runtime.logs import log
from orderloom.runtime.parts import PART_BYTES, in_parts
from orderloom.runtime.records import ERP, PARTS, PROMISE_UPDATES, TOPICS, Record
from orderloom.runtime.settings import Settings
from orderloom.runtime.store import Store
from orderloom.runtime.tables import outbox

RECORDS_PER_RELAY = 500
HOLD_SECONDS = 10
# A topic's limit may be raised, so a size that it has refused is tried again after this long.
REFUSAL_SECONDS = 300
TOO_LARGE = (MessageSizeTooLargeError, RecordListTooLargeError)


class _NoTopicError(KafkaError):
    """A topic of ours does not exist, or is hidden from this user."""


def open_bus(settings: Settings, store: Store) -> Bus:
    return KafkaBus(settings, store) if settings.kafka_servers else LocalBus(settings, store)


class KafkaBus(Bus):
    """Connects on first use and anew after a failure, so a service can start before its broker."""

    def __init__(self, settings: Settings, store: Store) -> None:
        super().__init__(settings, store)
        self._producer: KafkaProducer | None = None
        self._lock = threading.Lock()
        self._topics_lock = threading.Lock()
        self._relay_lock = threading.Lock()
        self._has_warned = False
        self._gathering_until: dict[str, float] = {}
        self._held_until: dict[tuple[str, bytes], float] = {}
        self._refusals: dict[str, tuple[int, float]] = {}
        """By topic, the size of a record that was too large, and until when that is remembered."""
        self._missing: set[str] = set()
        self._looked_at = -math.inf

    def create_topics(self) -> None:
        """Create our own topics where they are missing and that is wanted, and look them over once."""
        topics = [self.topic(name) for name in TOPICS]
        with self._topics_lock, KafkaAdminClient(**connection_options(self.settings)) as admin:
            if self.settings.kafka_create_topics:
                missing = kafka_topics.create_missing(admin, self.settings, topics)
            else:
                missing = set(topics) - set(admin.list_topics())
            if not self._has_warned:
                kafka_topics.warn_of_risks(admin, self.settings, topics)
                self._has_warned = True
            if (updates := self.topic(PROMISE_UPDATES)) in missing - self._missing:
                log.error("topic missing", topic=updates, reason="its messages wait in the outbox")
            self._missing, self._looked_at = missing, time.monotonic()

    def reserve(self, connection: Connection) -> None:
        """The relay keeps no cursor, so rows may become visible in any order."""

    def publish(self, records: Sequence[Record]) -> None:
        """One of our own messages that its topic finds too large goes in parts."""
        for is_large, run in itertools.groupby(records, self._may_need_parts):
            if not is_large:
                self._send(list(run))
                continue
            for record in run:
                if not self._sends_whole(record):
                    self._send(list(in_parts(record, self._topic_for_parts(record))))

    def consumer(self, service: str, topics: Sequence[str]) -> Consumer:
        self.create_topics()
        return GroupConsumer(self.settings, service, self.topic(service.replace("_", "-")), topics)

    def relay(self, service: str) -> bool:
        """A record that cannot be sent stays in the outbox, and holds up only its own topic and key."""
        time.sleep(max(0, self._gathering_until.get(service, 0) - time.monotonic()))
        if not self.store.read(self._sendable(service, outbox.c.id).limit(1)):
            return False
        # If two replicas sent at once, the slower could put an old record after a new one with the same key.
        with self._relay_lock, self.store.sole_turn(f"relay of {service}") as connection:
            if connection is None:
                return False
            rows = connection.execute(self._sendable(service, outbox).limit(RECORDS_PER_RELAY)).all()
            if len(rows) < RECORDS_PER_RELAY:
                self._gathering_until[service] = time.monotonic() + GATHERING_SECONDS
            try:
                self._deliver(connection, rows)
            except (*TOO_LARGE, _NoTopicError):
                self._deliver_singly(connection, rows)
        return True

    def oldest_undelivered(self, service: str) -> float | None:
        return self.store.read(select(func.min(outbox.c.created_at)).where(outbox.c.service == service))[0][0]

    def expire(self) -> None:
        """Rows are deleted as soon as they are sent."""

    def close(self) -> None:
        producer, self._producer = self._producer, None
        if producer:
            with contextlib.suppress(KafkaError):
                producer.close(timeout=1)

    def _send(self, records: Sequence[Record]) -> None:
        with self._lock:
            producer = self._producer = self._producer or self._new_producer()
            if absent := {record.topic for record in records} & self._missing_later_topics():
                raise _NoTopicError(f"create the topic {min(absent)}")
            sent = []
            try:
                for record in records:
                    headers = [(name, value.encode()) for name, value in record.headers.items()]
                    sent.append(producer.send(record.topic, record.value, record.key, headers))
                producer.flush(TIMEOUT_SECONDS)
                for future in sent:
                    future.get(TIMEOUT_SECONDS)
            except KafkaError as error:
                # One refusal ends the producer, and with it the later sends. The first is the cause.
                cause = next((future.exception for future in sent if future.failed()), error)
                self.close()
                raise cause from None

    def _may_need_parts(self, record: Record) -> bool:
        return len(record.value) > PART_BYTES and record.topic in map(self.topic, TOPICS)

    def _sends_whole(self, record: Record) -> bool:
        size, until = self._refusals.get(record.topic, (0, -math.inf))
        if len(record.value) >= (size if time.monotonic() < until else self.settings.max_message_bytes):
            return False
        try:
            self._send([record])
        except TOO_LARGE:
            self._refusals[record.topic] = len(record.value), time.monotonic() + REFUSAL_SECONDS
            return False
        return True

    def _topic_for_parts(self, record: Record) -> str:
        """An event stays on its topic, as it must keep its place among the plant's other events."""
        return record.topic if record.topic == self.topic(ERP) else self.topic(PARTS)

    def _missing_later_topics(self) -> set[str]:
        """Operators who create the topics may upgrade before they know of these. The others must go on."""
        later = {self.topic(PROMISE_UPDATES), self.topic(PARTS)}
        if later & self._missing and time.monotonic() > self._looked_at + HOLD_SECONDS:
            self.create_topics()
        return later & self._missing

    def _sendable(self, service: str, columns: Any) -> Any:
        waiting = select(columns).where(outbox.c.service == service).order_by(outbox.c.id)
        if held := [place for place, until in dict(self._held_until).items() if until > time.monotonic()]:
            waiting = waiting.where(tuple_(outbox.c.topic, outbox.c.key).not_in(held))
        if missing := self._missing_later_topics():
            waiting = waiting.where(outbox.c.topic.not_in(missing))
        return waiting

    def _deliver(self, connection: Connection, rows: Sequence[Any]) -> None:
        self.publish([Record(row.topic, row.key, row.value, row.headers) for row in rows])
        connection.execute(delete(outbox).where(outbox.c.id.in_([row.id for row in rows])))

    def _deliver_singly(self, connection: Connection, rows: Sequence[Any]) -> None:
        refused = set()
        for row in rows:
            if (row.topic, row.key) not in refused and row.topic not in self._missing_later_topics():
                try:
                    self._deliver(connection, [row])
                except (*TOO_LARGE, _NoTopicError) as error:
                    refused.add((row.topic, row.key))
                    reason = "raise max.message.bytes" if isinstance(error, TOO_LARGE) else error.args[0]
                    key = row.key.decode(errors="replace")
                    log.error("message too large", topic=row.topic, plant=key, reason=reason)
        self._held_until |= dict.fromkeys(refused, time.monotonic() + HOLD_SECONDS)

    def _new_producer(self) -> KafkaProducer:
        self.create_topics()
        producer = KafkaProducer(
            **connection_options(self.settings),
            acks="all",
            max_block_ms=TIMEOUT_SECONDS * 1000,
            max_request_size=self.settings.max_message_bytes,
        )
        if not self.settings.kafka_create_topics:
            forbid_topic_creation(producer)
        return producer
