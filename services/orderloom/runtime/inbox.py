"""The inbox: messages are stored once, as they arrive, and handled later, plant by plant."""

import math
import time
from collections.abc import Mapping, Sequence
from typing import Any

from google.protobuf.message import DecodeError, Message
from sqlalchemy import Connection

from orderloom.runtime.bus import OUTBOX_BELL, Bus
from orderloom.runtime.dead_letters import bury
from orderloom.runtime.intake import Intake
from orderloom.runtime.records import Record, continued
from orderloom.runtime.store import Store
from orderloom.runtime.tables import inbox, plants
from orderloom.solving.errors import InputError

MAX_KEY_LENGTH = 400


def inbox_bell(service: str) -> str:
    return f"inbox of {service}"


def validate_key(path: str, text: str) -> None:
    """Refuse text that cannot serve as a key in the store."""
    if not 0 < len(text.encode()) <= MAX_KEY_LENGTH or "\0" in text:
        raise InputError.at(path, f"must be 1 to {MAX_KEY_LENGTH} bytes of text, with no NUL")


def inbox_row(service: str, topic: str, message: Any, traceparent: str | None) -> dict[str, Any]:
    validate_key("plant", message.plant)
    validate_key("id", message.id)
    return {
        "service": service,
        "plant": message.plant,
        "topic": topic,
        "event_id": message.id,
        "traceparent": continued(traceparent),
        "value": message.SerializeToString(),
        "received_at": time.time(),
    }


def add_to_inbox(store: Store, connection: Connection, rows: Sequence[dict[str, Any]]) -> None:
    """Add the rows whose ids are new."""
    if rows:
        names = sorted({row["plant"] for row in rows})
        new_plants = [{"service": rows[0]["service"], "plant": name} for name in names]
        connection.execute(store.insert_if_new(plants), new_plants)
        connection.execute(store.insert_if_new(inbox), list(rows))


def decode(record: Record, message_type: type[Message]) -> Any:
    """A record's message. Its id and plant may be left to the `ce_id` header and the key."""
    try:
        message: Any = message_type.FromString(record.value)
        message.id = message.id or record.headers.get("ce_id", "")
        message.plant = message.plant or record.key.decode()
    except (DecodeError, UnicodeError):
        raise InputError.at("value", f"is not a protobuf {message_type.DESCRIPTOR.full_name}") from None
    return message


def inbox_intake(bus: Bus, service: str, inputs: Mapping[str, type[Message]]) -> Intake:
    """A poll loop that moves records to the inbox, or to dead letters if they cannot be read."""
    names = {bus.topic(name): name for name in inputs}

    def store(records: Sequence[Record]) -> None:
        rows, refused = [], []
        for record in records:
            try:
                message = decode(record, inputs[names[record.topic]])
                row = inbox_row(service, names[record.topic], message, record.headers.get("traceparent"))
                rows.append(row | {"received_at": min(row["received_at"], record.sent_at or math.inf)})
            except InputError as error:
                refused.append((record, str(error)))
        with bus.store.transaction(inbox_bell(service), *([OUTBOX_BELL] if refused else [])) as connection:
            add_to_inbox(bus.store, connection, rows)
            bury(bus, connection, service, refused)

    return Intake(bus, service, list(names), store)
