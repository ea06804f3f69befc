"""Factories of a few dozen operations with awkward data: fractions, steps of no time, overlapping groups,
changeovers that a lot in between can shorten, and several levels of shared components."""

import copy
import datetime

from tests.support import problem_of

START = datetime.datetime(2027, 1, 4)
WEEKDAYS = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]


def date(day):
    return (START + datetime.timedelta(day)).date().isoformat()


def time(seconds):
    return (START + datetime.timedelta(seconds=seconds)).isoformat()


class OddFactory:
    def __init__(self, random):
        self.random, self.pick = random, random.choice
        self.num_days = self.pick((6, 20, 60))
        self.items = [f"item-{idx}" for idx in range(random.randint(3, 10))]
        self.needs = ["machines", "machines", "people", "old", "press", "press-1", "fitter", "all"]

    def sometimes(self, chance, **fields):
        return fields if self.random.random() < chance else {}

    def problem(self):
        factory = {"start_date": date(0), "end_date": date(self.num_days), **self.resources(), **self.bills()}
        factory |= self.sometimes(0.4, now=time(self.random.randrange(200_000)))
        orders = [self.order(f"SO-{idx}") for idx in range(self.random.randint(1, 12))]
        return problem_of(factory_plan={"factory": factory, "orders": orders})

    def period(self):
        start = self.random.randrange(self.num_days * 43_200)
        end = start + self.pick((1, 7000, 200_000))
        return {"resource": self.pick(self.needs), "start": time(start), "end": time(end)}

    def resources(self):
        hours = ("06:00", "14:30"), ("22:00", "06:00"), ("12:15", "20:00"), ("00:00", "00:00")
        calendars = [
            {
                "id": name,
                "shifts": [{"weekdays": self.random.sample(WEEKDAYS, 5), "start": start, "end": end}],
            }
            for name, (start, end) in zip("ab", self.random.sample(hours, 2), strict=True)
        ]
        kinds = (
            ("press", 2, "machines"),
            ("old", 1, "machines"),
            ("fitter", 2, "people"),
            ("boss", 1, "people"),
        )
        resources = [
            {"id": name, "count": count, "groups": [group, "all"], "speed": self.pick((1, 0.7, 1.3))}
            | self.sometimes(0.7, calendar=self.pick("aab"))
            for name, count, group in kinds
        ]
        pairs = {tuple(self.random.sample(self.items, 2)) for _ in range(self.pick((0, 3, 12)))}
        changeovers = [
            {"resource": self.pick(self.needs), "from_family": earlier, "to_family": later}
            | {"seconds": self.pick((0.5, 900, 40_000))}
            for earlier, later in sorted(pairs)
        ]
        downtimes = [self.period() for _ in range(self.pick((0, 3)))]
        return {
            "calendars": calendars,
            "resources": resources,
            "changeovers": changeovers,
            "downtimes": downtimes,
        }

    def lot_rules(self):
        rules = {}, {}, {"multiple": 0.1}, {"min_quantity": 7, "multiple": 2.5}, {"max_quantity": 9}
        return self.pick(rules)

    def way(self, item, step, routing):
        needs = self.pick(
            ([], ["machines"], ["machines", "people"], ["all", "fitter", "all"], ["old", "press"])
        )
        times = {"setup_seconds": self.pick((0, 0, 600.5)), "seconds_per_unit": self.pick((0, 33.3, 400))}
        return (
            {"item": item, "id": step, "routing": routing, "needs": needs, **times}
            | self.sometimes(0.15, wait_seconds=self.pick((0.5, 90_000)))
            | self.sometimes(0.1, batch_size=3.5, seconds_per_batch=1000)
        )

    def bills(self):
        tables = {"items": [], "steps": [], "components": [], "offers": [], "receipts": []}
        for idx, name in enumerate(self.items):
            item = {"id": name} | self.sometimes(0.4, stock=self.pick((0.3, 4, 50)))
            item |= self.sometimes(0.15, safety_stock=5)
            if is_made := idx > 1:
                item |= self.lot_rules() | self.sometimes(0.2, yield_rate=0.93)
                tables["steps"] += (
                    self.way(name, f"step-{step}", routing)
                    for routing in self.pick(([""], [""], ["usual", "other"]))
                    for step in range(self.random.randint(1, 3))
                    for _ in range(self.pick((1, 1, 2)))
                )
                tables["components"] += (
                    {"item": name, "component": part, "quantity": self.pick((1, 2, 1 / 3))}
                    | self.sometimes(0.2, scrap_rate=0.07)
                    for part in self.random.sample(self.items[:idx], self.pick((1, 2)))
                )
            for supplier in self.pick(
                ([], [], [], ["mill"]) if is_made else ([], *[["mill"], ["mill", "yard"]] * 4)
            ):
                terms = {"lead_days": self.pick((0, 2, 9)), "unit_price": self.pick((0, 1.37, 5))}
                tables["offers"].append({"item": name, "supplier": supplier} | terms | self.lot_rules())
            if self.random.random() < 0.3:
                arrival = date(self.random.randint(-2, self.num_days + 2))
                tables["receipts"].append({"id": f"PO-{idx}", "item": name, "quantity": 6.5, "date": arrival})
            tables["items"].append(item)
        return tables

    def order(self, name):
        return (
            {"id": name, "product": self.pick(self.items), "quantity": self.pick((0.4, 3, 11))}
            | {"requested_date": date(self.random.randint(-3, self.num_days + 3))}
            | self.sometimes(0.3, sales_order=self.pick("XY"))
            | self.sometimes(0.15, max_delay=2)
            | self.sometimes(0.15, shipping_days=2)
        )


def later(problem, plan, random):
    """The problem with its plan in force: all dates promised, and some operations pinned."""
    promised = copy.deepcopy(problem)
    message = promised.factory_plan
    for order, promise in zip(message.orders, plan.promises, strict=True):
        order.promised_date = promise.promised_date
    message.previous_operations.extend(plan.operations)
    message.pinned.extend(row for row in plan.operations if random.random() < 0.1)
    return promised
