"""Factories small enough to solve by trying everything, with every option in play.

All times lie on a grid of six hours, and no changeover can be shortened by making something in between. Then
some best plan lies on the grid and makes nothing but what is needed, pinned, released or planned before.
"""

import datetime

from hypothesis import strategies as st

from tests.order_acceptance.factory_plan.brute_force import TICK, has_fewer_plans
from tests.support import problem_of

MAX_PLANS = 8000
MEASURES = {
    "rejected_orders": 50,
    "delayed_orders": 5,
    "total_delay": 2,
    "max_delay": 3,
    "makespan": 0.00005,
    "setup_seconds": 0.00005,
    "purchase_cost": 1,
    "second_choices": 2,
    "moved_operations": 4,
}
"""Those that brute force knows, with weights that make them comparable."""
NEEDS = ["saw"], ["saw"], ["cutting"], ["press"], ["cutting", "fitter"], ["fitter", "saw"], []


def date(day):
    """Day 0 is a Monday."""
    return (datetime.date(2027, 1, 4) + datetime.timedelta(day)).isoformat()


def time(tick):
    return f"{date(tick // 4)}T{tick % 4 * 6:02}:00:00"


def tiny_problems():
    """A strategy of valid `Problem` messages. Some have no plan."""
    return st.randoms(use_true_random=True).map(random_problem)


def random_problem(random):
    """Most problems with next to no choice are passed over."""
    fewest = random.choice((0, 100, 300, 1000))
    while True:
        problem = problem_of(factory_plan=_Dice(random).problem())
        if has_fewer_plans(problem, MAX_PLANS) and not has_fewer_plans(problem, fewest):
            return problem


