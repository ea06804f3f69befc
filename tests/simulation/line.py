"""A line of three stages and two materials, in a day that is barely longer than the stages' hours."""

import datetime
from collections import Counter, defaultdict
from itertools import pairwise

from tests.simulation.world import World

DAY_START, DAY_SECONDS = 6, 30_000
# Wall time that passes at work: enough for a proposal to grow old, but not for a hold to run out.
SECONDS_AT_WORK = 600
MACHINES = {"cut": 1, "join": 2, "paint": 1}
SECONDS = {
    "stool": {"cut": 200, "join": 500, "paint": 100},
    "chair": {"cut": 150, "join": 700, "paint": 300},
    "shelf": {"cut": 400, "paint": 350},
}
BILLS = {"oak": {"stool": 1, "chair": 2, "shelf": 3}, "screws": {"stool": 4, "chair": 8}}
LEAD_DAYS = {"sawmill": 5, "yard": 3, "smith": 4}


class LineWorld(World):
    def setup(self):
        self.stock.update(oak=300, screws=900)
        self.made, self.ordered, self.broken = Counter(), {}, {}
        self.done = defaultdict(list)
        return {
            "plant": {
                "calendar": {
                    "start_date": self.date(),
                    "end_date": self.date(27),
                    "closed_weekdays": ["sunday"],
                },
                "stages": [
                    {"id": name, "num_machines": n, "usable_seconds": 28_000} for name, n in MACHINES.items()
                ],
                "products": [
                    {"id": name, "seconds_per_unit": own, "lot_size": 8} for name, own in SECONDS.items()
                ],
            },
            "day_seconds": DAY_SECONDS,
            "day_start": f"{DAY_START:02}:00",
            "materials": [
                {"id": name, "units_per_product": bill, "stock": self.stock[name], "shortage_cost": 20}
                | {"holding_cost": 0.1, "cost_per_delivery": 10}
                for name, bill in BILLS.items()
            ],
            "suppliers": [
                {"id": "sawmill", "unit_prices": {"oak": 5}, "lead_days": LEAD_DAYS["sawmill"]},
                {
                    "id": "yard",
                    "unit_prices": {"oak": 6, "screws": 2},
                    "lead_days": LEAD_DAYS["yard"],
                    "capacity": 150,
                },
                {"id": "smith", "unit_prices": {"screws": 1}, "lead_days": LEAD_DAYS["smith"]},
            ],
        }

    def new_line(self):
        product, is_large = self.chance.choice(sorted(SECONDS)), self.chance.random() < 0.15
        quantity = self.chance.randint(40, 90) if is_large else self.chance.randint(3, 35)
        return {"product": product, "quantity": quantity, "max_days": 3 if is_large else 1}

    def lead_days(self, purchase):
        return LEAD_DAYS[purchase.supplier]

    def purchase_event(self, name, row, is_received):
        fields = {
            "material": row.material,
            "supplier": row.supplier,
            "quantity": row.quantity,
            "date": row.date,
        }
        return {"set_purchase": {"id": name, "is_received": is_received} | fields}

    def take_in(self, purchase):
        self.stock[purchase.material] += purchase.quantity

    def break_down(self):
        stage = self.broken[self.date()] = self.chance.choice(sorted(MACHINES))
        return {
            "change_capacity": {
                "stage": stage,
                "first_date": self.date(),
                "num_machines": MACHINES[stage] - 1,
            }
        }

    def work_until(self, hour):
        """Run the lots that end by then, and report them. A scrapped lot uses up its materials."""
        view = self.published()
        day, reports = view.schedule.days[0], []
        self.ordered |= {each.line.id: each.line for each in view.book.promises}
        until = (
            datetime.datetime.combine(self.today, datetime.time()) + datetime.timedelta(hours=hour)
        ).isoformat()
        for lot in sorted(day.lots, key=lambda lot: lot.end_time) if day.date == self.date() else ():
            if lot.end_time > until:
                continue
            product = self.ordered[lot.order].product
            for material, bill in BILLS.items():
                self.take_from_stock(material, lot.quantity * bill.get(product, 0))
            if hour == 24 and self.is_unlucky(0.2):
                self.tally["scrap"] += 1
                reports.append(None)
                continue
            self._run(lot, product, [row for row in day.plan.operations if row.job == lot.id])
            self.made[lot.order] += lot.quantity
            reports.append(
                {"report_production": {"order": lot.order, "completed_quantity": self.made[lot.order]}}
            )
        self.services.now += SECONDS_AT_WORK
        counts = [{"count_stock": {"material": name, "quantity": self.stock[name]}} for name in BILLS]
        self.send(*filter(None, reports), *(counts if None in reports else ()))

    def _run(self, lot, product, operations):
        operations.sort(key=lambda row: row.start)
        assert [row.machine.split("-")[0] for row in operations] == list(SECONDS[product])
        assert all(first.end <= second.start for first, second in pairwise(operations))
        assert lot.start_time[11:13] == f"{DAY_START + operations[0].start // 3600:02}"
        for row, (stage, seconds) in zip(operations, SECONDS[product].items(), strict=True):
            assert row.start + lot.quantity * seconds <= row.end <= DAY_SECONDS
            assert self.broken.get(self.date()) != stage or (MACHINES[stage] > 1 and row.machine == stage)
            assert all(
                end <= row.start or row.end <= start for start, end in self.done[self.today, row.machine]
            )
            self.done[self.today, row.machine].append((row.start, row.end))

    def ship(self):
        for name, date in self.told.items():
            if (
                date <= self.date()
                and name in self.ordered
                and self.made[name] >= self.ordered[name].quantity
            ):
                self.shipped.setdefault(name, self.date())
