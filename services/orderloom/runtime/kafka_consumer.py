"""Reading from Kafka as a member of a group, and saying so when records or topics are not there."""

import contextlib
import time
from collections.abc import Iterator, Sequence
from typing import Any

from kafka import KafkaConsumer
from kafka.errors import (
    CommitFailedError,
    KafkaError,
    LogTruncationError,
    NoOffsetForPartitionError,
    OffsetOutOfRangeError,
    RebalanceInProgressError,
)

from orderloom.runtime import metrics
from orderloom.runtime.bus import MAX_RECORDS, Consumer
from orderloom.runtime.kafka_connection import TIMEOUT_SECONDS, connection_options, forbid_topic_creation
from orderloom.runtime.logs import log
from orderloom.runtime.records import Record
from orderloom.runtime.settings import Settings

# kafka-python discards a join that ends between two polls, so polls must be long beside the gaps.
POLL_SECONDS = 1
GATHERING_SECONDS = 0.05
"""The least time between two batches that are not full. Each costs a fetch, a transaction and a commit."""


class GroupConsumer(Consumer):
    def __init__(self, settings: Settings, service: str, group: str, topics: Sequence[str]) -> None:
        self._service = service
        self._topics = topics
        self._missing: set[str] = set()
        self._positions: dict[Any, int] = {}
        self._gathering_until = 0.0
        self._joining_until = time.monotonic() + 3 * settings.kafka_session_seconds
        self._consumer = KafkaConsumer(
            **connection_options(settings),
            group_id=group,
            group_instance_id=settings.kafka_instance_id,
            enable_auto_commit=False,
            auto_offset_reset="none",  # Any other would skip lost records in silence.
            isolation_level="read_committed",
            session_timeout_ms=int(settings.kafka_session_seconds * 1000),
            # Also the longest that a rebalance waits for a member that is gone: by default, five minutes.
            max_poll_interval_ms=int(settings.kafka_session_seconds * 2000),
            heartbeat_interval_ms=min(3000, int(settings.kafka_session_seconds * 200)),
            fetch_max_wait_ms=POLL_SECONDS * 1000,
        )
        forbid_topic_creation(self._consumer)
        self._consumer.subscribe(list(topics))
        for topic in topics:  # Without their metadata, the first join would assign no partitions.
            self._consumer.partitions_for_topic(topic)

    def has_joined(self) -> bool:
        """A group with more members than partitions leaves some with none for good."""
        return bool(self._consumer.assignment()) or time.monotonic() > self._joining_until

    def poll(self) -> list[Record]:
        time.sleep(max(0, self._gathering_until - time.monotonic()))
        batches = {}
        with self._finding_positions():
            batches = self._consumer.poll(timeout_ms=POLL_SECONDS * 1000, max_records=MAX_RECORDS)
        self._keep_rejoining()
        self._positions |= {partition: batch[-1].offset + 1 for partition, batch in batches.items() if batch}
        records = [_to_record(found) for batch in batches.values() for found in batch]
        if 0 < len(records) < MAX_RECORDS:
            self._gathering_until = time.monotonic() + GATHERING_SECONDS
        return records

    def commit(self) -> None:
        # After a rebalance the records come again, and the inbox drops them.
        with contextlib.suppress(CommitFailedError, RebalanceInProgressError):
            self._consumer.commit(timeout_ms=TIMEOUT_SECONDS * 1000)

    def lag(self) -> int:
        partitions = list(self._consumer.assignment())
        if not partitions:
            self._consumer.topics()  # Still shows whether the broker answers.
        self._note_missing_topics()
        partitions = [each for each in partitions if each.topic not in self._missing]
        if not partitions:
            return 0
        ends = self._consumer.end_offsets(partitions, timeout_ms=TIMEOUT_SECONDS * 1000)
        lag = 0
        with self._finding_positions():
            for each in ends.keys() & self._consumer.assignment():
                if self._positions.get(each) != ends[each]:  # Asking costs a look at every partition.
                    self._positions[each] = self._consumer.position(each, timeout_ms=1000) or 0
                lag += max(0, ends[each] - self._positions[each])
        return lag

    def close(self) -> None:
        with contextlib.suppress(KafkaError):
            self._consumer.close(autocommit=False, timeout_ms=2000)

    @contextlib.contextmanager
    def _finding_positions(self) -> Iterator[None]:
        """Where the group's position is unknown or gone, go on from the oldest record that may be unread."""
        try:
            yield
        except NoOffsetForPartitionError as error:
            self._consumer.seek_to_beginning(*error.args[0])
        except OffsetOutOfRangeError as error:
            self._report_gap(error.args[0], "they expired unread, or the topic was made anew")
            self._consumer.seek_to_beginning(*error.args[0])
        except LogTruncationError as error:
            self._report_gap(error.divergent_offsets, "the broker dropped the end of its log")
            for partition, divergence in error.divergent_offsets.items():
                if divergence:
                    self._consumer.seek(partition, divergence.offset)
                else:
                    self._consumer.seek_to_beginning(partition)

    def _keep_rejoining(self) -> None:
        """kafka-python 3.0 forgets a rejoin for new partitions that outlasts a poll, and reads no more."""
        coordinator = self._consumer._coordinator
        if coordinator.rejoining:
            coordinator.request_rejoin()

    def _report_gap(self, partitions: Any, cause: str) -> None:
        for each in partitions:
            metrics.offset_resets.labels(self._service).inc()
            log.error(
                "offset out of range",
                service=self._service,
                topic=each.topic,
                partition=each.partition,
                reason=f"records may be lost: {cause}",
            )

    def _note_missing_topics(self) -> None:
        """Asking for an unknown topic also renews the metadata, so it is read as soon as it is there."""
        missing = {topic for topic in self._topics if not self._consumer.partitions_for_topic(topic)}
        for topic in sorted(missing - self._missing):
            reason = "it does not exist, or this user may not read it"
            log.error("topic missing", service=self._service, topic=topic, reason=reason)
        self._missing = missing
        metrics.missing_topics.labels(self._service).set(len(missing))


def _to_record(found: Any) -> Record:
    headers = {name: (value or b"").decode(errors="replace") for name, value in found.headers}
    sent_at = found.timestamp / 1000 if (found.timestamp or 0) > 0 else None
    return Record(found.topic, found.key or b"", found.value or b"", headers, sent_at)
