"""Runs a service's handler, plant by plant, and commits its state, inbox and outbox together."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import grpc
from google.protobuf.message import Message
from sqlalchemy import Connection, bindparam, func, select, update

from orderloom.runtime import dead_letters, metrics
from orderloom.runtime.bus import OUTBOX_BELL, Bus
from orderloom.runtime.dead_letters import bury
from orderloom.runtime.errors import RefusalError, to_status
from orderloom.runtime.handling import SPARE_SECONDS, Arrival, Context, Outcome, Pipe
from orderloom.runtime.inbox import add_to_inbox, inbox_bell, inbox_row
from orderloom.runtime.leases import Leases, released
from orderloom.runtime.logs import log
from orderloom.runtime.processes import Cause, Job, Link, Pool, ProcessLostError, SolverProcess
from orderloom.runtime.records import Record, continued, to_record, trace_id
from orderloom.runtime.tables import inbox, journal, plants
from orderloom.solving.errors import InputError
from orderloom.v1.dead_letter_pb2 import DeadLetter

MAX_BATCH = 1000
# A batch that keeps failing is retried message by message, until the one to blame is found.
FAILURES_BEFORE_SINGLES = 3
FAILURES_BEFORE_GIVING_UP = 6
RETRY_SECONDS = 0.25
REPLY_BELL = "replies"
REPLY_POLL_SECONDS = 0.05


class Pipeline:
    def __init__(self, service: str, pipe: Pipe, bus: Bus, leases: Leases) -> None:
        self.service = service
        self.pipe = pipe
        self._bus = bus
        self._store = bus.store
        self._settings = bus.settings
        self._leases = leases
        self._is_waiting = (inbox.c.service == service) & inbox.c.handled_at.is_(None)
        self.pool = Pool(bus.settings, bus.settings.plant_processes, pipe.niceness)
        self._batch_sizes: dict[str, int] = {}
        """For plants whose batches have failed, perhaps for their size. It grows back as they succeed."""
        self.heard_until: Callable[[], float] = time.time
        """The instant up to which everything on the bus has reached the inbox."""

    def step(self) -> bool:
        """Work on the plant that has waited longest, if any has work and is free."""
        has_messages = select(inbox.c.id).where(self._is_waiting, inbox.c.plant == plants.c.plant).exists()
        now = time.time()
        due = select(plants.c.plant).where(
            plants.c.service == self.service,
            plants.c.leased_until <= now,
            has_messages | (plants.c.wake_at <= self.heard_until()),
        )
        with self.pool.borrow() as process:
            found = self._store.read(due.order_by(plants.c.leased_until).limit(1))
            if found:
                with self._leases.take(plants, self._is_plant(found[0].plant)) as row:
                    if row:
                        self._work_on(row, process)
        return bool(found)

    def state_turn(self, plant: str) -> int:
        """A number that rises whenever the plant's state is written."""
        return self._plant_column(plant, plants.c.state_turn)

    def state(self, plant: str) -> Any:
        return self.pipe.state_type.FromString(self._plant_column(plant, plants.c.state))

    def plant_ids(self) -> list[str]:
        query = select(plants.c.plant).filter_by(service=self.service).where(plants.c.state.is_not(None))
        return sorted(row.plant for row in self._store.read(query))

    def dead_letters(self, plant: str) -> dict[int, DeadLetter]:
        """Those of every service and feed, the oldest first."""
        letters = dead_letters.list_letters(self._store)
        return {number: letter for number, letter in letters.items() if letter.plant == plant}

    def journal(self, plant: str, *subjects: str) -> list[bytes]:
        query = select(journal.c.entry).filter_by(service=self.service, plant=plant)
        query = query.where(journal.c.subject.in_(subjects))
        return [row.entry for row in self._store.read(query.order_by(journal.c.id))]

    def num_waiting(self, plant: str | None = None) -> int:
        is_wanted = self._is_waiting if plant is None else self._is_waiting & (inbox.c.plant == plant)
        return self._store.read(select(func.count()).where(is_wanted))[0][0]

    def call(self, topic: str, message: Any, context: grpc.ServicerContext) -> tuple[bytes, bool]:
        """Queue a message behind the plant's others and wait for its reply, and whether that is a refusal.

        A repeated id gets the first reply.
        """
        if self.num_waiting(message.plant) >= self._settings.max_queued_events:
            raise RefusalError("RESOURCE_EXHAUSTED", "QUEUE_FULL", "The plant's queue is full; try later.")
        traceparent = dict(context.invocation_metadata()).get("traceparent")
        row = inbox_row(self.service, topic, message, traceparent) | {"is_awaited": True}  # type: ignore[arg-type]
        with self._store.transaction(inbox_bell(self.service)) as connection:
            add_to_inbox(self._store, connection, [row])
        handled = (
            select(inbox.c.reply, inbox.c.is_refused)
            .filter_by(service=self.service, plant=message.plant, topic=topic, event_id=message.id)
            .where(inbox.c.handled_at.is_not(None))
        )
        bell = self._store.bells[REPLY_BELL]
        while context.is_active():
            rings = bell.rings
            if found := self._store.read(handled):
                return found[0].reply or b"", found[0].is_refused
            bell.wait(rings, REPLY_POLL_SECONDS)
        raise RefusalError("CANCELLED", "CANCELLED", "The call ended, but the change is still queued.")

    def job(self, plant: str, state: Any, messages: Sequence[Message], **times: Any) -> Job:
        """A call of the handler, which answers with the outcome and the summaries of its solves."""
        subjects = set(map(self.pipe.subject_of, messages)) if self.pipe.subject_of else set()
        subjects = {subject for subject in subjects if subject and "\0" not in subject}
        arrival = Arrival(journal=self.journal(plant, *subjects) if subjects else (), **times)
        arguments = self.pipe.handle, self._settings, plant, state, messages, arrival
        return Job(_handle, arguments, SPARE_SECONDS)

    def _work_on(self, plant: Any, process: SolverProcess) -> None:
        limit = (
            1 if plant.failures >= FAILURES_BEFORE_SINGLES else self._batch_sizes.get(plant.plant, MAX_BATCH)
        )
        waiting = select(inbox).where(self._is_waiting, inbox.c.plant == plant.plant)
        complete_until = self.heard_until()
        rows = self._store.read(waiting.order_by(inbox.c.id).limit(limit))
        if len(rows) == limit:
            complete_until = min(complete_until, rows[-1].received_at)
        times = {"received_at": [row.received_at for row in rows], "complete_until": complete_until}
        messages = [self.pipe.inputs[row.topic].FromString(row.value) for row in rows]
        state = self.pipe.state_type.FromString(plant.state or b"")
        try:
            outcome, solves = process.run(self.job(plant.plant, state, messages, **times))
        except (ProcessLostError, InputError) as error:
            self._batch_sizes[plant.plant] = max(1, len(rows) // 4)
            return self._note_failure(plant, rows, error)
        if len(rows) == limit < MAX_BATCH:
            self._batch_sizes[plant.plant] = min(MAX_BATCH, 2 * limit)
        for problem, summary in solves:
            metrics.record_solve(problem, summary)
        if outcome.state is not None and outcome.state.ByteSize() > 0.95 * self._settings.max_message_bytes:
            too_large = InputError.at(
                "plant", "would outgrow a message; raise ORDERLOOM_MAX_MESSAGE_MEGABYTES"
            )
            return self._note_failure(plant, rows, too_large)
        return self._commit(plant, rows, outcome)

    def _note_failure(self, plant: Any, rows: Sequence[Any], error: Exception) -> None:
        is_stopping = isinstance(error, ProcessLostError) and error.cause == Cause.STOPPED
        failures = plant.failures + (not is_stopping)
        if not is_stopping:
            log.error("handler failed", service=self.service, plant=plant.plant, error=str(error))
        if rows and failures >= FAILURES_BEFORE_GIVING_UP:
            refusal = InputError.at("", f"could not be handled: {str(error).strip().splitlines()[-1]}")
            return self._commit(plant, rows, Outcome(refusals={0: refusal}))
        with self._store.transaction() as connection:
            retry = update(plants).where(self._is_plant(plant.plant), plants.c.leased_by == plant.leased_by)
            connection.execute(retry.values(failures=failures, **released(RETRY_SECONDS * min(failures, 40))))
        return None

    def _commit(self, plant: Any, rows: Sequence[Any], outcome: Outcome) -> None:
        # A batch goes on in the trace of its last message.
        traceparent = rows[-1].traceparent if rows else continued(None)
        changes = {"turn": plant.turn + 1, "failures": 0, **released()}
        published = []
        if (state := outcome.state) is not None:
            record = to_record(self._bus.topic(self.pipe.output), state, self.service, traceparent)
            changes |= {
                "state": record.value,
                "state_turn": plant.turn + 1,
                "num_at_risk": outcome.num_at_risk,
                "wake_at": outcome.wake_at,
            }
            published = [record] if outcome.is_news else []
        with self._store.transaction(OUTBOX_BELL, REPLY_BELL) as connection:
            is_unchanged = self._is_plant(plant.plant) & (plants.c.turn == plant.turn)
            if not connection.execute(update(plants).where(is_unchanged).values(**changes)).rowcount:
                return  # Another replica took the plant over, and has handled these messages.
            self._mark_handled(connection, rows, outcome)
            self._write_journal(connection, plant.plant, outcome)
            refused = [
                (rows[idx], error) for idx, error in outcome.refusals.items() if not rows[idx].is_awaited
            ]
            bury(
                self._bus,
                connection,
                self.service,
                [(self._record(row), str(error)) for row, error in refused],
            )
            self._bus.enqueue(connection, self.service, published)

        metrics.events.labels(self.service).inc(len(rows))
        for row in rows:
            metrics.event_seconds.labels(self.service).observe(time.time() - row.received_at)
        log.info(
            "handled",
            service=self.service,
            plant=plant.plant,
            published=outcome.state.id if published else None,
            trace_id=trace_id(traceparent),
            merged_trace_ids=[trace_id(row.traceparent) for row in rows[:-1]],
        )

    def _mark_handled(self, connection: Connection, rows: Sequence[Any], outcome: Outcome) -> None:
        replies = outcome.replies | {idx: to_status(error) for idx, error in outcome.refusals.items()}
        changes = [
            {
                "row_id": row.id,
                "reply": replies[idx].SerializeToString() if idx in replies else None,
                "is_refused": idx in outcome.refusals,
            }
            for idx, row in enumerate(rows)
        ]
        if changes:
            handled = update(inbox).where(inbox.c.id == bindparam("row_id"))
            connection.execute(handled.values(value=None, handled_at=time.time()), changes)

    def _write_journal(self, connection: Connection, plant: str, outcome: Outcome) -> None:
        if outcome.journal:
            entries = [
                {"subject": subject, "entry": entry.SerializeToString()} for subject, entry in outcome.journal
            ]
            connection.execute(journal.insert().values(service=self.service, plant=plant), entries)

    def _record(self, row: Any) -> Record:
        headers = {"ce_id": row.event_id, "traceparent": row.traceparent}
        return Record(self._bus.topic(row.topic), row.plant.encode(), row.value, headers)

    def _is_plant(self, plant: str) -> Any:
        return (plants.c.service == self.service) & (plants.c.plant == plant)

    def _plant_column(self, plant: str, column: Any) -> Any:
        found = self._store.read(select(column).where(self._is_plant(plant), plants.c.state.is_not(None)))
        if not found:
            raise RefusalError("NOT_FOUND", "PLANT_NOT_FOUND", f"There is no result for plant {plant} yet.")
        return found[0][0]


def _handle(
    link: Link, handle: Any, settings: Any, plant: str, state: Any, messages: Any, arrival: Arrival
) -> Any:
    context = Context(settings, plant, link, arrival=arrival)
    return handle(state, messages, context), context.solves
