"""Notifications whose orders are yet to be fetched. They wait in the inbox, so the poll loop never does."""

import contextlib
import time
import uuid
from collections.abc import Collection, Iterator, Sequence

from sqlalchemy import Connection, delete, select, update

from orderloom.runtime.dead_letters import record_in
from orderloom.runtime.inbox import add_to_inbox
from orderloom.runtime.leases import Leases, released
from orderloom.runtime.records import Record
from orderloom.runtime.store import Store
from orderloom.runtime.tables import inbox, plants
from orderloom.runtime.web import OutageError
from orderloom.v1.dead_letter_pb2 import DeadLetter

BATCH = 100
FIRST_PAUSE_SECONDS = 0.5
LONGEST_PAUSE_SECONDS = 15


class Backlog:
    def __init__(self, store: Store, service: str, plant: str, lease_seconds: float) -> None:
        self.leases = Leases(store, lease_seconds)
        self._store = store
        self._place = {"service": service, "plant": plant, "topic": "fetch"}
        self._is_mine = (plants.c.service == service) & (plants.c.plant == plant)
        self._waiting = select(inbox.c.id, inbox.c.value).filter_by(**self._place, handled_at=None)

    def add(self, connection: Connection, records: Sequence[Record]) -> None:
        common = self._place | {"traceparent": "", "received_at": time.time()}
        values = (
            DeadLetter(
                topic=each.topic, key=each.key, value=each.value, headers=each.headers
            ).SerializeToString()
            for each in records
        )
        rows = [common | {"event_id": uuid.uuid4().hex, "value": value} for value in values]
        add_to_inbox(self._store, connection, rows)

    def is_empty(self) -> bool:
        return not self._store.read(self._waiting.limit(1))

    @contextlib.contextmanager
    def turn(self) -> Iterator[dict[int, Record]]:
        """The oldest records by number, or none while another replica has the turn or a pause lasts.

        An OutageError from the block starts a pause, which all replicas keep.
        """
        if self.is_empty():
            yield {}
            return
        with self.leases.take(plants, self._is_mine) as lease:
            if lease is None:
                yield {}
                return
            rows = self._store.read(self._waiting.order_by(inbox.c.received_at, inbox.c.id).limit(BATCH))
            failures, pause = 0, 0.0
            try:
                yield {row.id: record_in(DeadLetter.FromString(row.value)) for row in rows}
            except OutageError as outage:
                failures = min(lease.failures + 1, 20)
                pause = outage.retry_after or min(
                    FIRST_PAUSE_SECONDS * 2**lease.failures, LONGEST_PAUSE_SECONDS
                )
                raise
            finally:
                with self._store.transaction() as connection:
                    ending = update(plants).where(self._is_mine, plants.c.leased_by == lease.leased_by)
                    connection.execute(ending.values(failures=failures, **released(pause)))

    def remove(self, connection: Connection, numbers: Collection[int]) -> set[int]:
        """Returns those that were still there."""
        return set(connection.scalars(delete(inbox).where(inbox.c.id.in_(numbers)).returning(inbox.c.id)))

    def put_last(self, connection: Connection, numbers: Collection[int]) -> None:
        """So that one order for which the service always fails does not hold up the others."""
        connection.execute(update(inbox).where(inbox.c.id.in_(numbers)).values(received_at=time.time()))
