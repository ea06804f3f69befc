"""The latest state of a feed's headers and lines, and the events that tell the order book of it."""

import hashlib
import time
from typing import Any

from sqlalchemy import Connection, delete, select

from orderloom.erp import ordering
from orderloom.erp.assembly import Assembly
from orderloom.erp.changes import HEADER, LINE, UNAVAILABLE, Change
from orderloom.erp.mapping import Mapping
from orderloom.runtime.tables import feed_rows
from orderloom.solving.errors import InputError
from orderloom.v1.events_pb2 import ErpEvent

SENT = "sent"


class FeedRows:
    def __init__(self, connection: Connection, mapping: Mapping, plant: str) -> None:
        self.num_stale = 0
        self.omissions: dict[str, list[str]] = {}
        """For each order that was put together, why it or some of its lines are not planned."""
        self._connection = connection
        self._mapping = mapping
        self._plant = plant
        self._name = f"{mapping.name}/{plant}"
        self._is_mine = feed_rows.c.feed == self._name

    def apply(self, change: Change) -> list[str]:
        """Store a change unless it is stale. Returns the keys of the orders that it concerns."""
        known = self._load(change.part, change.key)
        old_row = known.get("row") or {}
        order_key = self._order_key(change, old_row)
        if ordering.is_stale(change, known):
            self.num_stale += 1
            self._save(change.part, change.key, order_key, known | {"was_stale": True})
            return []
        row = change.row and {k: old_row.get(k, "") if v == UNAVAILABLE else v for k, v in change.row.items()}
        new_order_key = self._order_key(change, row or old_row)
        self._save(change.part, change.key, new_order_key, {"row": row} | ordering.advanced(change, known))
        return [key for key in dict.fromkeys([order_key, new_order_key]) if key]

    def events_for(self, order_key: str) -> list[ErpEvent]:
        """None if the order is as it was last sent."""
        parts = self._connection.execute(
            select(feed_rows).where(self._is_mine, feed_rows.c.order_key == order_key)
        ).all()
        header = next((each.content["row"] for each in parts if each.part == HEADER), None)
        lines = [each.content["row"] for each in parts if each.part == LINE and each.content["row"]]
        sent = self._load(SENT, order_key) or {"id": "", "digest": "", "revision": 0}
        assembly = Assembly(self._mapping, sent.get("delivered", {}))
        try:
            order = assembly.sales_order(header, lines)
        except UnicodeError:
            raise InputError.at("value", "holds text that is not valid Unicode") from None
        self.omissions[order_key] = assembly.omissions
        digest = hashlib.sha256(order.SerializeToString(deterministic=True)).hexdigest() if order else ""
        if digest == sent["digest"]:
            if order and "delivered" not in sent:
                self._save(SENT, order_key, order_key, sent | {"delivered": assembly.delivered})
            return []

        events = [ErpEvent(cancel_order=sent["id"])] if sent["id"] not in ("", order and order.id) else []
        events += [ErpEvent(place_order=order)] if order else []
        # Revisions follow the clock, so that they keep rising even after this table was lost.
        revision = max(sent["revision"] + 1, time.time_ns() // 1000)
        for event in events:
            name = hashlib.sha256(f"{event.WhichOneof('change')} {order_key}".encode()).hexdigest()[:12]
            event.id = f"{self._mapping.name}-{revision}-{name}"
            event.plant, event.revision = self._plant, revision
        sent = {"id": order.id if order else "", "digest": digest, "revision": revision}
        self._save(SENT, order_key, order_key, sent | {"delivered": assembly.delivered})
        return events

    def _order_key(self, change: Change, row: dict[str, Any]) -> str:
        return change.key if change.part == HEADER else row.get(self._mapping.line.order_key, "")

    def _load(self, part: str, key: str) -> dict[str, Any]:
        query = select(feed_rows.c.content).where(self._is_mine).filter_by(part=part, key=key)
        return self._connection.scalar(query) or {}

    def _save(self, part: str, key: str, order_key: str, content: dict[str, Any]) -> None:
        self._connection.execute(delete(feed_rows).where(self._is_mine).filter_by(part=part, key=key))
        row = {"feed": self._name, "part": part, "key": key, "order_key": order_key, "content": content}
        self._connection.execute(feed_rows.insert(), row)
