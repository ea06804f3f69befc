"""`orderloom ingest --dry-run`: what a mapping makes of a feed, worked out in a store that is thrown away."""

import contextlib
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from kafka.errors import KafkaError
from pydantic import SecretStr
from sqlalchemy import select

from orderloom.erp.feed import Tally
from orderloom.erp.ingest import ingest_records, records_in
from orderloom.erp.mapping import Mapping
from orderloom.erp.topics import read_whole
from orderloom.plant.units import ordered_units
from orderloom.runtime import dead_letters
from orderloom.runtime.bus import LocalBus
from orderloom.runtime.records import ERP
from orderloom.runtime.settings import Settings
from orderloom.runtime.store import open_store
from orderloom.runtime.tables import outbox
from orderloom.solving.errors import InputError
from orderloom.v1.events_pb2 import ErpEvent, ErpState, SalesOrder


class DryRun(NamedTuple):
    tally: Tally
    omissions: dict[str, list[str]]
    events: list[ErpEvent]
    refusals: list[str]


def dry_run(
    settings: Settings, mapping: Mapping, plant: str, path: Path | None, encoding: str | None
) -> DryRun:
    """Without a file, the mapping's topics are read from their beginnings to their present ends."""
    records = records_in(path, encoding) if path else read_whole(settings, mapping)
    with tempfile.TemporaryDirectory() as folder:
        own = settings.model_copy(
            update={"database_url": SecretStr(f"sqlite:///{folder}/store.db"), "migrate_on_start": True}
        )
        with contextlib.closing(open_store(own)) as store:
            bus = LocalBus(own, store)
            try:
                tally, omissions = ingest_records(bus, mapping, plant, records)
            except KafkaError as error:
                raise InputError.at("--kafka", f"does not answer ({error})") from None
            sent = store.read(select(outbox.c.value).filter_by(topic=bus.topic(ERP)).order_by(outbox.c.id))
            reasons = [letter.reason for letter in dead_letters.list_letters(store).values()]
    return DryRun(tally, omissions, [ErpEvent.FromString(row.value) for row in sent], reasons)


def described(event: ErpEvent) -> Iterator[str]:
    match event.WhichOneof("change"):
        case "place_order":
            yield from _order(event.place_order)
        case "cancel_order":
            yield f"order {event.cancel_order}: cancelled"
        case "set_bill":
            components = sorted(event.set_bill.components.items())
            yield f"bill of {event.set_bill.item}: {', '.join(_goods(*each) for each in components)}"
        case "set_erp_state":
            yield from _state(event.set_erp_state)


def _order(order: SalesOrder) -> Iterator[str]:
    notes = [f"in place of {order.replaces}"] * bool(order.replaces) + [
        "ships together"
    ] * order.ship_together
    yield ", ".join([f"order {order.id}", *notes])
    for line in order.lines:
        progress = {"delivered": order.delivered_quantities, "made": order.made_quantities}
        so_far = "".join(
            f", {each[line.id]:.10g} {word}" for word, each in progress.items() if line.id in each
        )
        yield f"  {line.id}: {_goods(line.product, ordered_units(line))} for {line.requested_date}{so_far}"


def _state(state: ErpState) -> Iterator[str]:
    for item, units in sorted(state.stock.items()):
        yield f"stock: {_goods(item, units)}"
    for purchase in state.purchases:
        coming = f"{_goods(purchase.item, purchase.quantity)} on {purchase.date}"
        yield f"purchase {purchase.id}: {coming if purchase.quantity else 'ended'}"
    for work in state.work_orders:
        done = f", done: {', '.join(work.done_steps)}" * bool(work.done_steps)
        yield f"work order {work.id}: {_goods(work.item, work.quantity) + done if work.quantity else 'ended'}"


def _goods(item: str, units: float) -> str:
    return f"{units:.10g} of {item}"
