"""The bus on Kafka. It needs no transactions: the outbox and the inbox make delivery exact."""

import contextlib
import threading
import time
from collections.abc import Sequence
from typing import Any

from kafka import KafkaAdminClient, KafkaProducer
from kafka.errors import KafkaError, MessageSizeTooLargeError, RecordListTooLargeError
from sqlalchemy import delete, func, select, tuple_

from orderloom.runtime import kafka_topics
from orderloom.runtime.bus import Bus, Consumer, LocalBus
from orderloom.runtime.kafka_connection import TIMEOUT_SECONDS, connection_options, forbid_topic_creation
from orderloom.runtime.kafka_consumer import GroupConsumer
from orderloom.runtime.logs import log
from orderloom.runtime.records import TOPICS, Record
from orderloom.runtime.settings import Settings
from orderloom.runtime.store import Store
from orderloom.runtime.tables import outbox

RECORDS_PER_RELAY = 100
HOLD_SECONDS = 10
TOO_LARGE = (MessageSizeTooLargeError, RecordListTooLargeError)


def open_bus(settings: Settings, store: Store) -> Bus:
    return KafkaBus(settings, store) if settings.kafka_servers else LocalBus(settings, store)


class KafkaBus(Bus):
    """Connects on first use and anew after a failure, so a service can start before its broker."""

    def __init__(self, settings: Settings, store: Store) -> None:
        super().__init__(settings, store)
        self._producer: KafkaProducer | None = None
        self._lock = threading.Lock()
        self._topics_lock = threading.Lock()
        self._has_warned = False
        self._held_until: dict[tuple[str, bytes], float] = {}

    def create_topics(self) -> None:
        """Create our own topics where they are missing and that is wanted, and look them over once."""
        topics = [self.topic(name) for name in TOPICS]
        with self._topics_lock, KafkaAdminClient(**connection_options(self.settings)) as admin:
            if self.settings.kafka_create_topics:
                kafka_topics.create_missing(admin, self.settings, topics)
            if not self._has_warned:
                kafka_topics.warn_of_risks(admin, self.settings, topics)
                self._has_warned = True

    def publish(self, records: Sequence[Record]) -> None:
        with self._lock:
            producer = self._producer = self._producer or self._new_producer()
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

    def consumer(self, service: str, topics: Sequence[str]) -> Consumer:
        self.create_topics()
        return GroupConsumer(self.settings, service, self.topic(service.replace("_", "-")), topics)

    def relay(self, service: str) -> bool:
        """A record that its topic finds too large stays in the outbox, and holds up only its own plant."""
        waiting = select(outbox).where(outbox.c.service == service)
        if held := self._held():
            waiting = waiting.where(tuple_(outbox.c.topic, outbox.c.key).not_in(held))
        # Two replicas may send the same rows. Each sends them in order, and readers drop the repeats.
        if rows := self.store.read(waiting.order_by(outbox.c.id).limit(RECORDS_PER_RELAY)):
            try:
                self._deliver(rows)
            except TOO_LARGE:
                self._deliver_singly(rows)
        return bool(rows)

    def oldest_undelivered(self, service: str) -> float | None:
        return self.store.read(select(func.min(outbox.c.created_at)).where(outbox.c.service == service))[0][0]

    def expire(self) -> None:
        """Rows are deleted as soon as they are sent."""

    def close(self) -> None:
        producer, self._producer = self._producer, None
        if producer:
            with contextlib.suppress(KafkaError):
                producer.close(timeout=1)

    def _deliver(self, rows: Sequence[Any]) -> None:
        self.publish([Record(row.topic, row.key, row.value, row.headers) for row in rows])
        with self.store.transaction() as connection:
            connection.execute(delete(outbox).where(outbox.c.id.in_([row.id for row in rows])))

    def _deliver_singly(self, rows: Sequence[Any]) -> None:
        refused = set()
        for row in rows:
            if (row.topic, row.key) not in refused:
                try:
                    self._deliver([row])
                except TOO_LARGE:
                    refused.add((row.topic, row.key))
                    plant, reason = row.key.decode(errors="replace"), "raise the topic's max.message.bytes"
                    log.error("message too large", topic=row.topic, plant=plant, reason=reason)
        self._held_until |= dict.fromkeys(refused, time.monotonic() + HOLD_SECONDS)

    def _held(self) -> list[tuple[str, bytes]]:
        return [place for place, until in dict(self._held_until).items() if until > time.monotonic()]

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
