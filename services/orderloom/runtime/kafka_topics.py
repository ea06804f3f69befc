"""Creating orderloom's topics, and warning of settings under which they could lose or refuse a write."""

import contextlib
from collections.abc import Collection, Iterator

from kafka import KafkaAdminClient
from kafka.admin import ConfigResource, ConfigResourceType
from kafka.errors import TopicAlreadyExistsError, TopicAuthorizationFailedError

from orderloom.runtime.logs import log
from orderloom.runtime.records import PROMISE_UPDATES
from orderloom.runtime.settings import Settings

BROKERS_DEFAULT = -1
LEAST_LIMIT_BYTES = 1_000_000


def create_missing(admin: KafkaAdminClient, settings: Settings, topics: Collection[str]) -> set[str]:
    """Returns those that this user may not create."""
    forbidden = set()
    configs = {"max.message.bytes": str(settings.max_message_bytes)}
    if settings.kafka_min_insync_replicas:
        configs["min.insync.replicas"] = str(settings.kafka_min_insync_replicas)
    for topic in sorted(set(topics) - set(admin.list_topics())):
        is_compacted = topic == f"{settings.topic_prefix}.{PROMISE_UPDATES}"
        layout = {
            "num_partitions": settings.kafka_partitions,
            "replication_factor": settings.kafka_replication_factor or BROKERS_DEFAULT,
            "configs": configs | ({"cleanup.policy": "compact"} if is_compacted else {}),
        }
        try:
            with contextlib.suppress(TopicAlreadyExistsError):  # Another replica was quicker.
                admin.create_topics({topic: layout}, wait_for_metadata=True)
        except TopicAuthorizationFailedError:
            # It may well exist, hidden from a service that has no use for it.
            log.info("may not create a topic", topic=topic)
            forbidden.add(topic)
    return forbidden


def warn_of_risks(admin: KafkaAdminClient, settings: Settings, topics: Collection[str]) -> None:
    if not (visible := sorted(set(topics) & set(admin.list_topics()))):
        return
    resources = [ConfigResource(ConfigResourceType.TOPIC, topic) for topic in visible]
    configs = admin.describe_configs(resources, config_filter="all")["topic"]
    for topic in admin.describe_topics(visible):
        num_copies = min((len(each["replica_nodes"]) for each in topic["partitions"]), default=0)
        config = {name: entry["value"] for name, entry in configs[topic["name"]].items()}
        for risk in _risks(num_copies, config):
            log.warning("topic at risk", topic=topic["name"], reason=risk)


def _risks(num_copies: int, config: dict[str, str]) -> Iterator[str]:
    losing = "an acknowledged write can be lost"
    if num_copies == 1:
        yield f"{losing}: the topic has one copy"
    elif config.get("min.insync.replicas") == "1":
        yield f"{losing}: min.insync.replicas is 1"
    elif config.get("unclean.leader.election.enable") == "true":
        yield f"{losing}: unclean.leader.election.enable is true"
    if not config:
        yield "its settings cannot be checked without the right DescribeConfigs"
    elif (limit := config.get("max.message.bytes")) and int(limit) < LEAST_LIMIT_BYTES:
        yield f"a message can be refused: max.message.bytes is {limit}, under {LEAST_LIMIT_BYTES}"
