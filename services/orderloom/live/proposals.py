"""How a better plan is sought while the factory follows the plan in force, and put to order acceptance.

Only order acceptance changes the plan in force. The shop floor is never told of a proposal, which may come
too late to be adopted.
"""

import copy
from collections.abc import Iterable

from orderloom.factory.plans import LinkedPlan
from orderloom.factory.times import DAY
from orderloom.live.factory_book import now_of, with_promises
from orderloom.live.factory_solving import KIND
from orderloom.live.near_work import cut_off
from orderloom.solving.verdict import judge
from orderloom.v1.factory_plan_pb2 import FactoryPlan, FactoryPlanMeasures, FactoryPlanProblem
from orderloom.v1.pipeline_pb2 import Proposal


class Improvement:
    """A problem whose plans ask nothing of the factory for which it may be too late already.

    The book's clock stands at the last report, so the true time may be as late as the next report that is
    due. And today's purchases may have been placed already.
    """

    def __init__(self, in_force: LinkedPlan, end: int | None = None) -> None:
        """With an end, only the work orders that start before that midnight are part of it."""
        self._in_force = in_force
        self._not_before = in_force.horizon.time(_latest_true_time(in_force))
        self.problem: FactoryPlanProblem = copy.deepcopy(in_force.problem)
        near = cut_off(self.problem, in_force, end) if end else in_force.message
        self._later = [
            row for row in in_force.purchases if end and in_force.horizon.day(row.date) * DAY >= end
        ]
        self.start = with_promises(near, self.problem)
        """The plan in force, as a plan for the problem."""
        self.due_today: list[FactoryPlan.Purchase] = []
        self._close_idle_units()
        self._close_todays_purchasing()

    def pin(self, rows: Iterable[FactoryPlan.Operation]) -> None:
        pinned = {(row.work_order, row.step) for row in self.problem.pinned}
        self.problem.pinned.extend(row for row in rows if (row.work_order, row.step) not in pinned)

    def proposal(self, found: FactoryPlan) -> Proposal | None:
        """How a plan's work differs from that in force. None if it does not, or if some starts too soon."""
        old, new = (
            {(row.work_order, row.step): row for row in plan.operations} for plan in (self.start, found)
        )
        proposal = Proposal(
            now=now_of(self.problem.factory),
            replaced_operations=[row for key, row in old.items() if row != new.get(key)],
            operations=[row for key, row in new.items() if row != old.get(key)],
        )
        if any(row.start < self._not_before for row in proposal.operations):
            return None
        return proposal if proposal.replaced_operations or proposal.operations else None

    def add_purchases(self, proposal: Proposal, found: FactoryPlan) -> None:
        """Those of all that the changed work makes or takes."""
        bills, items = self._in_force.bills, set[str]()
        for item in {row.item for row in (*proposal.replaced_operations, *proposal.operations)}:
            items.update([item], *(routing.takes for routing in bills.routings[item]))
        proposal.bought_items.extend(sorted(item for item in items if bills.offers[item]))
        proposal.purchases.extend(
            row for row in (*self.due_today, *found.purchases, *self._later) if row.item in items
        )

    def measures_with(self, proposal: Proposal) -> FactoryPlanMeasures | None:
        """Of the whole plan in force with a proposal in it. None if that breaks a rule."""
        given, replaced = (
            self._in_force.message,
            {(row.work_order, row.step) for row in proposal.replaced_operations},
        )
        rows = [row for row in given.operations if (row.work_order, row.step) not in replaced]
        rows += proposal.operations
        changed, bought = {name for name, _ in replaced}, set(proposal.bought_items)
        work_orders = {each.id: each for each in given.work_orders if each.id not in changed}
        work_orders |= {
            row.work_order: work_order_of(row) for row in rows if row.work_order not in work_orders
        }
        purchases = [*(row for row in given.purchases if row.item not in bought), *proposal.purchases]
        plan = FactoryPlan(
            promises=given.promises, work_orders=work_orders.values(), operations=rows, purchases=purchases
        )
        measures, findings = judge(KIND, self._in_force.problem, plan)
        return None if findings.violations else measures

    def _close_idle_units(self) -> None:
        plan, now = self._in_force, now_of(self.problem.factory)
        busy = {unit for each in plan.operations if each.is_running for unit in each.units}
        busy.update(unit for unit, free, _, _ in plan.changeovers if free == plan.horizon.now)
        for unit in plan.resources.units if now < self._not_before else ():
            if unit not in busy:
                self.problem.factory.downtimes.add(resource=unit, start=now, end=self._not_before)

    def _close_todays_purchasing(self) -> None:
        """What must be ordered today counts as ordered, and nothing else can come as soon."""
        factory, horizon, offers = self.problem.factory, self._in_force.horizon, self._in_force.bills.offers
        least = {item: min(offer.lead_days for offer in own) for item, own in offers.items() if own}
        for offer in factory.offers:
            offer.lead_days = max(offer.lead_days, least[offer.item] + 1)
        purchases = list(self.start.purchases)
        self.start.ClearField("purchases")
        for row in purchases:
            is_due = horizon.day(row.date) <= horizon.today + least[row.item]
            (self.due_today if is_due else self.start.purchases).append(row)
        for row in self.due_today:
            factory.receipts.add(item=row.item, quantity=row.quantity, date=row.date)
        for number, receipt in enumerate(factory.receipts):
            receipt.id = f"receipt-{number}"


def work_order_of(row: FactoryPlan.Operation) -> FactoryPlan.WorkOrder:
    return FactoryPlan.WorkOrder(id=row.work_order, item=row.item, quantity=row.quantity, routing=row.routing)


def _latest_true_time(plan: LinkedPlan) -> int:
    """The next start, finish or end of the day. A day on which the clock has not moved has not begun."""
    horizon = plan.horizon
    reports = [each.end if each.is_running else each.start for each in plan.operations]
    return min([(horizon.today + 1) * DAY, *reports]) if horizon.now % DAY else horizon.now
