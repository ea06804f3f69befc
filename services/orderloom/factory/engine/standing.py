"""A plan that stays in the engine's arrays while orders come and go, so that each costs what it changes.

A request is inserted into the gaps and then moved as late as its date allows. If it is late, it goes back to
its due day and pushes earlier what is in its way. Purchases are only added. Nothing here is checked: each
step is told as a revision, for the caller to check.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from orderloom.factory.engine import late_timing, records
from orderloom.factory.engine.arrays import FactoryArrays
from orderloom.factory.engine.construction import usual_choices
from orderloom.factory.engine.lots import cut_back
from orderloom.factory.engine.plans import PlanMessages, by_first_start, operations_of
from orderloom.factory.engine.records import NEVER, NONE, TINY, extended
from orderloom.factory.engine.retiming import retime
from orderloom.factory.engine.slots import ANY_MODE, SAME_UNITS
from orderloom.factory.engine.top_ups import TopUps
from orderloom.factory.engine.waits import Wait, waits_of
from orderloom.factory.engine.workspace import Workspace, sparse_zeros
from orderloom.factory.revisions import Revision
from orderloom.factory.times import DAY
from orderloom.v1.factory_pb2 import FactoryOrder
from orderloom.v1.factory_plan_pb2 import FactoryPlan, FactoryPlanProblem

SPARE_ROWS = 50_000
MOST_MOVED_OPERATIONS = 4000
# The days that are tried between the due day and the one that the gaps give, as shares of the delay.
SHARES_OF_DELAY = (1 / 3, 2 / 3)
# How many of the first operations a repair pulls forward, and where delayed ones may go. Tried in turn.
RETIMINGS = (0, SAME_UNITS), *((count, ANY_MODE) for count in (0, 20, 100, 500, 2500))
_FROM_THE_START = np.zeros(1, records.COUNTS)


class UncoveredError(Exception):
    """The engine would cover the plan's needs in another way, as where quantities were rounded."""


