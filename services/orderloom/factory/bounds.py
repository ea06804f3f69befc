"""What no plan can beat: lower bounds from lead times and from bottlenecks.

Lead times take every resource as free and every lot as small as it may be. Bottlenecks pool the open time of the
units that can do a step, and count only the work that no choice of lots or sources avoids.
"""

import functools
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from orderloom.factory.engine import records
from orderloom.factory.engine.arrays import FactoryArrays
from orderloom.factory.engine.records import NEVER
from orderloom.factory.times import DAY, ROUNDING
from orderloom.solving.checking import violation
from orderloom.solving.objective import Weights
from orderloom.solving.run import Run
from orderloom.v1.solving_pb2 import Violation

MOST_LEAD_TIMES = 20_000
MOST_GROUPS = 50
MOST_CELLS = 2e7


class LeadTimes:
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
        for lot, ready in zip(arrays.firm_lots, arrays.recipes.demands["ready"].tolist(), strict=False):
            item = int(sources["item"][lot.source])
            self._given[item].append((2 * ready, lot.quantity * self._yield_rates[item]))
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
        is_telling = len(self.routings[item]) == 1 and len(self._known) < MOST_LEAD_TIMES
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
        """Each open time, work and wait with which a step can be done. Only the first need's calendar counts."""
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


class Bottlenecks:
    """Groups of units, and the seconds of each that a step takes however it is done."""

    def __init__(self, arrays: FactoryArrays) -> None:
        self._arrays = arrays
        named, ways = arrays.resources.named, [way for way, _ in arrays.builder.modes]
        common = Counter(need for way in ways for need in way.needs)
        groups = {frozenset(named[need]): need for need, _ in reversed(common.most_common(MOST_GROUPS))}
        groups.setdefault(frozenset(arrays.resources.units), "all resources")
        self.names, self._members = list(groups.values()), list(groups)
        self._num_held = functools.cache(self._num_held)  # type: ignore[method-assign]

    def open_seconds(self, times: np.ndarray) -> np.ndarray:
        """By group and time."""
        open_time = self._arrays.resources.open_time
        until = functools.cache(lambda each: np.array([each.seconds_until(time) for time in times.tolist()]))
        totals = [
            sum((until(open_time[unit]) for unit in members), np.zeros(len(times)))
            for members in self._members
        ]
        return np.array(totals)

    def work(self, step: int, quantity: float, with_setup: bool) -> np.ndarray:
        """By group."""
        least = np.full(len(self.names), np.inf)
        for way, crew in map(self._arrays.builder.modes.__getitem__, self._arrays.step_modes[step]):
            per_unit = way.seconds_per_unit + (
                way.seconds_per_batch / way.batch_size if way.batch_size else 0
            )
            seconds = (with_setup * way.setup_seconds + quantity * per_unit) / crew.speed
            least = np.minimum(least, seconds * self._num_held(tuple(way.needs)))
        return np.where(np.isfinite(least), least, 0)

    def _num_held(self, needs: tuple[str, ...]) -> np.ndarray:
        named = self._arrays.resources.named
        return np.array([sum(members.issuperset(named[need]) for need in needs) for members in self._members])


