"""What the four services currently say about one plant."""

from collections import Counter
from dataclasses import dataclass

from orderloom.plant.book import is_open
from orderloom.v1.pipeline_pb2 import MachineSchedule, OrderBook, ProductionPlan, Promise, SupplyPlan


@dataclass(frozen=True)
class PlantView:
    """A service that has no result yet is represented by an empty message."""

    book: OrderBook
    plan: ProductionPlan
    supplies: SupplyPlan
    schedule: MachineSchedule

    @property
    def is_current(self) -> bool:
        """Whether every result was computed from the latest order book, and none proposes to change it."""
        versions = self.plan.book.version, self.supplies.book_version, self.schedule.book_version
        is_proposing = self.plan.HasField("proposal") or self.schedule.HasField("proposal")
        return set(versions) == {self.book.version} and not is_proposing


def standing(promise: Promise) -> str:
    """A line's state in a planner's words."""
    if promise.is_at_risk:
        return "at risk"
    if is_open(promise):
        timing = "delayed" if promise.line.promised_date > promise.line.requested_date else "on time"
        return f"held, {timing}" if promise.state == Promise.STATE_HELD else timing
    return Promise.State.Name(promise.state).removeprefix("STATE_").lower()


def count_promises(book: OrderBook) -> str:
    counts = Counter(map(standing, book.promises))
    return ", ".join(f"{count:,} {name}" for name, count in counts.most_common()) or "no orders"
