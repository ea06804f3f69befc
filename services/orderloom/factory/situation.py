"""What changes in a factory from hour to hour, told apart from its master data."""

import copy

from orderloom.factory.times import Horizon
from orderloom.v1.factory_pb2 import Factory

_CHANGING = ("now", "released_work_orders", "receipts", "setups", "downtimes", "extra_shifts")

Period = tuple[str, int, int]
"""A resource, a start and an end."""


class Situation:
    """A factory at one moment. Nobody may change the message afterwards."""

    def __init__(self, factory: Factory) -> None:
        self.factory, self._horizon = factory, Horizon(factory)
        self.now = self._horizon.now
        self.released = {row.id: row for row in factory.released_work_orders}
        self.receipts = {row.SerializeToString(): row for row in factory.receipts}
        self.stock: dict[str, float] = {}
        master = copy.deepcopy(factory)
        for item in master.items:
            if item.stock:
                self.stock[item.id], item.stock = item.stock, 0
        for name in _CHANGING:
            master.ClearField(name)  # type: ignore[arg-type]
        self._master_data = master.SerializeToString(deterministic=True)

    def follows(self, earlier: "Situation") -> bool:
        """Whether this is the same factory, later on the same day."""
        is_later = self.now >= earlier.now and self._horizon.today == earlier._horizon.today
        return is_later and self._master_data == earlier._master_data

    def changed_periods(self, earlier: "Situation") -> set[Period]:
        """The downtimes and extra shifts that have come or gone."""
        tables = "downtimes", "extra_shifts"
        return {each for name in tables for each in self._ahead(self, name) ^ self._ahead(earlier, name)}

    def _ahead(self, situation: "Situation", table: str) -> set[Period]:
        """The periods that are not over by now."""
        seconds = self._horizon.seconds
        rows = getattr(situation.factory, table)
        periods = ((row.resource, seconds(row.start), seconds(row.end)) for row in rows)
        return {period for period in periods if period[2] > self.now}