class _Dice:
    def __init__(self, random):
        self.random = random
        self.pick = random.choice
        self.num_days = self.pick((3, 4))
        self.now = self.pick((0, 0, 0, 1, 2, 5))
        self.presses = self.pick((["press"], ["press-1", "press-2"]))

    def happens(self, chance):
        return self.random.random() < chance

    def sometimes(self, chance, **fields):
        return fields if self.happens(chance) else {}

    def problem(self):
        factory = {"start_date": date(0), "end_date": date(self.num_days - 1), "now": time(self.now)}
        factory |= self.resources() | self.bills() | self.sometimes(0.15, shipping_days=1)
        factory |= self.changeovers(factory["items"])
        factory |= self.sometimes(0.25, released_work_orders=[self.released(factory["steps"])])
        products = ["table"] * 3 + [item["id"] for item in factory["items"]]
        return {
            "factory": factory,
            "orders": [self.order(name, products) for name in "ABC"[: self.pick((1, 2, 2, 3))]],
            **self.objective(),
            **self.sometimes(0.15, pinned=[self.operation("P", factory)]),
            **self.sometimes(0.2, previous_operations=[self.operation("WO-1", factory)]),
        }

    def period(self, names):
        start = self.random.randrange(self.num_days * 4)
        return {"resource": self.pick(names), "start": time(start), "end": time(start + self.pick((1, 2, 3)))}

    def resources(self):
        start, end = self.pick(
            (("06:00", "18:00"), ("18:00", "06:00"), ("00:00", "18:00"), ("06:00", "06:00"))
        )
        shift = {"start": start, "end": end} | self.sometimes(0.3, weekdays=["monday", "wednesday", "sunday"])
        return {
            "calendars": [{"id": "shifts", "shifts": [shift]} | self.sometimes(0.2, holidays=[date(1)])],
            "resources": [
                {"id": "saw", "groups": ["cutting"]} | self.sometimes(0.4, calendar="shifts"),
                {"id": "press", "count": len(self.presses), "groups": self.pick((["cutting"], []))}
                | self.sometimes(0.3, speed=0.5),
                {"id": "fitter", "calendar": "shifts"},
            ],
            **self.sometimes(0.3, downtimes=[self.period(["saw", "cutting", self.presses[0], "fitter"])]),
            **self.sometimes(0.2, extra_shifts=[self.period(["fitter"])]),
        }

    def changeovers(self, items):
        first, second = self.random.sample([item.get("family", item["id"]) for item in items[:2]], 2)
        rows = self.pick(
            (
                [{"seconds": TICK}],
                [{"to_family": first, "seconds": TICK}],
                [{"from_family": first, "seconds": TICK}],
                [{"seconds": TICK}, {"from_family": first, "to_family": second, "seconds": 2 * TICK}],
            )
        )
        resource = self.pick(("saw", "cutting"))
        setups = self.sometimes(0.5, setups=[{"resource": resource, "family": second}])
        return self.sometimes(0.4, changeovers=[row | {"resource": resource} for row in rows], **setups)

    def lot_rules(self):
        rules = (
            {"min_quantity": 2},
            {"max_quantity": 1},
            {"multiple": 2},
            {"min_quantity": 2, "max_quantity": 2},
        )
        return self.pick(rules) if self.happens(0.35) else {}

    def way(self, item, name, **more):
        needs = self.pick(NEEDS)
        times = self.pick(
            (
                {"seconds_per_unit": TICK},
                {"seconds_per_unit": TICK},
                {"seconds_per_unit": TICK, "setup_seconds": TICK},
                {"setup_seconds": TICK},
                {"batch_size": 2, "seconds_per_batch": 2 * TICK},
                {"seconds_per_unit": 2 * TICK} if needs else {},
            )
        )
        wait = self.sometimes(0.2, wait_seconds=self.pick((1, 2)) * TICK)
        return {"item": item, "id": name, "needs": needs} | times | wait | more

    def offer(self, item, supplier):
        terms = {"lead_days": self.pick((0, 1, 1, 2)), "unit_price": self.pick((1, 2, 5))}
        return {"item": item, "supplier": supplier} | terms | self.lot_rules()

    def bills(self):
        table, leg, beam = items = [
            {"id": name} | self.sometimes(chance, stock=self.pick((1, 1, 2)))
            for name, chance in (("table", 0.15), ("leg", 0.3), ("beam", 0.5))
        ]
        table |= self.lot_rules() | self.sometimes(0.2, family="oak")
        leg |= self.lot_rules() | self.sometimes(0.2, family="oak") | self.sometimes(0.15, yield_rate=0.5)
        beam |= self.sometimes(0.1, safety_stock=1)
        steps = [self.way("table", name) for name in ("glue", "sand")[: self.pick((1, 1, 2))]]
        part = {"item": "table", "component": self.pick(("leg", "leg", "beam")), "quantity": 1}
        components = [part | self.sometimes(0.4, step=steps[-1]["id"])]
        steps.append(self.way("leg", "cut"))
        if self.happens(0.3):
            like = self.pick(steps)
            steps.append(self.way(like["item"], like["id"]))
        if self.happens(0.6):
            row = {"item": "leg", "component": "beam", "quantity": self.pick((0.5, 1))}
            components.append(row | self.sometimes(0.2, scrap_rate=0.5))
        if self.happens(0.2):
            steps.append(self.way("table", "cast", routing="cast"))
            components.append({"item": "table", "component": "beam", "quantity": 1, "routing": "cast"})
        if self.happens(0.2):
            items.append({"id": "kit"})
            components.append({"item": "kit", "component": components[0]["component"], "quantity": 1})
            components[0]["component"] = "kit"
        suppliers = self.pick(([], ["mill"], ["mill"], ["mill"], ["mill", "mill"], ["mill", "yard"]))
        offers = [self.offer("beam", supplier) for supplier in suppliers]
        if self.happens(0.2):
            offers.append(self.offer("leg", "joiner"))
            leg |= self.sometimes(0.5, prefers_buying=True)
        receipt = {
            "id": "PO",
            "item": self.pick(("leg", "beam")),
            "quantity": 1,
            "date": date(self.pick((-1, 1, 2))),
        }
        rows = {"items": items, "steps": steps, "components": components, "offers": offers}
        return rows | self.sometimes(0.25, receipts=[receipt])

    def units(self, way):
        return [
            self.pick(self.presses) if need == "press" else need.replace("cutting", "saw")
            for need in way["needs"]
        ]

    def released(self, steps):
        way = self.pick([way for way in steps if way["id"] in ("glue", "cut")])
        return {"id": "R", "item": way["item"], "quantity": self.pick((1, 2))} | self.pick(
            (
                {},
                {"ready_time": time(self.now + 2)},
                {"last_done_step": way["id"], "ready_time": time(self.now + self.pick((0, 3)))},
                {"running_on": self.units(way), "remaining_seconds": self.pick((1, 2)) * TICK},
            )
        )

    def operation(self, work_order, factory):
        """It fits its step if its units are open and of the usual speed."""
        way = self.pick(factory["steps"])
        item = next(item for item in factory["items"] if item["id"] == way["item"])
        quantity = item.get("min_quantity", item.get("multiple", 1))
        seconds = quantity * way.get("seconds_per_unit", 0) + way.get("setup_seconds", 0)
        ticks = (seconds + way.get("seconds_per_batch", 0)) // TICK
        start = self.random.randint(self.now, self.num_days * 4 - ticks)
        row = {"work_order": work_order, "step": way["id"], "resources": self.units(way)}
        lot = {"item": way["item"], "quantity": quantity, "routing": way.get("routing", "")}
        return row | lot | {"start": time(start), "end": time(start + ticks)}

    def order(self, name, products):
        order = {"id": name, "product": self.pick(products), "quantity": self.pick((1, 1, 2))}
        return (
            order
            | {"requested_date": date(self.pick((-1, 0, 0, 1, 1, 2, 4)))}
            | self.sometimes(0.1, promised_date=date(self.pick((2, 3))))
            | self.sometimes(0.25, priority=3)
            | self.sometimes(0.25, sales_order="SO")
            | self.sometimes(0.15, max_delay=self.pick((0, 1)))
            | self.sometimes(0.1, shipping_days=self.pick((0, 1)))
        )

    def objective(self):
        first, second = (self.random.sample(list(MEASURES), 2) for _ in range(2))
        dates = {name: MEASURES[name] for name in ("rejected_orders", "delayed_orders", "total_delay")}
        mixed = {name: MEASURES[name] for name in ("rejected_orders", *first)}
        levels = [self.pick((dates, mixed)), {name: MEASURES[name] for name in second}]
        limit = self.pick(
            ({"makespan": 6 * TICK}, {"purchase_cost": 3}, {"max_delay": 1}, {"rejected_orders": 0})
        )
        return {"objective": levels[: self.pick((1, 2, 2))]} | self.sometimes(0.15, limits=limit)
