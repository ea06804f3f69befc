"""Checks a revision of a valid plan, at a cost that follows the revision and not the plan.

The revised rows are checked as a small plan of their own. What remains are the rules between rows: each
changed place on a unit is compared with its neighbours, and each touched item's stock is added up again.
"""

import bisect
import copy
import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from orderloom.factory.checker import check_each_row
from orderloom.factory.plans import LinkedPlan, MasterData, Operation, WorkOrder
from orderloom.factory.revisions import Revision
from orderloom.factory.stock import ARRIVAL, ON_HAND, OUTPUT, Movement, movements, movements_of, rounding_for
from orderloom.solving.checking import Findings, UnreadablePlanError
from orderloom.v1.factory_pb2 import Factory, FactoryOrder
from orderloom.v1.factory_plan_pb2 import FactoryPlan, FactoryPlanProblem
from orderloom.v1.quote_pb2 import QuotePlan
from orderloom.v1.solving_pb2 import Violation

KINDS_PER_SECOND = 8
ROWS_PER_WORK_ORDER = 2**32


class _Stock(NamedTuple):
    """An item's movements in their order. One that is taken back stays, beside its opposite."""

    moments: np.ndarray
    units: np.ndarray
    supplied: float

    def with_moves(self, moves: Sequence[Movement]) -> "_Stock":
        pairs = sorted((KINDS_PER_SECOND * move[0] + move[1], move[2]) for move in moves)
        moments, units = [pair[0] for pair in pairs], [pair[1] for pair in pairs]
        places = np.searchsorted(self.moments, moments)
        supplied = self.supplied + sum(move[2] for move in moves if move[1] in (ON_HAND, OUTPUT, ARRIVAL))
        return _Stock(
            np.insert(self.moments, places, moments), np.insert(self.units, places, units), supplied
        )

    def lowest_level(self) -> float:
        levels = np.cumsum(self.units)
        return min(levels[-1], levels[:-1][self.moments[1:] != self.moments[:-1]].min(initial=0))


_NO_STOCK = _Stock(np.empty(0, np.int64), np.empty(0), 0.0)


class Verdict(NamedTuple):
    violations: list[Violation]
    accept: Callable[[], None]
    """Makes a valid revision part of the plan. It must come before any other is accepted."""


