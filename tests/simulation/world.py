"""A plant and its customers, day by day. It has its own stock and clock, and sees what is published."""

import datetime
import functools
import random
from collections import Counter

from orderloom.v1.pipeline_pb2 import Promise
from tests.pipeline import Services
from tests.plants import event
from tests.simulation.lag import LaggingServices

OPEN = Promise.STATE_HELD, Promise.STATE_CONFIRMED
FIRST_DAY = datetime.date(2027, 1, 4)


class World:
    """A kind of plant adds `setup`, `new_line`, `purchase_event`, `work_until`, `break_down` and `ship`."""

    def __init__(self, seed, trouble=0.0, has_lag=False):
        self.chance, self.trouble = random.Random(seed), trouble
        self.today = FIRST_DAY
        self.stock, self.on_order = Counter(), {}
        self.told, self.warned, self.shipped = {}, set(), {}
        self.tally = Counter()
        kind = functools.partial(LaggingServices, chance=random.Random(seed)) if has_lag else Services
        self.services = kind(self.setup(), plan_work=0.004, promise_work=0.02)

    def date(self, days=0):
        return (self.today + datetime.timedelta(days)).isoformat()

    def play(self, num_days):
        for _ in range(num_days):
            if self.is_unlucky():
                self.tally["breakdowns"] += 1
                self.send(self.break_down())
            for hour in (11, 24):
                self.take_orders()
                self.buy()
                self.work_until(hour)
            self.buy()
            self.ship()
            self.send({"close_day": self.date()})
            overdue = {name for name, date in self.told.items() if date <= self.date()} - self.shipped.keys()
            assert overdue <= self.warned
            self.today += datetime.timedelta(1)
            self.services.now += 86400
            self.send()
        return self

    def is_unlucky(self, weight=1.0):
        return self.chance.random() < self.trouble * weight

    def send(self, *changes):
        outcome = self.services.deliver(*(event(**change) for change in changes))
        assert not outcome.refusals
        for _, promise in outcome.journal:
            name = promise.line.id
            if promise.state in OPEN:
                assert self.told.setdefault(name, promise.line.promised_date) == promise.line.promised_date
            elif promise.state != Promise.STATE_COMPLETED:
                self.told.pop(name, None)
            if promise.is_at_risk and name not in self.shipped:
                assert promise.reason
                self.warned.add(name)

    def published(self):
        if not self.services.view.is_current:
            self.services.settle()
        return self.services.view

    def take_orders(self):
        """Firm orders, holds that are confirmed or left to expire, and a few cancellations."""
        for _ in range(self.chance.randint(0, 2)):
            self.tally["orders"] += 1
            name, is_hold = f"SO-{self.tally['orders']}", self.chance.random() < 0.2
            wanted = self.date(self.chance.choice([0, 1, 2, 3, 5, 8, 12]))
            lines = [
                self.new_line() | {"id": f"{name}/{number}", "requested_date": wanted}
                for number in range(self.chance.choice([1, 1, 1, 2]))
            ]
            order = {"id": name, "lines": lines, "ship_together": True, "hold_seconds": 3600 * is_hold}
            self.send({"place_order": order})
            if is_hold and lines[0]["id"] in self.told and self.chance.random() < 0.7:
                self.send({"confirm_order": name})
        waiting = sorted(self.told.keys() - self.shipped.keys())
        if waiting and self.chance.random() < 0.05:
            self.send({"cancel_order": self.chance.choice(waiting).split("/")[0]})

    def buy(self):
        """Order each published purchase on its last day, and take in what arrives."""
        changes = []
        for row in self.published().supplies.purchases:
            if row.supplier and row.order_by_date <= self.date():
                assert row.date >= self.date(self.lead_days(row)), "The supplier cannot deliver so soon."
                self.tally["purchases"] += 1
                name = f"PO-{self.tally['purchases']}"
                self.on_order[name] = type(row).FromString(row.SerializeToString())
                changes.append(self.purchase_event(name, row, is_received=False))
        for name, row in list(self.on_order.items()):
            if row.date > self.date():
                continue
            if is_late := self.is_unlucky(2):
                self.tally["late deliveries"] += 1
                row.date = self.date(self.chance.randint(1, 4))
            else:
                self.take_in(self.on_order.pop(name))
            changes.append(self.purchase_event(name, row, is_received=not is_late))
        if changes:
            self.send(*changes)

    def take_from_stock(self, item, quantity):
        self.stock[item] -= quantity
        assert self.stock[item] >= -1e-6, f"There is too little {item} on {self.today}."

    @property
    def late(self):
        """The lines that were due by now, and did not ship on their date."""
        due = {name: date for name, date in self.told.items() if date < self.date()}
        return {name for name, date in due.items() if self.shipped.get(name) != date}
