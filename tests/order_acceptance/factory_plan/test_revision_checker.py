"""The checker of revisions and the whole checker always agree."""

import copy
import datetime

from hypothesis import event, given, settings
from hypothesis import strategies as st

from orderloom.factory.plans import MasterData
from orderloom.factory.revision_checker import RevisionChecker
from orderloom.factory.revisions import Revision
from orderloom.live.factory_book import with_promises
from orderloom.live.factory_solving import violations
from orderloom.runtime.changes import by_key, put_rows
from orderloom.v1.factory_plan_pb2 import FactoryPlan
from orderloom.v1.solving_pb2 import METHOD_SEARCH
from tests.order_acceptance.factory_plan.odd_factories import OddFactory, date, later
from tests.support import solve

SHIFTS = 1, 600, 7200, 86_400, 7 * 86_400


def shifted(time, seconds):
    midnight = datetime.datetime.fromisoformat(time[:10])
    hours, minutes, rest = map(int, time[11:].split(":"))
    return (midnight + datetime.timedelta(hours=hours, minutes=minutes, seconds=rest + seconds)).isoformat()


class Plan:
    """A valid plan by key, and random revisions of it, of which most break some rule."""

    def __init__(self, random):
        self.random, problem = random, OddFactory(random).problem()
        if random.random() < 0.5:
            problem.factory_plan.factory.changeovers.add(resource="all", seconds=900)
        plan = solve(problem, method=METHOD_SEARCH, work_limit=0.01).factory_plan
        self.problem = later(problem, plan, random).factory_plan
        orders = [each for each in self.problem.orders if each.promised_date]
        self.tables = {
            "work_orders": by_key(plan.work_orders, lambda row: row.id),
            "operations": by_key(plan.operations, lambda row: row.work_order),
            "purchases": by_key(plan.purchases, lambda row: row.item),
            "orders": by_key(copy.deepcopy(orders), lambda row: row.id),
        }
        self.units = list(MasterData(self.problem.factory).resources.units)
        self.num_copies = 0

    def whole(self, revision):
        tables = {name: dict(rows) for name, rows in self.tables.items()}
        for name, rows in tables.items():
            put_rows(rows, getattr(revision, name))
        rows = {name: [row for own in table.values() for row in own] for name, table in tables.items()}
        problem = copy.deepcopy(self.problem)
        problem.ClearField("orders")
        problem.orders.extend(rows.pop("orders"))
        return tables, problem, with_promises(FactoryPlan(**rows), problem)

    def revision(self):
        revision = Revision()
        for _ in range(self.random.choice((1, 1, 2))):
            table = self.random.choice(("work_orders", "work_orders", "purchases", "orders"))
            if self.tables[table]:
                getattr(self, f"_revise_{table}")(revision, self.random.choice(list(self.tables[table])))
        return revision

    def _revise_work_orders(self, revision, name):
        pick = self.random.choice
        (work_order,), rows = (
            copy.deepcopy(self.tables[each][name]) for each in ("work_orders", "operations")
        )
        change, seconds = (
            pick(("drop", "copy", "shift", "shift", "unit", "size")),
            pick(SHIFTS) * pick((-1, 1)),
        )
        if change == "copy":
            self.num_copies += 1
            name = work_order.id = f"copy-{self.num_copies}"
        for row in rows:
            row.work_order = name
            if change in ("copy", "shift"):
                row.start, row.end = shifted(row.start, seconds), shifted(row.end, seconds)
            elif change == "size":
                row.quantity = work_order.quantity = self.tables["work_orders"][name][0].quantity + 1
        if change == "unit" and (row := pick(rows)).resources:
            row.resources[0] = pick(self.units)
        revision.work_orders[name], revision.operations[name] = (
            ([], []) if change == "drop" else ([work_order], rows)
        )

    def _revise_purchases(self, revision, item):
        rows = revision.purchases[item] = list(self.tables["purchases"][item])
        row = copy.deepcopy(rows[idx := self.random.randrange(len(rows))])
        row.date = shifted(f"{row.date}T00:00:00", self.random.choice((-1, 0, 1)) * 86_400)[:10]
        row.quantity *= self.random.choice((0.5, 1, 2))
        row.id = self.random.choice((row.id, "", ""))
        rows[idx : idx + self.random.choice((0, 1))] = self.random.choice(([], [row], [row]))

    def _revise_orders(self, revision, name):
        order = copy.deepcopy(self.tables["orders"][name][0])
        order.quantity *= self.random.choice((0.5, 1, 2))
        order.promised_date = self.random.choice((order.promised_date, date(self.random.randint(-1, 30))))
        revision.orders[name] = self.random.choice(([], [order], [order]))


@settings(max_examples=settings().max_examples // 2)
@given(st.randoms(use_true_random=True))
def test_both_checkers_find_the_same_rules_broken(random):
    plan = Plan(random)
    _, problem, whole = plan.whole(Revision())
    checker = RevisionChecker(problem, whole, MasterData(problem.factory))
    for _ in range(40):
        revision = plan.revision()
        tables, problem, whole = plan.whole(revision)
        verdict = checker.check(
            revision, [pin for pin in problem.pinned if pin.work_order in revision.work_orders]
        )
        rules = {each.rule for each in violations(problem, whole)}
        assert {each.rule for each in verdict.violations} == rules
        for rule in rules or ["none"]:
            event(rule)
        if not rules:
            verdict.accept()
            plan.tables = tables