class RevisionChecker:
    def __init__(self, problem: FactoryPlanProblem, plan: FactoryPlan, master: MasterData) -> None:
        """The plan is valid, and each work order's operations stand together."""
        linked = LinkedPlan(problem, plan, master=master)
        linked.purchases = copy.deepcopy(linked.purchases)  # A row would keep its whole plan in memory.
        self._master = master
        self._released = {row.id: row for row in problem.factory.released_work_orders}
        self._pins: defaultdict[str, list[FactoryPlan.Operation]] = defaultdict(list)
        for pin in problem.pinned:
            self._pins[pin.work_order].append(pin)
        self._work_orders = linked.work_orders
        self._leaving = {name: (linked.orders[name], time) for name, time in linked.leaving_times.items()}
        self._purchases: dict[str, list[FactoryPlan.Purchase]] = {}
        for row in linked.purchases:
            self._purchases.setdefault(row.item, []).append(row)
        self._purchase_ids = {row.id for row in linked.purchases if row.id}
        self._next_rank = itertools.count()
        ranks = defaultdict[str, int](self._next_rank.__next__)
        for operation in linked.operations:
            operation.row += ROWS_PER_WORK_ORDER * ranks[operation.work_order.id]
        self._sequences = defaultdict(list, linked.sequences)
        self._untouched = movements(linked)
        self._stocks: dict[str, _Stock] = {}

    def check(self, revision: Revision) -> Verdict:
        findings, (bought, unbought) = Findings(), self._changed_purchases(revision)
        freed_ids, new_ids = ({row.id for row in rows if row.id} for rows in (unbought, bought))
        for name in sorted((new_ids & self._purchase_ids) - freed_ids):
            findings.violate("one_row", f"Another purchase has the id {name}.", name)
        try:
            new = self._as_plan(revision, bought, findings)
        except UnreadablePlanError:
            return Verdict(findings.violations, lambda: None)
        check_each_row(new, findings)
        old = [self._work_orders[name] for name in revision.work_orders if name in self._work_orders]
        self._rank(new)
        sequences = self._revised_sequences(old, new, findings)
        leaving = {name: (new.orders[name], time) for name, time in new.leaving_times.items()}
        left = [self._leaving[name] for name in revision.orders if name in self._leaving]
        moves = movements_of(self._master, bought, new.work_orders.values(), leaving.values())
        for item, own in movements_of(self._master, unbought, old, left).items():
            moves[item] += ((time, kind, -units, cause) for time, kind, units, cause in own)
        stocks = {item: self._stock_of(item).with_moves(own) for item, own in moves.items()}
        for item, stock in stocks.items():
            _stock_is_never_negative(item, stock, findings)

        def accept() -> None:
            for name in revision.work_orders:
                self._work_orders.pop(name, None)
            for name in revision.orders:
                self._leaving.pop(name, None)
            self._work_orders |= new.work_orders
            self._leaving |= leaving
            self._purchases |= revision.purchases
            self._purchase_ids -= freed_ids
            self._purchase_ids |= new_ids
            self._sequences |= sequences
            self._stocks |= stocks

        return Verdict(findings.violations, accept)

    def _changed_purchases(self, revision: Revision) -> tuple[list[FactoryPlan.Purchase], ...]:
        """Those that come and those that go. A row that stays is mostly the same object."""
        bought, unbought = list[FactoryPlan.Purchase](), list[FactoryPlan.Purchase]()
        for item, rows in revision.purchases.items():
            old = {id(row): row for row in self._purchases.get(item, ())}
            bought += [row for row in rows if old.pop(id(row), None) is None]
            unbought += old.values()
        return bought, unbought

    def _as_plan(
        self, revision: Revision, purchases: Iterable[FactoryPlan.Purchase], findings: Findings
    ) -> LinkedPlan:
        names = revision.work_orders
        problem = FactoryPlanProblem(
            factory=Factory(
                released_work_orders=[self._released[each] for each in names if each in self._released]
            ),
            orders=[order for orders in revision.orders.values() for order in orders],
            pinned=[pin for name in names for pin in self._pins.get(name, ())],
        )
        plan = revision.work()
        plan.purchases.extend(purchases)
        plan.promises.extend(promise_of(order, revision.dates.get(order.id, "")) for order in problem.orders)
        return LinkedPlan(problem, plan, findings, self._master)

    def _rank(self, new: LinkedPlan) -> None:
        """Operations of no length at one instant keep the order of their rows. New rows come last."""
        for name in dict.fromkeys(operation.work_order.id for operation in new.operations):
            known = self._work_orders[name].operations if name in self._work_orders else ()
            rank = known[0].row // ROWS_PER_WORK_ORDER if known else next(self._next_rank)
            for operation in new.work_orders[name].operations:
                operation.row += ROWS_PER_WORK_ORDER * rank

    def _revised_sequences(
        self, old: Sequence[WorkOrder], new: LinkedPlan, findings: Findings
    ) -> dict[str, list[Operation]]:
        gone = [operation for work_order in old for operation in work_order.operations]
        units = {unit for operation in (*gone, *new.operations) for unit in operation.units}
        sequences = {unit: self._sequences[unit][:] for unit in units}
        for operation in gone:
            for unit in operation.units:
                del sequences[unit][bisect.bisect_left(sequences[unit], _order(operation), key=_order)]
        for operation in new.operations:
            for unit in operation.units:
                bisect.insort(sequences[unit], operation, key=_order)
        touched = {
            (unit, bisect.bisect_left(sequences[unit], _order(operation), key=_order) + step)
            for operation in (*gone, *new.operations)
            for unit in operation.units
            for step in (0, 1)
        }
        for unit, idx in sorted(touched):
            if idx < len(sequence := sequences[unit]):
                self._unit_is_ready(unit, sequence[idx - 1] if idx else None, sequence[idx], findings)
        return sequences

    def _unit_is_ready(
        self, unit: str, earlier: Operation | None, later: Operation, findings: Findings
    ) -> None:
        """The operation before has ended, and the unit has been changed over."""
        resources, name = self._master.resources, later.work_order.id
        free = earlier.end if earlier else self._master.horizon.now
        family = earlier.work_order.family if earlier else resources.set_up_for.get(unit)
        if earlier and later.start < free:
            message = f"{later.name} starts while {unit} is still busy with {earlier.work_order.id}."
            findings.violate("overlap", message, unit, earlier.work_order.id, name)
        elif free <= later.start and not later.is_running:
            seconds = resources.changeover_seconds(unit, family, later.work_order.family)
            if seconds and resources.open_time[unit].seconds_between(free, later.start) < seconds:
                message = f"{later.name} lacks its changeover of {seconds:,} s on {unit}."
                findings.violate("changeover", message, unit, name)

    def _stock_of(self, item: str) -> _Stock:
        if item not in self._stocks:
            moves = self._untouched.pop(item, None)
            self._stocks[item] = _NO_STOCK.with_moves(moves) if moves else _NO_STOCK
        return self._stocks[item]


def promise_of(order: FactoryOrder, date: str) -> QuotePlan.Promise:
    """The row that gives a request a date, or keeps an earlier promise."""
    date = order.promised_date or date
    is_delayed = date > (order.promised_date or order.requested_date)
    decision = QuotePlan.DECISION_DELAYED if is_delayed else QuotePlan.DECISION_ACCEPTED
    return QuotePlan.Promise(
        order=order.id, promised_date=date, decision=decision if date else QuotePlan.DECISION_REJECTED
    )


def _order(operation: Operation) -> tuple[int, bool, int, int]:
    return operation.start, not operation.is_running, operation.end, operation.row


def _stock_is_never_negative(item: str, stock: _Stock, findings: Findings) -> None:
    if (level := stock.lowest_level()) < -rounding_for(stock.supplied):
        findings.violate("stock", f"The stock of {item} falls to {level:.10g}.", item)