class Bounds:
    def __init__(self, arrays: FactoryArrays) -> None:
        self._arrays = arrays
        self._lead_times, self._bottlenecks = LeadTimes(arrays), Bottlenecks(arrays)
        self._shipments = np.flatnonzero(arrays.recipes.demands["kind"] == records.SHIPMENT)
        self._asked = asked = arrays.recipes.demands[self._shipments]
        self._is_request = asked["is_promised"] == 0
        self._earliest_day = np.array([self._earliest(each) for each in asked], np.int64)
        self._is_possible = self._earliest_day <= asked["latest_day"]
        self._loads, self._stock_work = self._work_by_shipment()

    def conflicts(self) -> list[Violation]:
        """Why the promised orders alone cannot all be kept, if that shows."""
        found = []
        for idx in np.flatnonzero(~self._is_request & ~self._is_possible)[:10]:
            order, day = self._arrays.orders[self._shipments[idx]][0], int(self._earliest_day[idx])
            horizon = self._arrays.horizon
            soonest = f"before {horizon.date(day)}" if day < NEVER // DAY // 2 else "within the calendar"
            message = f"{order.id} is promised for {order.promised_date}, but even in an idle factory it cannot be had {soonest}."
            found.append(violation("promise", message, order.id))
        return found or list(self._overloads())

    def prove(self, run: Run) -> None:
        """Each level as it is, and again for the plans that an earlier level leaves no rejection."""
        levels, given = run.objective.levels, None
        must_accept = run.objective.limits.get("rejected_orders", math.inf) < 1
        for level, weights in enumerate(levels):
            run.prove_bound(level, self._bound(weights, must_accept))
            if given is not None and not must_accept:
                run.prove_bound(level, self._bound(weights, True), given)
            if given is None and weights.get("rejected_orders"):
                given = [*[math.inf] * level, 0.999 * weights["rejected_orders"]]

    def _bound(self, weights: Weights, must_accept: bool) -> float:
        required = (
            self._required(~self._is_request | must_accept)
            if weights.keys() & {"makespan", "purchase_cost"}
            else {}
        )
        return self._date_cost(weights, must_accept) + sum(
            weights.get(name, 0) * value for name, value in required.items()
        )

    def _lines(self, asked: np.void) -> list[tuple[float, int, int]]:
        return self._arrays.recipes.lines[asked["first_line"] :][: asked["num_lines"]][
            ["quantity", "item", "shipping_days"]
        ].tolist()

    def _earliest(self, asked: np.void) -> int:
        days = (
            (self._lead_times.available(item, quantity) - 1) // (2 * DAY) + shipping_days
            for quantity, item, shipping_days in self._lines(asked)
        )
        return max(int(asked["due_day"]), int(asked["ready"]) // DAY - 1, *days)

    def _work_by_shipment(self) -> tuple[np.ndarray, np.ndarray]:
        """By group, the work that goes into each shipment, and that which is in stock and in firm lots already."""
        arrays, lead_times = self._arrays, self._lead_times
        unit_work = np.zeros((len(arrays.item_names), len(self._bottlenecks.names)))
        for item in range(len(unit_work)):
            if lead_times.must_be_made(item) and lead_times.routings[item]:
                by_routing = [
                    sum(
                        self._bottlenecks.work(step, 1, False)
                        + sum(units * unit_work[each] for each, units in arrays.takes_of(step))
                        for step in arrays.steps_of(source)
                    )
                    for source in lead_times.routings[item]
                ]
                unit_work[item] = np.min(by_routing, axis=0) / arrays.recipes.items["yield_rate"][item]
        loads = [
            sum(quantity * unit_work[item] for quantity, item, _ in self._lines(each)) for each in self._asked
        ]
        given = np.array([lead_times.given(item) for item in range(len(unit_work))])
        return np.array(loads).reshape(-1, unit_work.shape[1]).T, given @ unit_work

    def _room(self, days: np.ndarray) -> np.ndarray:
        """By group and day: the work that can have gone into what is shipped by then."""
        return (
            self._bottlenecks.open_seconds((days + 1) * DAY) * (1 + ROUNDING) + self._stock_work[:, None] + 1
        )

    def _overloads(self) -> Iterator[Violation]:
        promised = np.flatnonzero(~self._is_request)
        promised = promised[np.argsort(self._asked["due_day"][promised], kind="stable")]
        days, position = np.unique(self._asked["due_day"][promised], return_inverse=True)
        excess = np.cumsum(self._loads[:, promised], axis=1) - self._room(days.astype(np.int64))[:, position]
        if excess.size and excess.max() > 0:
            group, last = np.unravel_index(excess.argmax(), excess.shape)
            ids = [
                self._arrays.orders[self._shipments[idx]][0].id
                for idx in promised[: last + 1]
                if self._loads[group, idx]
            ]
            name, date = self._bottlenecks.names[group], self._arrays.horizon.date(int(days[position[last]]))
            message = f"The orders promised up to {date} need at least {excess.max() / 3600:,.1f} more hours of {name} than it is open."
            yield violation("resource_capacity", message, name, *ids[:20])

    def _date_cost(self, weights: Weights, must_accept: bool) -> float:
        rejected, delayed, per_day = (
            weights.get(name, 0) for name in ("rejected_orders", "delayed_orders", "total_delay")
        )
        asked, is_open = self._asked, self._is_request & self._is_possible
        delay, priority = self._earliest_day - asked["due_day"], asked["priority"]
        refused = rejected * priority[self._is_request & ~self._is_possible].sum()
        own = delayed * np.where(delay, priority, asked["delayed_anyway"]) + per_day * (
            asked["delay_anyway"] + priority * delay
        )
        alone = (own if must_accept else np.minimum(own, rejected * priority))[is_open].sum()
        if not (delayed or per_day) or not is_open.any() or not (must_accept or rejected >= delayed):
            return refused + alone
        # A rejected request counts as late on each day, as long as that is cheaper than its rejection.
        most_days = math.inf if must_accept or not per_day else (rejected - delayed) // per_day
        days = np.arange(asked["due_day"][is_open].min(), self._arrays.horizon.last_day + 1)[-3660:]
        days = days[: int(MOST_CELLS / self._loads.size)]
        room = self._room(days)
        late_by_day = np.sort(self._pushed_out(days, room, is_open, self._earliest_day))[::-1]
        could_be_on_time = is_open & (delay == 0)
        ever_late = priority[is_open & (delay > 0)].sum() + self._pushed_out(
            days, room, could_be_on_time, asked["due_day"]
        ).max(initial=0)
        crowded = delayed * ever_late + per_day * late_by_day[: int(min(most_days, len(days)))].sum()
        return refused + max(alone, crowded)

    def _pushed_out(
        self, days: np.ndarray, room: np.ndarray, is_counted: np.ndarray, earliest_day: np.ndarray
    ) -> np.ndarray:
        """By day, the least priority of the counted requests that are due and not shipped."""
        asked, priority = self._asked, self._asked["priority"]
        is_due = asked["due_day"] <= days[:, None]
        is_waiting = is_due & is_counted & (earliest_day <= days[:, None])
        crowded = np.zeros(len(days))
        for loads, own_room in zip(self._loads, room, strict=True):
            excess = (is_waiting | (is_due & ~self._is_request)) @ loads - own_room
            order = np.argsort(-loads / priority)[: np.count_nonzero(loads)]
            for day in np.flatnonzero(excess > 0):
                largest = order[is_waiting[day, order]]
                freed, lost = (np.cumsum([0, *each[largest]]) for each in (loads, priority))
                crowded[day] = max(crowded[day], math.ceil(np.interp(excess[day], freed, lost) - ROUNDING))
        return crowded + (is_due & is_counted & ~is_waiting) @ priority

    def _required(self, is_shipped: np.ndarray) -> dict[str, float]:
        """The makespan and the purchase cost that some shipments cannot do without."""
        arrays, lead_times = self._arrays, self._lead_times
        needed, work, makespan, cost = (
            [0.0] * len(arrays.item_names),
            np.zeros(len(self._bottlenecks.names)),
            0,
            0.0,
        )
        for quantity, item, _ in _chained(map(self._lines, self._asked[is_shipped])):
            needed[item] += quantity
        for item in reversed(range(len(needed))):
            missing, routings = needed[item] - lead_times.given(item), lead_times.routings[item]
            if missing <= ROUNDING:
                continue
            if not routings:
                cost += missing * min(
                    (offer.unit_price for offer in arrays.bills.offers[arrays.item_names[item]]), default=0
                )
            elif lead_times.must_be_made(item):
                makespan = max(makespan, lead_times.made(item, missing) // 2)
                started = missing / arrays.recipes.items["yield_rate"][item]
                for step in arrays.steps_of(routings[0]) if len(routings) == 1 else ():
                    work += self._bottlenecks.work(step, started, True)
                    for component, units in arrays.takes_of(step):
                        needed[component] += units * started
        return {
            "makespan": max(makespan, self._time_for(work)) if makespan < NEVER else 0,
            "purchase_cost": cost * (1 - 1e-9),
        }

    def _time_for(self, work: np.ndarray) -> int:
        """The first time by which every group has been open for its work."""
        early, late = 0, self._arrays.horizon.end
        while early < late:
            middle = (early + late) // 2
            is_enough = (
                self._bottlenecks.open_seconds(np.array([middle]))[:, 0] >= work * (1 - ROUNDING)
            ).all()
            early, late = (early, middle) if is_enough else (middle + 1, late)
        return early


def _chained(lists: Iterable[list]) -> Iterator:
    return (each for own in lists for each in own)
