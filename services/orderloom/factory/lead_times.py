"""When something could be had from a factory that has no other work, made in one lot and bought at once."""

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from orderloom.factory.bills import Routing, Step, work_seconds
from orderloom.factory.defects import crews, never_open, takes_time
from orderloom.factory.lots import smallest_lot
from orderloom.factory.plans import MasterData
from orderloom.factory.times import DAY, ROUNDING, whole_seconds
from orderloom.factory.wording import amount, days_in_words
from orderloom.v1.factory_pb2 import Factory

CREWS_TRIED = 8
# What arrives at 00:00 is in time for work that starts then, but not for the shipment of the day before.
AFTER_MIDNIGHT = 0.5


class Estimate(NamedTuple):
    time: float
    """Infinite if it cannot be had."""
    cause: str = ""
    """What it waits for first, or why it cannot be had, as a clause."""
    needs: frozenset[str] = frozenset()
    """The units, resources and groups that work on it."""


class LeadTimes:
    def __init__(
        self, factory: Factory, master: MasterData, left_over: Mapping[str, float] | None = None
    ) -> None:
        """With `left_over`, these units are all that is on hand or on its way."""
        self._horizon, self._bills, self._resources = master.horizon, master.bills, master.resources
        self._is_left_over = left_over is not None
        horizon = master.horizon
        self._supplies: defaultdict[str, list[tuple[float, float, str]]] = defaultdict(list)
        for name, item in self._bills.items.items():
            self._supplies[name].append(
                (horizon.now, item.stock if left_over is None else left_over.get(name, 0), "")
            )
        if left_over is None:
            for work in factory.released_work_orders:
                self._supplies[work.item].append(
                    (horizon.now, work.quantity * self._bills.yield_rate(work.item), "")
                )
            for row in sorted(factory.receipts, key=lambda row: row.date):
                time = max(horizon.now, horizon.day(row.date) * DAY + AFTER_MIDNIGHT)
                self._supplies[row.item].append((time, row.quantity, f"it waits for {row.item} on {row.id}"))
        self._item = functools.cache(self._estimate)
        self._crews = functools.cache(
            lambda needs: list(itertools.islice(crews(needs, master.resources), CREWS_TRIED))
        )

    def of(self, product: str, quantity: float) -> Estimate:
        return self._all_of(self._bills.contents(product), quantity, Estimate(self._horizon.now))

    def _all_of(self, contents: Mapping[str, float], quantity: float, first: Estimate) -> Estimate:
        parts = [first, *(self._item(name, units * quantity) for name, units in contents.items())]
        last = max(parts, key=lambda part: part.time)
        return last._replace(needs=frozenset().union(*(part.needs for part in parts)))

    def _estimate(self, item: str, quantity: float) -> Estimate:
        options = []
        missing = quantity
        for time, units, cause in self._supplies[item]:
            if (missing := missing - units) <= ROUNDING:
                options.append(Estimate(time, cause))
                break
        if options and options[0].time == self._horizon.now:
            return options[0]
        if options:
            missing = quantity - self._supplies[item][0][1]
        options += self._purchases(item, missing)
        options += (self._work_order(item, routing, missing) for routing in self._bills.routings[item])
        return min(options, key=lambda option: option.time, default=None) or self._no_source(
            item, quantity, missing
        )

    def _no_source(self, item: str, quantity: float, missing: float) -> Estimate:
        cause = f"{item} can be neither made nor bought"
        if self._is_left_over:
            cause += (
                f", and other work leaves only {amount(quantity - missing)} of the {amount(quantity)} needed"
            )
        elif missing < quantity:
            cause += f", and there are only {amount(quantity - missing)} of the {amount(quantity)} needed"
        return Estimate(math.inf, cause)

    def _purchases(self, item: str, quantity: float) -> Iterator[Estimate]:
        for offer in self._bills.offers[item]:
            day = self._horizon.today + offer.lead_days
            terms = f"{amount(quantity)} {item} from {offer.supplier} ({days_in_words(offer.lead_days)})"
            if day > self._horizon.last_day:
                yield Estimate(math.inf, f"{terms} would arrive after the calendar's end")
            else:
                yield Estimate(max(self._horizon.now, day * DAY + AFTER_MIDNIGHT), f"it waits for {terms}")

    def _work_order(self, item: str, routing: Routing, quantity: float) -> Estimate:
        rules = self._bills.items[item]
        quantity = max(quantity / self._bills.yield_rate(item), smallest_lot(rules))
        lot = min(quantity, rules.max_quantity or math.inf)
        estimate = Estimate(self._horizon.now)
        for step in routing.steps:
            estimate = self._all_of(step.takes, quantity, estimate)
            if math.isfinite(estimate.time):
                estimate = self._step(item, step, lot, estimate)
        return estimate

    def _step(self, item: str, step: Step, quantity: float, before: Estimate) -> Estimate:
        options, start = [], int(before.time)
        for way in step.ways:
            needs = tuple(way.needs[:])
            for units in self._crews(needs) if takes_time(way) else [()]:
                seconds = work_seconds(way, quantity, self._resources.units[units[0]].speed if units else 1)
                end = self._resources.open_together(units).finish(start, seconds)
                if end is None or end > self._horizon.end:
                    cause = f"step {step.id} of {item} would not be done by the calendar's end"
                    options.append(Estimate(math.inf, " and ".join(filter(None, (before.cause, cause)))))
                else:
                    options.append(
                        Estimate(
                            end + whole_seconds(way.wait_seconds), before.cause, before.needs.union(needs)
                        )
                    )
        cause = (
            f"step {step.id} of {item} cannot be done, as {never_open(step.ways[0].needs)}"
            if not options
            else ""
        )
        return min(options, key=lambda option: option.time, default=Estimate(math.inf, cause))
