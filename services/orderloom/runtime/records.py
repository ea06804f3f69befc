"""Messages as they travel: protobuf values, plant ids as keys, and CloudEvents headers."""

import datetime
import re
import secrets
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from urllib.parse import quote

ERP = "erp"
PROMISES = "promises"
PLANS = "plans"
SUPPLIES = "supplies"
SCHEDULES = "schedules"
DEAD_LETTERS = "dead-letters"
PROMISE_UPDATES = "promise-updates"
PARTS = "parts"
RESULTS = (PROMISES, PLANS, SUPPLIES, SCHEDULES)
TOPICS = (ERP, *RESULTS, DEAD_LETTERS, PROMISE_UPDATES, PARTS)

_TRACEPARENT = re.compile(r"00-(?!0{32})([0-9a-f]{32})-[0-9a-f]{16}-([0-9a-f]{2})")


@dataclass(frozen=True)
class Record:
    topic: str
    """The full name, prefix included."""
    key: bytes
    value: bytes
    headers: dict[str, str]
    sent_at: float | None = field(default=None, compare=False)
    """When it reached the bus, if it comes from there."""


class Whole(NamedTuple):
    """A message that has `id` and `plant`, serialised, so that the server can pass it on unparsed."""

    id: str
    plant: str
    version: int
    type_name: str
    value: bytes

    @classmethod
    def of(cls, message: Any) -> "Whole":
        version, type_name = getattr(message, "version", 0), message.DESCRIPTOR.full_name
        return cls(message.id, message.plant, version, type_name, message.SerializeToString())

    def record(self, topic: str, source: str, traceparent: str | None) -> Record:
        headers = cloud_event(self.id, self.type_name, f"/orderloom/{source}", traceparent)
        return Record(topic, self.plant.encode(), self.value, headers)


def to_record(topic: str, message: Any, source: str, traceparent: str | None = None) -> Record:
    return Whole.of(message).record(topic, source, traceparent)


def cloud_event(event_id: str, event_type: str, source: str, traceparent: str | None) -> dict[str, str]:
    """Headers in the binary mode of the CloudEvents Kafka binding."""
    return {
        "ce_specversion": "1.0",
        "ce_id": event_id,
        "ce_source": source,
        "ce_type": event_type,
        "ce_time": datetime.datetime.now(datetime.UTC).isoformat(),
        "content-type": "application/protobuf",
        "traceparent": continued(traceparent),
    }


def line_key(plant: str, line: str) -> bytes:
    return f"{quote(plant, safe='')}/{quote(line, safe='')}".encode()


def continued(traceparent: str | None) -> str:
    """A new span in the same W3C trace, or in a new trace if there is no valid one."""
    match = _TRACEPARENT.fullmatch(traceparent or "")
    trace, flags = match.groups() if match else (secrets.token_hex(16), "01")
    return f"00-{trace}-{secrets.token_hex(8)}-{flags}"


def trace_id(traceparent: str) -> str:
    return traceparent.split("-")[1]
