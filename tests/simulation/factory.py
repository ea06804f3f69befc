"""A joinery with shifts, an operator, changeovers, drying, lot rules, yield and two levels of parts."""

import datetime
import itertools
import math

from tests.simulation.world import World

WEEK = ["monday", "tuesday", "wednesday", "thursday", "friday"]
HOURS = {"saw-1": (6, 18), "saw-2": (6, 18), "booth": (7, 15), "bench": (7, 15), "fitter": (7, 15)}
FAMILY = {"table": "dark", "chair": "light", "leg": "leg", "top": "top"}
CHANGEOVER_SECONDS = {"booth": 1800}
# By item: each step's name, needs, seconds of setup, per unit and of waiting, and what it takes per unit.
STEPS = {
    "leg": [("cut", ["saw"], 900, 200, 0, {"beam": 0.25})],
    "top": [("cut", ["saw", "fitter"], 300, 240, 0, {"beam": 1.5}), ("press", [], 0, 600, 7200, {})],
    "table": [
        ("glue", ["bench", "fitter"], 600, 700, 14400, {"leg": 4, "top": 1}),
        ("paint", ["booth"], 0, 900, 36000, {"paint": 0.5}),
    ],
    "chair": [
        ("glue", ["bench"], 600, 500, 0, {"leg": 4}),
        ("paint", ["booth"], 0, 600, 3600, {"paint": 0.2}),
    ],
}
YIELD = {"leg": 0.95}
OFFERS = {"sawmill": ("beam", 6, 10, 20), "yard": ("beam", 3, 14, 1), "chemist": ("paint", 4, 5, 2.5)}
HOUR = datetime.timedelta(hours=1)


def moment(text):
    return datetime.datetime.fromisoformat(text)


