"""The optimum of a tiny factory, by trying all lots, purchases, sequences, units and promises.

It shares no code with the product. Time is counted in ticks of six hours, on which all data must lie.
"""

import datetime
import functools
import itertools
import math
from collections import Counter
from typing import NamedTuple

from orderloom.v1.factory_plan_pb2 import FactoryPlan

TICK = 21_600
DAY = 4
OUTPUT, SHIPMENT, ARRIVAL, USE = range(4)


class Lot(NamedTuple):
    id: str
    """Empty if no other table names it."""
    item: str
    routing: str
    quantity: float


class Placed(NamedTuple):
    lot: int
    step: str
    units: tuple
    start: int
    end: int


def best_values(problem):
    """The least value of each level in turn, or None if there is no plan."""
    best = best_plan(problem)
    return best and best[0]


def best_plan(problem):
    """The values of a best plan and the plan itself, or None."""
    search = _Search(problem.factory_plan)
    for lots in search.every_set_of_lots():
        for purchases in search.every_set_of_purchases(lots):
            search.schedule(lots, purchases)
    return search.best


def has_fewer_plans(problem, most):
    """Whether, by a rough count, there are few enough plans to try."""
    search = _Search(problem.factory_plan)
    for lots in search.every_set_of_lots():
        steps = [(lot, step) for lot in lots for step in search.steps_of(lot)]
        sequences = math.factorial(len(steps)) / math.prod(map(math.factorial, Counter(lots).values()))
        for lot, step in steps:
            sequences *= len(search.modes(lot, step)) * (6 if search.is_contested(lot, step) else 1)
        most -= (1 + sequences) * len(list(search.every_set_of_purchases(lots)))
        if most < 0:
            return False
    return True


def _sizes(rules, need):
    """The sizes that keep the rules, up to the first that covers a need."""
    for count in itertools.count(1):
        size = count * (rules.multiple or 1)
        if rules.max_quantity and size > rules.max_quantity:
            return
        if size >= rules.min_quantity:
            yield size
            if size >= need:
                return


def _covers(options, need):
    """All multisets of (size, ...) in which not even the largest is superfluous."""
    yield ()
    for count in range(1, math.ceil(need) + 1):
        for some in itertools.combinations_with_replacement(options, count):
            if sum(each[0] for each in some) - max(each[0] for each in some) < need:
                yield some


