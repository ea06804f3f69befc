"""Leases on rows of work. When a replica dies they run out, and another takes over."""

import contextlib
import threading
import time
import uuid
from collections.abc import Iterator
from typing import Any

from sqlalchemy import Table, update

from orderloom.runtime.store import Store


class Leases:
    def __init__(self, store: Store, seconds: float) -> None:
        self._store = store
        self._seconds = seconds
        self._held: dict[str, tuple[Table, Any]] = {}
        self._lock = threading.Lock()

    @contextlib.contextmanager
    def take(self, table: Table, is_the_row: Any, **changes: Any) -> Iterator[Any]:
        """Yield the row if nobody else holds it, else None. It is renewed until the block ends."""
        holder, now = uuid.uuid4().hex, time.time()
        taken = self._store.write(
            update(table)
            .where(is_the_row, table.c.leased_until <= now)
            .values(leased_by=holder, leased_until=now + self._seconds, **changes)
            .returning(table)
        )
        with self._lock:
            self._held[holder] = table, is_the_row
        try:
            yield taken[0] if taken else None
        finally:
            with self._lock:
                del self._held[holder]

    def renew(self) -> None:
        with self._lock:
            held = dict(self._held)
        for holder, (table, is_the_row) in held.items():
            renewal = update(table).where(is_the_row, table.c.leased_by == holder)
            self._store.write(renewal.values(leased_until=time.time() + self._seconds))


def released(delay: float = 0) -> dict[str, Any]:
    """The column values that free a row, after a delay."""
    return {"leased_by": None, "leased_until": time.time() + delay}