class FactoryWorld(World):
    def setup(self):
        self.stock.update(beam=60, paint=15, leg=20)
        self.now = datetime.datetime.combine(self.today, datetime.time())
        self.lots, self.running, self.outputs, self.down = {}, {}, [], []
        self.last_on, self.ordered = {}, {}
        steps = [(item, *step) for item, own in STEPS.items() for step in own]
        items = {
            name: {"id": name, "stock": self.stock[name], "family": FAMILY.get(name, "")}
            for name in (*STEPS, "beam", "paint")
        }
        items["leg"] |= {"min_quantity": 20, "multiple": 4, "yield_rate": YIELD["leg"]}
        items["paint"]["safety_stock"] = 5
        return {
            "factory": {
                "start_date": self.date(),
                "end_date": self.date(45),
                "calendars": [
                    {
                        "id": name,
                        "shifts": [{"weekdays": WEEK, "start": f"{start:02}:00", "end": f"{end}:00"}],
                    }
                    for name, (start, end) in (("long", HOURS["saw-1"]), ("days", HOURS["bench"]))
                ],
                "resources": [
                    {"id": "saw", "count": 2, "calendar": "long"},
                    *({"id": name, "calendar": "days"} for name in ("booth", "bench", "fitter")),
                ],
                "changeovers": [{"resource": name, "seconds": n} for name, n in CHANGEOVER_SECONDS.items()],
                "items": list(items.values()),
                "steps": [
                    {"item": item, "id": name, "needs": needs, "setup_seconds": setup}
                    | {"seconds_per_unit": each, "wait_seconds": wait}
                    for item, name, needs, setup, each, wait, _ in steps
                ],
                "components": [
                    {"item": item, "step": name, "component": component, "quantity": units}
                    for item, name, *_, takes in steps
                    for component, units in takes.items()
                ],
                "offers": [
                    {
                        "supplier": name,
                        "item": item,
                        "lead_days": days,
                        "unit_price": price,
                        "multiple": multiple,
                    }
                    for name, (item, days, price, multiple) in OFFERS.items()
                ],
            },
            "materials": [{"id": "beam", "cost_per_delivery": 5}],
        }

    def new_line(self):
        return {
            "product": self.chance.choice(["table", "chair", "chair", "leg"]),
            "quantity": self.chance.randint(2, 14),
        }

    def lead_days(self, purchase):
        return OFFERS[purchase.supplier][1]

    def purchase_event(self, name, row, is_received):
        if is_received:
            return {"receive_purchase": {"purchase": name}}
        quantity = row.decimal_quantity or row.quantity
        fields = {
            "material": row.material,
            "supplier": row.supplier,
            "decimal_quantity": quantity,
            "date": row.date,
        }
        return {"set_purchase": {"id": name} | fields}

    def take_in(self, purchase):
        self.stock[purchase.material] += purchase.decimal_quantity or purchase.quantity

    def break_down(self):
        unit, end = self.chance.choice(sorted(HOURS)), self.now + self.chance.randint(10, 60) * HOUR
        self.down.append((unit, self.now, end))
        for name, (row, _) in self.running.items():
            self.running[name] = row, self._end(row.resources, self.now, self.lots[name]["left"])
        return {"set_downtime": {"resource": unit, "start": self.now.isoformat(), "end": end.isoformat()}}

    def work_until(self, hour):
        """Start what the dispatch lists say when they say it, and finish it by the plant's own times."""
        until = datetime.datetime.combine(self.today, datetime.time()) + hour * HOUR
        while self._work_as_listed(until):
            self.buy()
        self._advance(until)
        if hour < 24:
            self.send({"move_clock": until.isoformat()})

    def _work_as_listed(self, until):
        """Returns whether scrap has made the lists obsolete."""
        view, reports = self.published(), []
        self.ordered |= {each.line.id: each.line for each in view.book.promises}
        rows = {
            (row.work_order, row.step): row
            for each in view.schedule.dispatch_lists
            for row in each.operations
        }
        under_way = {(name, row.step) for name, (row, _) in self.running.items()}
        waiting = sorted(
            (row for key, row in rows.items() if key not in under_way), key=lambda row: row.start
        )
        to_release = {each.id: each for each in view.plan.work_orders_to_release}
        while True:
            end, name = min(
                ((end, name) for name, (_, end) in self.running.items()), default=(until + HOUR, "")
            )
            start = moment(waiting[0].start) if waiting else until
            if end <= min(start, until):
                reports += self._finish(name, end)
                if any("scrap_operation" in each for each in reports):
                    self.send(*reports)
                    return True
            elif start < until:
                reports += self._start(waiting.pop(0), to_release)
            else:
                self.send(*reports)
                return False

    def _start(self, row, to_release):
        name, reports = row.work_order, []
        self._advance(moment(row.start))
        if name not in self.lots:
            assert (to_release[name].item, to_release[name].quantity) == (row.item, row.quantity)
            self.lots[name] = {"item": row.item, "quantity": row.quantity, "step": 0, "ready": self.now}
            reports.append({"release_work_order": {"id": name, "item": row.item, "quantity": row.quantity}})
        lot = self.lots[name]
        step, needs, setup, each, _, takes = STEPS[lot["item"]][lot["step"]]
        assert (step, needs) == (row.step, [unit.split("-")[0] for unit in row.resources])
        assert name not in self.running
        assert lot["ready"] <= self.now
        for unit in row.resources:
            assert all(unit not in other.resources for other, _ in self.running.values())
            family, free = self.last_on.get(unit, (None, None))
            if family not in (None, FAMILY[lot["item"]]):
                assert self._open_seconds([unit], free, self.now) >= CHANGEOVER_SECONDS.get(unit, 0)
        for component, units in takes.items():
            self.take_from_stock(component, units * lot["quantity"])
        lot["left"] = math.ceil(setup + each * lot["quantity"])
        self.running[name] = row, self._end(row.resources, self.now, lot["left"])
        report = {"work_order": name, "step": step, "time": row.start, "resources": list(row.resources)}
        return [*reports, {"start_operation": report}]

    def _finish(self, name, time):
        self._advance(time)
        (row, _), lot = self.running.pop(name), self.lots[name]
        report, reports = {"work_order": name, "step": row.step, "time": time.isoformat()}, []
        if lot["quantity"] > 2 and self.is_unlucky(0.4):
            self.tally["scrap"] += 1
            lot["quantity"] -= 2
            reports.append({"scrap_operation": report | {"scrapped_quantity": 2}})
        self.last_on |= dict.fromkeys(row.resources, (FAMILY[lot["item"]], time))
        lot["ready"] = time + datetime.timedelta(seconds=STEPS[lot["item"]][lot["step"]][4])
        lot["step"] += 1
        if lot["step"] == len(STEPS[lot["item"]]):
            self.outputs.append((lot["ready"], lot["item"], lot["quantity"] * YIELD.get(lot["item"], 1)))
        return [*reports, {"finish_operation": report}]

    def _advance(self, time):
        assert time >= self.now
        for name, (row, _) in self.running.items():
            self.lots[name]["left"] -= self._open_seconds(row.resources, self.now, time)
        self.now = time
        for ready, item, units in self.outputs:
            self.stock[item] += units * (ready <= time)
        self.outputs = [each for each in self.outputs if each[0] > time]

    def _open_hours(self, units, start):
        """The open stretches from a time on. Shifts and downtimes begin and end on the hour."""
        while True:
            end = start.replace(minute=0, second=0) + HOUR
            is_down = any(unit in units and first <= start < last for unit, first, last in self.down)
            is_shift = all(
                start.weekday() < 5 and HOURS[unit][0] <= start.hour < HOURS[unit][1] for unit in units
            )
            if is_shift and not is_down:
                yield start, end
            start = end

    def _open_seconds(self, units, start, end):
        stretches = itertools.takewhile(lambda each: each[0] < end, self._open_hours(units, start))
        return sum((min(last, end) - first).total_seconds() for first, last in stretches)

    def _end(self, units, start, seconds):
        stretches = self._open_hours(units, start)
        while seconds > ((stretch := next(stretches))[1] - stretch[0]).total_seconds():
            seconds -= (stretch[1] - stretch[0]).total_seconds()
        return stretch[0] + datetime.timedelta(seconds=seconds)

    def ship(self):
        """An order leaves whole, on the date that the book now gives for it."""
        expected = {
            each.line.id: each.expected_date for each in self.services.book.promises if each.is_at_risk
        }
        for name, date in self.told.items():
            if name not in self.shipped and "" < expected.get(name, date) <= self.date():
                self.take_from_stock(self.ordered[name].product, self.ordered[name].quantity)
                self.shipped[name] = self.date()
                self.send({"ship_line": {"order": name}})