class _Search:
    def __init__(self, problem):
        self.problem, self.factory = problem, problem.factory
        self.origin = datetime.datetime.fromisoformat(self.factory.start_date)
        self.now = self.tick(self.factory.now or self.factory.start_date)
        self.end = self.tick(self.factory.end_date) + DAY
        self.items = {item.id: item for item in self.factory.items}
        self.released = {row.id: row for row in self.factory.released_work_orders}
        self.units = {
            f"{resource.id}-{idx + 1}" if resource.count > 1 else resource.id: resource
            for resource in self.factory.resources
            for idx in range(resource.count or 1)
        }
        self.ordered = Counter()
        for order in problem.orders:
            self.ordered.update(self.contents(order.product, order.quantity))
        self.best = None
        for name in (
            "tick",
            "is_open",
            "routings",
            "rank",
            "steps_of",
            "takes",
            "modes",
            "answers",
            "changeover",
        ):
            setattr(self, name, functools.cache(getattr(self, name)))

    def tick(self, text):
        return int((datetime.datetime.fromisoformat(text) - self.origin).total_seconds()) // TICK

    def text(self, tick):
        return (self.origin + datetime.timedelta(seconds=tick * TICK)).isoformat()

    # Resources

    def is_named(self, unit, name):
        return name in (unit, self.units[unit].id, *self.units[unit].groups)

    def is_open(self, unit, tick):
        def is_within(rows):
            return any(
                self.is_named(unit, r.resource) and self.tick(r.start) <= tick < self.tick(r.end)
                for r in rows
            )

        def is_in_shift(calendar, shift, day):
            start, end = int(shift.start[:2]) // 6, int(shift.end[:2]) // 6
            date = (self.origin + datetime.timedelta(day)).date()
            is_worked = (
                date.isoweekday() in (shift.weekdays or range(8)) and str(date) not in calendar.holidays
            )
            return is_worked and start <= tick - day * DAY < (end if end > start else end + DAY)

        calendars = [each for each in self.factory.calendars if each.id == self.units[unit].calendar]
        days = tick // DAY - 1, tick // DAY
        has_shift = not calendars or any(
            is_in_shift(c, s, d) for c in calendars for s in c.shifts for d in days
        )
        return (has_shift or is_within(self.factory.extra_shifts)) and not is_within(self.factory.downtimes)

    def open_ticks(self, units, start, end):
        return sum(all(self.is_open(unit, tick) for unit in units) for tick in range(start, end))

    def changeover(self, unit, earlier, later):
        def fits(name, family):
            return name == family or (not name and earlier != later)

        rows = [
            (bool(row.from_family) + bool(row.to_family), row.seconds // TICK)
            for row in self.factory.changeovers
            if self.is_named(unit, row.resource)
            and fits(row.from_family, earlier)
            and fits(row.to_family, later)
        ]
        return max(rows)[1] if rows and earlier else 0

    # Bills

    def routings(self, item):
        return list(dict.fromkeys(row.routing for row in self.factory.steps if row.item == item))

    def ways(self, lot):
        return [row for row in self.factory.steps if (row.item, row.routing) == (lot.item, lot.routing)]

    def steps_of(self, lot):
        steps = list(dict.fromkeys(row.id for row in self.ways(lot)))
        done = lot.id in self.released and self.released[lot.id].last_done_step
        return steps[steps.index(done) + 1 :] if done else steps

    def is_running(self, lot, step):
        is_started = lot.id in self.released and self.released[lot.id].HasField("remaining_seconds")
        return is_started and step == self.steps_of(lot)[0]

    def contents(self, item, quantity):
        rows = [row for row in self.factory.components if row.item == item]
        if self.routings(item) or not rows:
            return Counter({item: quantity})
        return sum(
            (self.contents(r.component, quantity * r.quantity * (1 + r.scrap_rate)) for r in rows), Counter()
        )

    def takes(self, lot, step):
        steps, taken = [row.id for row in self.ways(lot)], Counter()
        for row in self.factory.components:
            is_here = step == (row.step if row.step in steps else steps[0])
            if row.item == lot.item and row.routing in ("", lot.routing) and is_here:
                taken += self.contents(row.component, lot.quantity * row.quantity * (1 + row.scrap_rate))
        return Counter() if self.is_running(lot, step) else taken

    def need(self, item, lots):
        taken = sum(self.takes(lot, step)[item] for lot in lots for step in self.steps_of(lot))
        return self.ordered[item] + taken - self.items[item].stock

    def top_down(self):
        def depth(item):
            return max(
                (1 + depth(row.item) for row in self.factory.components if row.component == item), default=0
            )

        return sorted(self.items, key=depth)

    def every_set_of_lots(self):
        def lot_of(name, row):
            return Lot(name, row.item, row.routing or self.routings(row.item)[0], row.quantity)

        fixed = {row.work_order: row for row in self.problem.pinned if row.item} | self.released
        sets = [tuple(lot_of(name, row) for name, row in fixed.items())]
        for item in filter(self.routings, self.top_down()):
            sets = self.with_lots_of(item, sets, fixed)
        return sets

    def with_lots_of(self, item, sets, fixed):
        return (lots + more for lots in sets for more in self.lots_of(item, lots, fixed))

    def lots_of(self, item, lots, fixed):
        rules = self.items[item]
        need = self.need(item, lots) / (rules.yield_rate or 1)
        options = list(itertools.product(_sizes(rules, need), self.routings(item)))
        earlier = {row.work_order for row in self.problem.previous_operations if row.item == item} - set(
            fixed
        )
        for kept in itertools.product([None, *options], repeat=len(earlier)):
            named = [Lot(name, item, *each[::-1]) for name, each in zip(earlier, kept, strict=True) if each]
            for some in _covers(options, need):
                yield (*named, *(Lot("", item, routing, size) for size, routing in some))

    def every_set_of_purchases(self, lots):
        """Each arrives as soon as it can, as no measure here counts stock."""
        choices = []
        for item in self.items:
            need = self.need(item, lots)
            options = [
                (size, item, offer.supplier, day, offer.unit_price)
                for offer in self.factory.offers
                if offer.item == item and (day := self.now // DAY + offer.lead_days) * DAY < self.end
                for size in _sizes(offer, need)
            ]
            choices.append(list(_covers(options, need)))
        return (sum(each, ()) for each in itertools.product(*choices))

    def rank(self, item, routing):
        """A routing of None is buying."""
        offers = [None] * any(offer.item == item for offer in self.factory.offers)
        sources = (
            offers + self.routings(item) if self.items[item].prefers_buying else self.routings(item) + offers
        )
        return sources.index(routing)

    # Operations

    def modes(self, lot, step):
        """The wait and the setup, by units and ticks of work."""
        modes = {}
        for way in (way for way in self.ways(lot) if way.id == step):
            for units in itertools.permutations(self.units, len(way.needs)):
                if not all(map(self.is_named, units, way.needs)):
                    continue
                speed = (self.units[units[0]].speed if units else 0) or 1
                batches = math.ceil(lot.quantity / way.batch_size) if way.batch_size else 0
                seconds = (
                    way.setup_seconds + lot.quantity * way.seconds_per_unit + batches * way.seconds_per_batch
                )
                ticks, setup = seconds / speed / TICK, way.setup_seconds / speed / TICK
                if self.is_running(lot, step):
                    if units != tuple(self.released[lot.id].running_on):
                        continue
                    ticks, setup = self.released[lot.id].remaining_seconds / TICK, 0
                terms = int(way.wait_seconds) // TICK, setup
                modes[units, ticks] = min(terms, modes.get((units, ticks), terms))
        return modes

    def schedule(self, lots, purchases):
        moves = [(item.id, self.now, OUTPUT, item.stock) for item in self.factory.items]
        moves += [
            (r.item, max(self.now, self.tick(r.date)), ARRIVAL, r.quantity) for r in self.factory.receipts
        ]
        moves += [(item, max(self.now, day * DAY), ARRIVAL, size) for size, item, _, day, _ in purchases]
        ready = []
        for lot in lots:
            given = lot.id in self.released and self.released[lot.id].ready_time
            ready.append(max(self.now, self.tick(given)) if given else self.now)
            if not self.steps_of(lot):
                moves.append(self.output(lot, ready[-1]))
        self.lots, self.purchases = lots, purchases
        self.extend((), ready, moves, 0)

    def output(self, lot, tick):
        return lot.item, tick, OUTPUT, lot.quantity * (self.items[lot.item].yield_rate or 1)

    def extend(self, placed, ready, moves, setups):
        """Add operations in the order of their starts."""
        done = Counter(each.lot for each in placed)
        left = {idx: steps for idx, lot in enumerate(self.lots) if (steps := self.steps_of(lot)[done[idx] :])}
        if not left:
            self.judge(placed, ready, moves, setups)
        running = [idx for idx, steps in left.items() if self.is_running(self.lots[idx], steps[0])]
        for idx in running[:1] or left:
            lot, step = self.lots[idx], left[idx][0]
            if idx and lot == self.lots[idx - 1] and not done[idx - 1]:
                continue
            for (units, ticks), (wait, setup) in self.modes(lot, step).items():
                earliest, changeovers = self.when_free(placed, lot, units) if not running else (self.now, 0)
                earliest = max(earliest, ready[idx], placed[-1].start if placed else 0)
                for start, end in self.times(lot, step, units, ticks, earliest, moves):
                    more = [(item, start, USE, -count) for item, count in self.takes(lot, step).items()]
                    more += [self.output(lot, end + wait)] * (len(left[idx]) == 1)
                    self.extend(
                        (*placed, Placed(idx, step, units, start, end)),
                        [*ready[:idx], end + wait, *ready[idx + 1 :]],
                        moves + more,
                        setups + setup + changeovers,
                    )

    def when_free(self, placed, lot, units):
        """When all units are changed over, and the ticks that this takes."""

        def family(lot):
            return self.items[lot.item].family or lot.item

        free, total = self.now, 0
        for unit in units:
            history = [
                (self.now, row.family) for row in self.factory.setups if self.is_named(unit, row.resource)
            ]
            history += [(each.end, family(self.lots[each.lot])) for each in placed if unit in each.units]
            since, earlier = history[-1] if history else (self.now, None)
            total += (ticks := self.changeover(unit, earlier, family(lot)))
            free = max(free, self.finish((unit,), since, ticks))
        return free, total

    def finish(self, units, start, ticks):
        """A tick after the end, if there is too little open time."""
        while ticks > 0 and start <= self.end:
            ticks -= all(self.is_open(unit, start) for unit in units)
            start += 1
        return start

    def is_contested(self, lot, step):
        return any(self.ordered[item] for item in self.takes(lot, step))

    def times(self, lot, step, units, ticks, earliest, moves):
        """Waiting only pays to keep an earlier plan's start, or to leave a component to an order."""
        takes = self.takes(lot, step)

        def has_components(start):
            return all(
                sum(move[3] for move in moves if move[0] == item and move[1] <= start) >= count
                for item, count in takes.items()
            )

        for pin in self.problem.pinned:
            if (pin.work_order, pin.step) == (lot.id, step):
                start, end = self.tick(pin.start), self.tick(pin.end)
                fits = tuple(pin.resources) == units and self.open_ticks(units, start, end) == ticks
                return [(start, end)] if fits and start >= earliest and has_components(start) else []
        kept = [self.tick(row.start) for row in self.problem.previous_operations if row.work_order == lot.id]
        times = []
        for start in [self.now] if self.is_running(lot, step) else range(earliest, self.end + 1):
            is_tried = not times or self.is_contested(lot, step) or start in kept
            if is_tried and has_components(start) and (end := self.finish(units, start, ticks)) <= self.end:
                times.append((start, end))
        return times

    # Promises and measures

    def shipping_ticks(self, order):
        return DAY * (order.shipping_days if order.HasField("shipping_days") else self.factory.shipping_days)

    def dates_of(self, lines):
        """The ticks at which the days begin that lines can be promised for together. None rejects them."""
        asked = max(self.tick(line.promised_date or line.requested_date) for line in lines)
        dates = [] if lines[0].promised_date else [None]
        for date in [asked] if lines[0].promised_date else range(asked, asked + self.end + 4 * DAY, DAY):
            leaving = [date + DAY - self.shipping_ticks(line) for line in lines]
            is_too_late = not lines[0].promised_date and any(
                line.HasField("max_delay") and date - self.tick(line.requested_date) > line.max_delay * DAY
                for line in lines
            )
            if min(leaving) > self.now and (date == asked or max(leaving) <= self.end) and not is_too_late:
                dates.append(date)
        return dates

    def answers(self, moves):
        """All promises that the stock allows, each with its measures."""
        groups = {}
        for order in self.problem.orders:
            groups.setdefault((not order.promised_date and order.sales_order) or (order.id,), []).append(
                order
            )
        answers = []
        for dates in itertools.product(*map(self.dates_of, groups.values())):
            pairs = [
                (line, date) for lines, date in zip(groups.values(), dates, strict=True) for line in lines
            ]
            shipped = [
                (item, date + DAY - self.shipping_ticks(order), SHIPMENT, -count)
                for order, date in pairs
                if date is not None
                for item, count in self.contents(order.product, order.quantity).items()
            ]
            if self.is_in_stock([*moves, *shipped]):
                answers.append((pairs, self.delays(pairs)))
        return answers

    @staticmethod
    def is_in_stock(moves):
        stock = Counter()
        for item, _, _, count in sorted(moves):
            stock[item] += count
            if stock[item] < 0:
                return False
        return True

    def delays(self, pairs):
        requests = [(order, date) for order, date in pairs if not order.promised_date]
        delays = [
            (order.priority or 1, (date - self.tick(order.requested_date)) // DAY)
            for order, date in requests
            if date is not None
        ]
        return {
            "rejected_orders": sum(order.priority or 1 for order, date in requests if date is None),
            "delayed_orders": sum(priority for priority, days in delays if days),
            "total_delay": sum(priority * days for priority, days in delays),
            "max_delay": max((days for _, days in delays), default=0),
        }

    def judge(self, placed, ready, moves, setups):
        starts = {(self.lots[each.lot].id, each.step, each.units, each.start) for each in placed}
        sources = [(lot.item, lot.routing) for lot in self.lots if lot.id not in self.released]
        work = {
            "makespan": max(ready, default=0) * TICK,
            "setup_seconds": setups * TICK,
            "purchase_cost": sum(size * price for size, _, _, _, price in self.purchases),
            "second_choices": sum(
                itertools.starmap(self.rank, sources + [(p[1], None) for p in self.purchases])
            ),
            "moved_operations": sum(
                (row.work_order, row.step, tuple(row.resources), self.tick(row.start)) not in starts
                for row in self.problem.previous_operations
            ),
        }
        for pairs, delays in self.answers(tuple(sorted(move for move in moves if self.ordered[move[0]]))):
            measures = work | delays
            if all(measures[field.name] <= limit for field, limit in self.problem.limits.ListFields()):
                values = [
                    round(sum(weight * measures[field.name] for field, weight in level.ListFields()), 9)
                    for level in self.problem.objective
                ]
                if self.best is None or values < self.best[0]:
                    self.best = values, self.plan(placed, pairs)

    def plan(self, placed, pairs):
        plan = FactoryPlan()
        ids = [lot.id or f"new-{idx}" for idx, lot in enumerate(self.lots)]
        for name, lot in zip(ids, self.lots, strict=True):
            plan.work_orders.add(**lot._replace(id=name)._asdict())
        for idx, step, units, start, end in placed:
            plan.operations.add(
                work_order=ids[idx], step=step, resources=units, start=self.text(start), end=self.text(end)
            )
        for size, item, supplier, day, _ in self.purchases:
            plan.purchases.add(item=item, supplier=supplier, quantity=size, date=self.text(day * DAY)[:10])
        for order, date in pairs:
            text = "" if date is None else self.text(date)[:10]
            decision = "DELAYED" if text > order.requested_date else "ACCEPTED" if text else "REJECTED"
            plan.promises.add(order=order.id, decision=f"DECISION_{decision}", promised_date=text)
        return plan
