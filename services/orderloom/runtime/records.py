"""Messages as they travel: protobuf values, plant ids as keys, and CloudEvents headers."""

import datetime
import re
import secrets
from dataclasses import dataclass, field
from typing import Any

ERP = "erp"
PROMISES = "promises"
PLANS = "plans"
SUPPLIES = "supplies"
SCHEDULES = "schedules"
DEAD_LETTERS = "dead-letters"
TOPICS = (ERP, PROMISES, PLANS, SUPPLIES, SCHEDULES, DEAD_LETTERS)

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


def to_record(topic: str, message: Any, source: str, traceparent: str | None = None) -> Record:
    """A message that has `id` and `plant`, in the binary mode of the CloudEvents Kafka binding."""
    headers = {
        "ce_specversion": "1.0",
        "ce_id": message.id,
        "ce_source": f"/orderloom/{source}",
        "ce_type": message.DESCRIPTOR.full_name,
        "ce_time": datetime.datetime.now(datetime.UTC).isoformat(),
        "content-type": "application/protobuf",
        "traceparent": continued(traceparent),
    }
    return Record(topic, message.plant.encode(), message.SerializeToString(), headers)


def continued(traceparent: str | None) -> str:
    """A new span in the same W3C trace, or in a new trace if there is no valid one."""
    match = _TRACEPARENT.fullmatch(traceparent or "")
    trace, flags = match.groups() if match else (secrets.token_hex(16), "01")
    return f"00-{trace}-{secrets.token_hex(8)}-{flags}"


def trace_id(traceparent: str) -> str:
    return traceparent.split("-")[1]
