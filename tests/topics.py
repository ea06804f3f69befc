"""Kafka as a client other than our own sees it: librdkafka."""

import contextlib
import uuid

import confluent_kafka
from confluent_kafka.admin import AdminClient, AlterConfigOpType, ConfigEntry, ConfigResource, NewTopic

from tests.parts import eventually


def new_prefix():
    return f"test-{uuid.uuid4().hex[:12]}"


class Topics:
    def __init__(self, address):
        self._options = {"bootstrap.servers": address, "log_level": 0}
        self.admin = AdminClient(self._options)

    def create(self, *names, config=None):
        new = [NewTopic(name, 1, config=config or {}) for name in names]
        done(self.admin.create_topics(new))
        eventually(lambda: set(names) <= self.names())

    def delete(self, *names):
        done(self.admin.delete_topics(list(names)))
        eventually(lambda: not set(names) & self.names())

    def configure(self, topic, name, value):
        change = ConfigEntry(name, str(value), incremental_operation=AlterConfigOpType.SET)
        done(
            self.admin.incremental_alter_configs(
                [ConfigResource("topic", topic, incremental_configs=[change])]
            )
        )

    def names(self):
        return set(self.admin.list_topics(timeout=30).topics)

    def producer(self, **options):
        return confluent_kafka.Producer(self._options | {"enable.idempotence": True} | options)

    def send(self, topic, *values, key=None, **options):
        producer = self.producer(**options)
        for value in values:
            producer.produce(topic, value, key)
        assert producer.flush(60) == 0

    @contextlib.contextmanager
    def reader(self, topic):
        """A consumer at the start of every partition, which also reports their ends."""
        options = {"group.id": "audit", "enable.auto.commit": False, "enable.partition.eof": True}
        with contextlib.closing(
            confluent_kafka.Consumer(self._options | options | {"fetch.wait.max.ms": 50})
        ) as reader:
            partitions = eventually(lambda: reader.list_topics(timeout=30).topics.get(topic)).partitions
            start = confluent_kafka.OFFSET_BEGINNING
            reader.assign([confluent_kafka.TopicPartition(topic, each, start) for each in partitions])
            yield reader

    def read(self, topic):
        """All that a topic holds now."""
        with self.reader(topic) as reader:
            ended = set()
            while len(ended) < len(reader.assignment()):
                (found,) = eventually(lambda: reader.consume(1, 1))
                if not found.error():
                    yield found
                elif found.error().code() == confluent_kafka.KafkaError._PARTITION_EOF:
                    ended.add(found.partition())


def done(futures):
    return [future.result() for future in futures.values()]
