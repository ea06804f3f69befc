"""How soon items can be had if every resource is free, and every lot as small as it may be."""

import functools
from collections import defaultdict

import numpy as np

from orderloom.factory.engine import records
from orderloom.factory.engine.arrays import FactoryArrays
from orderloom.factory.engine.records import NEVER
from orderloom.factory.times import ROUNDING

# Beyond so many, the quantity asked for no longer sharpens a time.
MOST_QUANTITIES = 20_000


class Earliest:
    """Times are moments: twice the seconds, and 1 more for an arrival."""

    def __init__(self, arrays: FactoryArrays) -> None:
        self._arrays = arrays
        self._given: defaultdict[int, list[tuple[int, float]]] = defaultdict(list)
        self._bought_at: defaultdict[int, int] = defaultdict(lambda: 2 * NEVER)
        self.routings: defaultdict[int, list[int]] = defaultdict(list)
        for lot in arrays.given:
            moment = 2 * lot["ready"] + (lot["kind"] != records.ON_HAND)
            if lot["kind"] == records.OFFER:
                self._bought_at[lot["item"]] = min(self._bought_at[lot["item"]], moment)
            else:
                self._given[lot["item"]].append((moment, lot["quantity"]))
        sources, self._yield_rates = arrays.recipes.sources, arrays.recipes.items["yield_rate"].tolist()
        for firm, ready in zip(arrays.firm_lots, arrays.recipes.demands["ready"].tolist(), strict=False):
            item = int(sources["item"][firm.source])
            self._given[item].append((2 * ready, firm.quantity * self._yield_rates[item]))
        for source in np.flatnonzero(sources["num_steps"]).tolist():
            self.routings[int(sources["item"][source])].append(source)
        self._known: dict[tuple[int, float], int] = {}
        self._ways = functools.cache(self._ways)  # type: ignore[method-assign]

    def given(self, item: int) -> float:
        """The units that are there or will be, whatever is planned."""
        return sum(quantity for _, quantity in self._given[item])

    def must_be_made(self, item: int) -> bool:
        return self._bought_at[item] >= 2 * NEVER

    def available(self, item: int, quantity: float) -> int:
        """The first moment at which so many units can have been there."""
        given_at, missing = 2 * NEVER, quantity
        for moment, units in sorted(self._given[item]):
            missing -= units
            if missing <= ROUNDING:
                given_at = moment
                break
        return min(given_at, self._bought_at[item], self.made(item, missing))

    def made(self, item: int, quantity: float) -> int:
        """The first moment at which new lots can have given some units, and at least one lot."""
        is_telling = len(self.routings[item]) == 1 and len(self._known) < MOST_QUANTITIES
        key = item, max(0.0, quantity) if is_telling and self.must_be_made(item) else 0.0
        if key not in self._known:
            started = key[1] / self._yield_rates[item]
            self._known[key] = 2 * min(
                (self._output(source, started) for source in self.routings[item]), default=NEVER
            )
        return self._known[key]

    def _output(self, source: int, started: float) -> int:
        arrays, time = self._arrays, self._arrays.horizon.now
        smallest = float(arrays.recipes.sources["min_quantity"][source])
        for step in arrays.steps_of(source):
            for component, units in arrays.takes_of(step):
                time = max(time, self.available(component, units * max(smallest, started)) // 2)
            finishes = (
                (open_time.finish(time, work), wait) for open_time, work, wait in self._ways(step, smallest)
            )
            time = min(
                (end + wait for end, wait in finishes if end is not None and end <= arrays.horizon.end),
                default=NEVER,
            )
        return time

    def _ways(self, step: int, quantity: float) -> set:
        """Each open time, work and wait that a step can have. Only the first need's calendar counts."""
        builder, resources = self._arrays.builder, self._arrays.resources
        return {
            (
                resources.open_together(units),
                builder.work(mode, quantity),
                int(self._arrays.forward.modes["wait"][mode]),
            )
            for mode in self._arrays.step_modes[step]
            if builder.modes[mode][1].is_ever_open or not builder.work(mode, quantity)
            for units in [[unit] for pool in builder.pools_of(mode)[:1] for unit in pool] or [[]]
        }
