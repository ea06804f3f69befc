"""Putting each plant's latest results on the bus again, as after a restore."""

from sqlalchemy import select

from orderloom.runtime.bus import OUTBOX_BELL, Bus
from orderloom.runtime.handling import Pipe
from orderloom.runtime.records import to_record
from orderloom.runtime.tables import plants


def republish(bus: Bus, service: str, pipe: Pipe) -> int:
    """Returns the number of plants. The service sends the results on, and readers drop those they have."""
    has_result = (plants.c.service == service) & plants.c.state.is_not(None)
    names = [row.plant for row in bus.store.read(select(plants.c.plant).where(has_result))]
    for name in names:
        with bus.store.transaction(OUTBOX_BELL) as connection:
            # The lock keeps a newer result from getting into the outbox ahead of this one.
            query = select(plants.c.state).where(has_result, plants.c.plant == name).with_for_update()
            state = pipe.state_type.FromString(connection.execute(query).scalar_one())
            bus.enqueue(connection, service, [to_record(bus.topic(pipe.output), state, service)])
    return len(names)