class StandingPlan:
    """PlanFullError means that it is used up, and must be read anew."""

    def __init__(self, arrays: FactoryArrays, message: FactoryPlan) -> None:
        """All of the problem's orders are promised, and the plan is valid."""
        self._arrays, self._messages = arrays, PlanMessages(arrays)
        takes_per_step = len(arrays.recipes.takes) / max(1, len(arrays.recipes.steps))
        num_rows = (
            len(arrays.given) + len(arrays.recipes.lines) + (1 + takes_per_step) * len(message.operations)
        )
        self._workspace = Workspace(arrays, SPARE_ROWS + round(3 * num_rows), sparse_zeros)
        self._plan = self._messages.read(self._workspace, message)
        self._backward = self._workspace.new_timelines()
        self._top_ups = TopUps(arrays, message.purchases)
        self._demand_of = {
            order.id: demand for demand, orders in enumerate(arrays.orders) for order in orders
        }
        self._lot_of: dict[str, int] = {}
        self._index_lots(len(arrays.given))
        self._is_pegged = self._has_timelines = False
        self.waits: list[Wait] = []
        """What the last request waited for in the gaps, if that made it late."""

    def follow(self, revision: Revision) -> None:
        """Take over a valid revision that was made elsewhere. Its orders are promised."""
        self._top_ups.follow(revision.purchases)
        promised = [[order] for orders in revision.orders.values() for order in orders]
        for name in revision.orders:
            promised += ([order] for order in self._withdraw(name) if order.id not in revision.orders)
        for name in revision.work_orders.keys() & self._lot_of.keys():
            self._plan.lots["quantity"][self._lot_of.pop(name)] = 0
        if promised or revision.work_orders:
            demands, first_lot = self._append(promised), int(self._plan.counts["lots"][0])
            days = {demand: int(self._arrays.recipes.demands["due_day"][demand]) for demand in demands}
            self._messages.add(self._workspace, self._plan, revision.work(), days)
            self._index_lots(first_lot)
            self._demand_of |= {
                orders[0].id: demand for orders, demand in zip(promised, demands, strict=True)
            }
            self._is_pegged = False
            self._has_timelines &= not revision.work_orders

    def move_on(self, problem: FactoryPlanProblem, revision: Revision) -> None:
        """Take over a later situation of the factory and its pins, with the revision that came with it."""
        for name in revision.work_orders:
            self._lot_of.pop(name, None)
        lots = np.fromiter(self._lot_of.values(), np.int64)
        num_more_firm = self._arrays.move_on(problem)
        self._workspace.move_on()
        self._plan = self._messages.carry_over(self._workspace, self._plan, lots, num_more_firm)
        self._lot_of = dict(zip(self._lot_of, itertools.count(len(self._arrays.given))))
        if num_more_firm:
            self._demand_of = {name: demand + num_more_firm for name, demand in self._demand_of.items()}
        self._is_pegged = self._has_timelines = False
        self.follow(revision)

    def retime(self, short_items: Iterable[str]) -> Revision | None:
        """New times for a plan that no longer holds, and more of what is short, if that keeps every day."""
        self._peg(may_borrow=True)
        plan, arrays, sequence = self._plan, self._arrays, self._workspace.by_start(self._plan)
        self._is_pegged = self._has_timelines = False
        count = plan.counts["operations"][0]
        operations, units = plan.operations[:count], plan.units[:count]
        old, old_units = operations.view(np.int64).copy().view(operations.dtype), units.copy()
        for num_pulled, freedom in () if arrays.conflicts else RETIMINGS:
            starts = np.append(old["start"][sequence], NEVER)
            until = starts[min(num_pulled, len(sequence))] if num_pulled else -NEVER
            timelines = self._workspace.timelines
            is_in_time = retime(
                arrays.forward, arrays.recipes, timelines, plan, sequence, int(until), freedom
            )
            has_moved = (operations["start"] != old["start"]) | (operations["end"] != old["end"])
            has_moved |= (units != old_units).any(axis=1)
            if is_in_time and has_moved.sum() <= MOST_MOVED_OPERATIONS:
                moved = np.unique(old["lot"][has_moved])
                revision = self._revision(moved[:0], (), moved, plan.counts, short_items)
                self._top_ups.follow(revision.purchases)
                return revision
            operations.view(np.int64)[:], units[:] = old.view(np.int64), old_units
        return None

    def prepare(self) -> None:
        """Do now what the next insertion would have to."""
        self._peg()
        if not self._has_timelines:
            self._occupy_from(0, clears=True)
            self._has_timelines = True

    def insert(
        self,
        orders: Sequence[FactoryOrder],
        last_number: int,
        is_valid: Callable[[Revision], bool],
        *,
        may_be_late: bool,
        keeps: bool,
    ) -> Revision | None:
        """The best valid way found to add requests that ship together.

        New work orders are numbered on from `last_number`. Without `keeps` the plan stays as it was.
        """
        self.prepare()
        (demand,), self.waits = self._append([list(orders)]), []
        plan, marks, found = self._plan, self._plan.counts.copy(), None
        for moved, put_back in self._placements(demand, marks, may_be_late):
            new = by_first_start(plan, np.arange(marks["lots"][0], plan.counts["lots"][0]))
            ids = [f"WO-{last_number + 1 + idx}" for idx in range(len(new))]
            revision = self._revision(new, ids, moved, marks)
            revision.orders = {order.id: [order] for order in orders}
            revision.dates = dict.fromkeys(
                revision.orders, self._arrays.horizon.date(plan.answers["day"][demand])
            )
            found = revision if is_valid(revision) else None
            if found and keeps:
                self._messages.name(plan, new.tolist(), ids)
                self._keep(demand, marks, revision, has_moved=len(moved) > 0)
                return found
            put_back()
            if found:
                break
        cut_back(plan, *marks[["lots", "operations", "needs", "pegs"]][0].tolist())
        self._arrays.remove_last_shipment()
        self._plan = plan._replace(answers=plan.answers[:-1])
        return found

    def drop_surplus(self) -> Revision:
        """Drop the planned work orders of which nothing is needed, and then those of their components."""
        self._peg()
        plan, items, dropped = self._plan, self._arrays.recipes.items, list[str]()
        lots = plan.lots[: plan.counts["lots"][0]]
        is_planned = (lots["kind"] == records.WORK_ORDER) & (lots["firm_demand"] == NONE)
        while True:
            outputs = lots["quantity"] * items["yield_rate"][lots["item"]]
            free = np.where(lots["kind"] == records.OFFER, 0, lots["free"])
            spare = np.bincount(lots["item"], free, len(items)) - items["safety_stock"]
            num_before = len(dropped)
            for idx in np.flatnonzero(is_planned & (outputs > 0) & (free >= outputs - TINY))[::-1].tolist():
                if spare[lots["item"][idx]] >= free[idx] - TINY:
                    spare[lots["item"][idx]] -= free[idx]
                    dropped.append(self._drop(idx))
            if len(dropped) == num_before:
                return Revision({name: [] for name in dropped}, {name: [] for name in dropped})

    def _placements(
        self, demand: int, marks: np.ndarray, may_be_late: bool
    ) -> Iterator[tuple[np.ndarray, Callable[[], None]]]:
        """Each leaves the plan timed, and gives the old lots that moved and a way to put them back."""
        plan, asked = self._plan, self._arrays.recipes.demands[demand]
        due_day, latest_day = int(asked["due_day"]), int(asked["latest_day"])
        asked["latest_day"] = max(
            latest_day, 2 * self._arrays.horizon.last_day
        )  # Others may still make room.
        self._workspace.insert_into_gaps(plan, usual_choices(self._arrays), np.array([demand]))
        late_timing.give_back(self._workspace.timelines)
        if not plan.answers["is_planned"][demand]:
            return
        day, last_day = int(plan.answers["day"][demand]), latest_day if may_be_late else due_day
        if day > due_day:
            self.waits = waits_of(self._arrays, plan, demand, self._messages)
            soonest = max(due_day, (int(asked["ready"]) - 1) // DAY)
            sooner = {
                soonest,
                *(soonest + int(share * (day - soonest)) for share in SHARES_OF_DELAY),
                last_day,
            }
            yield from self._pushes(
                demand, marks, sorted(each for each in sooner if soonest <= each <= min(last_day, day - 1))
            )
            plan.answers["day"][demand] = day
        if day <= last_day:
            yield from self._in_gaps(marks)

    def _pushes(
        self, demand: int, marks: np.ndarray, days: Sequence[int]
    ) -> Iterator[tuple[np.ndarray, Callable[[], None]]]:
        """For the soonest day, other work may also move later, into room that was given up."""
        plan, num_old = self._plan, int(marks["operations"][0])
        operations = plan.operations[: plan.counts["operations"][0]]
        before, sequence = operations.view(np.int64).copy(), self._workspace.by_start(plan)
        old, timelines = before.view(operations.dtype)[:num_old], self._workspace.timelines

        def put_back() -> None:
            operations.view(np.int64)[:] = before

        tries = [(day, num_old) for day in days]
        for day, first_new in [*tries[:1], *((day, 0) for day in days[:1]), *tries[1:]]:
            plan.answers["day"][demand], self._has_timelines = day, False
            late_timing.occupy_from(self._arrays.backward, timelines, plan, len(operations), True)
            if self._time_late(timelines, sequence, _FROM_THE_START, first_new):
                has_moved = (operations["start"][:num_old] != old["start"]) | (
                    operations["end"][:num_old] != old["end"]
                )
                if has_moved.sum() <= MOST_MOVED_OPERATIONS:
                    yield np.unique(old["lot"][has_moved]), put_back
            put_back()

    def _in_gaps(self, marks: np.ndarray) -> Iterator[tuple[np.ndarray, Callable[[], None]]]:
        """As late as the gaps allow, or else as early."""
        plan, first, nothing = self._plan, int(marks["operations"][0]), np.empty(0, np.int64)
        operations = plan.operations[first : plan.counts["operations"][0]]
        early = operations.copy()
        sequence = operations_of(plan.lots[marks["lots"][0] : plan.counts["lots"][0]][::-1])
        sequence = sequence[np.argsort(plan.operations["start"][sequence], kind="stable")]
        is_in_time = self._time_late(self._backward, sequence, marks, first)
        late_timing.give_back(self._backward)
        if is_in_time:
            yield nothing, lambda: None
        operations[:] = early
        yield nothing, lambda: None

    def _time_late(
        self, timelines: records.Timelines, sequence: np.ndarray, marks: np.ndarray, first_new: int
    ) -> bool:
        arrays = self._arrays
        return late_timing.time_late(
            arrays.backward, arrays.recipes, timelines, self._plan, sequence, marks, first_new
        )

    def _revision(
        self,
        new: np.ndarray,
        ids: Sequence[str],
        moved: np.ndarray,
        marks: np.ndarray,
        short_items: Iterable[str] = (),
    ) -> Revision:
        plan, work = self._plan, FactoryPlan()
        self._messages.write_lots(plan, np.concatenate([moved, new]), iter(ids), work)
        revision, needs = Revision.of_work(work), plan.needs[: plan.counts["needs"][0]]
        short = np.array([self._arrays.item_index[name] for name in short_items], np.int64)
        used = np.append(needs["item"][marks["needs"][0] :], short)
        if len(moved):
            is_moved = np.isin(needs["operation"], operations_of(plan.lots.take(moved)))
            used = np.concatenate([used, needs["item"][is_moved], plan.lots["item"][moved]])
        revision.purchases = self._top_ups.for_items(plan, np.unique(used))
        return revision

    def _keep(self, demand: int, marks: np.ndarray, revision: Revision, *, has_moved: bool) -> None:
        self._index_lots(int(marks["lots"][0]))
        self._demand_of |= dict.fromkeys(revision.orders, demand)
        self._top_ups.follow(revision.purchases)
        self._has_timelines &= not has_moved
        if self._has_timelines:
            self._occupy_from(int(marks["operations"][0]), clears=False)

    def _peg(self, *, may_borrow: bool = False) -> None:
        num_lots = self._plan.counts["lots"][0]
        if not self._is_pegged:
            self._is_pegged = self._workspace.peg_by_time(self._plan, makes_room=True, may_borrow=may_borrow)
        if not self._is_pegged or self._plan.counts["lots"][0] > num_lots:
            raise UncoveredError

    def _occupy_from(self, first: int, *, clears: bool) -> None:
        late_timing.occupy_from(self._arrays.forward, self._workspace.timelines, self._plan, first, clears)
        late_timing.occupy_from(self._arrays.backward, self._backward, self._plan, first, clears)

    def _append(self, shipments: list[list[FactoryOrder]]) -> range:
        answers = extended(self._plan.answers, np.zeros(len(shipments), records.ANSWER))
        self._plan = self._plan._replace(answers=answers)
        return self._arrays.append_shipments(shipments)

    def _index_lots(self, first: int) -> None:
        for idx in range(first, self._plan.counts["lots"][0]):
            self._lot_of[self._messages.id_of(self._plan, idx)] = idx

    def _withdraw(self, name: str) -> list[FactoryOrder]:
        """Take an order's shipment out. Returns its lines, as promises."""
        if (demand := self._demand_of.get(name)) is None:
            return []
        answer, orders = self._plan.answers[demand], self._arrays.orders[demand]
        self._release(range(answer["first_need"], answer["first_need"] + answer["num_needs"]))
        answer["is_planned"], self._arrays.orders[demand] = False, []
        for order in orders:
            del self._demand_of[order.id]
        date = self._arrays.horizon.date(int(answer["day"]))
        return [
            FactoryOrder(id=each.id, product=each.product, quantity=each.quantity, promised_date=date)
            for each in orders
        ]

    def _drop(self, idx: int) -> str:
        lot, name = self._plan.lots[idx], self._messages.id_of(self._plan, idx)
        lot["quantity"] = lot["free"] = 0
        for operation in self._plan.operations[lot["first_operation"] :][: lot["num_operations"]]:
            self._release(range(operation["first_need"], operation["first_need"] + operation["num_needs"]))
        del self._lot_of[name]
        self._has_timelines = False
        return name

    def _release(self, needs: range) -> None:
        """Free what some needs have taken."""
        plan = self._plan
        for need in plan.needs[needs.start : needs.stop]:
            for idx, quantity in plan.pegs[need["first_peg"] :][: need["num_pegs"]].tolist():
                if plan.lots["kind"][idx] != records.OFFER:
                    plan.lots["free"][idx] += quantity
                    supplies = plan.supply_lists[need["item"]]
                    supplies["first_open"] = (
                        idx if supplies["first_open"] == NONE else min(idx, supplies["first_open"])
                    )
            need["quantity"] = need["num_pegs"] = 0
