"""Checks a revision of a valid plan, at a cost that follows the revision and not the plan.

The revised rows are checked as a small plan of their own. What remains are the rules between rows: each
changed place on a unit is compared with its neighbours, and each touched item's stock is added up again.
A revision may come with a later situation of the factory, which is compared with the last one.
"""

import bisect
import copy
import itertools
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from orderloom.factory.checker import check_each_row
from orderloom.factory.plans import LinkedPlan, MasterData, Operation, WorkOrder
from orderloom.factory.revisions import Revision
from orderloom.factory.situation import Situation
from orderloom.factory.stock import ARRIVAL, ON_HAND, OUTPUT, Movement, movements, movements_of, rounding_for
from orderloom.solving.checking import Findings, UnreadablePlanError
from orderloom.v1.factory_pb2 import Factory, FactoryOrder
from orderloom.v1.factory_plan_pb2 import FactoryPlan, FactoryPlanProblem
from orderloom.v1.quote_pb2 import QuotePlan
from orderloom.v1.solving_pb2 import Violation

KINDS_PER_SECOND = 8
ROWS_PER_WORK_ORDER = 2**32
NO_UNIT = ""
"""Stands for the unit of operations that need none."""

Movements = defaultdict[str, list[Movement]]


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
        self.master, self.situation = master, Situation(problem.factory)
        # What is there by now stays at this first moment, so that it can be taken back from the same one.
        self._opening = master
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
        self._sequences[NO_UNIT] = [operation for operation in linked.in_time_order if not operation.units]
        self._untouched = movements(linked)
        self._stocks: dict[str, _Stock] = {}

    def touched_by(self, later: Situation) -> set[str]:
        """The work orders whose rows a revision must give if it comes with a later situation."""
        before, after = self.situation.released, later.released
        names = {name for name in {*before, *after} if before.get(name) != after.get(name)}
        if later.now != self.situation.now:
            names.update(name for name, row in after.items() if row.HasField("remaining_seconds"))
        for resource, start, end in later.changed_periods(self.situation):
            for sequence in map(self._sequences.__getitem__, self.master.resources.named[resource]):
                # The first operation after it may have lost the time for its changeover.
                first = bisect.bisect_left(sequence, start, key=lambda operation: operation.end)
                last = bisect.bisect_left(sequence, end, key=lambda operation: operation.start)
                names.update(operation.work_order.id for operation in sequence[first : last + 1])
        return names

    def check(
        self, revision: Revision, pinned: Iterable[FactoryPlan.Operation] = (), later: Situation | None = None
    ) -> Verdict:
        """`pinned` has the pins of the revised work orders. A later situation must follow the last."""
        findings, (bought, unbought) = Findings(), self._changed_purchases(revision)
        master, situation = (self.master.at(later.factory), later) if later else (self.master, self.situation)
        freed_ids, new_ids = ({row.id for row in rows if row.id} for rows in (unbought, bought))
        for name in sorted((new_ids & self._purchase_ids) - freed_ids):
            findings.violate("one_row", f"Another purchase has the id {name}.", name)
        try:
            new = LinkedPlan(*_as_plan(revision, bought, pinned, situation), findings, master)
        except UnreadablePlanError:
            return Verdict(findings.violations, lambda: None)
        check_each_row(new, findings)
        old = [self._work_orders[name] for name in revision.work_orders if name in self._work_orders]
        self._rank(new)
        sequences = self._revised_sequences(old, new, findings)
        if later:
            _next_work_can_start(master, self._sequences | sequences, findings)
        leaving = {name: (new.orders[name], time) for name, time in new.leaving_times.items()}
        left = [self._leaving[name] for name in revision.orders if name in self._leaving]
        stocks = self._revised_stocks(
            movements_of(self._opening, bought, new.work_orders.values(), leaving.values()),
            movements_of(self._opening, unbought, old, left),
            later,
        )
        for item, stock in stocks.items():
            _stock_is_never_negative(item, stock, findings)

        def accept() -> None:
            for name in revision.work_orders:
                self._work_orders.pop(name, None)
            for name in revision.orders:
                self._leaving.pop(name, None)
            self.master, self.situation = master, situation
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
        units = {unit for operation in (*gone, *new.operations) for unit in _units_of(operation)}
        sequences = {unit: self._sequences[unit][:] for unit in units}
        for operation in gone:
            for unit in _units_of(operation):
                del sequences[unit][bisect.bisect_left(sequences[unit], _order(operation), key=_order)]
        for operation in new.operations:
            for unit in _units_of(operation):
                bisect.insort(sequences[unit], operation, key=_order)
        touched = {
            (unit, bisect.bisect_left(sequences[unit], _order(operation), key=_order) + step)
            for operation in (*gone, *new.operations)
            for unit in operation.units
            for step in (0, 1)
        }
        for unit, idx in sorted(touched):
            if idx < len(sequence := sequences[unit]):
                _unit_is_ready(new.master, unit, sequence[idx - 1] if idx else None, sequence[idx], findings)
        return sequences

    def _revised_stocks(
        self, coming: Movements, going: Movements, later: Situation | None
    ) -> dict[str, _Stock]:
        if later:
            self._add_goods(later, self.situation, coming)
            self._add_goods(self.situation, later, going)
        stocks = {}
        for item in {**coming, **going}:
            moves = Counter(move[:3] for move in coming[item])
            moves.subtract(move[:3] for move in going[item])
            if net := [
                (time, kind, count * units, None) for (time, kind, units), count in moves.items() if count
            ]:
                stocks[item] = self._stock_of(item).with_moves(net)
        return stocks

    def _add_goods(self, situation: Situation, other: Situation, moves: Movements) -> None:
        """The stock and the receipts of a situation, where another has them differently."""
        receipts = [row for key, row in situation.receipts.items() if key not in other.receipts]
        for item, own in movements_of(self._opening, receipts, (), ()).items():
            moves[item] += own
        for item, units in situation.stock.items() - other.stock.items():
            moves[item].append((self._opening.horizon.now, ON_HAND, units, None))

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


def _as_plan(
    revision: Revision,
    purchases: Iterable[FactoryPlan.Purchase],
    pinned: Iterable[FactoryPlan.Operation],
    situation: Situation,
) -> tuple[FactoryPlanProblem, FactoryPlan]:
    released = [situation.released[name] for name in revision.work_orders if name in situation.released]
    problem = FactoryPlanProblem(
        factory=Factory(released_work_orders=released),
        orders=[order for orders in revision.orders.values() for order in orders],
        pinned=pinned,
    )
    plan = revision.work()
    plan.purchases.extend(purchases)
    plan.promises.extend(promise_of(order, revision.dates.get(order.id, "")) for order in problem.orders)
    return problem, plan


def _units_of(operation: Operation) -> tuple[str, ...]:
    return operation.units or (NO_UNIT,)


def _order(operation: Operation) -> tuple[int, bool, int, int]:
    return operation.start, not operation.is_running, operation.end, operation.row


def _unit_is_ready(
    master: MasterData, unit: str, earlier: Operation | None, later: Operation, findings: Findings
) -> None:
    """The operation before has ended, and the unit has been changed over."""
    resources, name = master.resources, later.work_order.id
    free = earlier.end if earlier else master.horizon.now
    family = earlier.work_order.family if earlier else resources.set_up_for.get(unit)
    if earlier and later.start < free:
        message = f"{later.name} starts while {unit} is still busy with {earlier.work_order.id}."
        findings.violate("overlap", message, unit, earlier.work_order.id, name)
    elif free <= later.start and not later.is_running:
        seconds = resources.changeover_seconds(unit, family, later.work_order.family)
        if seconds and resources.open_time[unit].seconds_between(free, later.start) < seconds:
            message = f"{later.name} lacks its changeover of {seconds:,} s on {unit}."
            findings.violate("changeover", message, unit, name)


def _next_work_can_start(
    master: MasterData, sequences: Mapping[str, Sequence[Operation]], findings: Findings
) -> None:
    """The clock has not passed a unit's first operation, nor the time for its changeover."""
    for unit, sequence in sequences.items():
        if sequence and sequence[0].start < master.horizon.now:
            message = f"{sequence[0].name} should have started by now."
            findings.violate("horizon", message, sequence[0].work_order.id)
        elif sequence:
            _unit_is_ready(master, unit, None, sequence[0], findings)


def _stock_is_never_negative(item: str, stock: _Stock, findings: Findings) -> None:
    if (level := stock.lowest_level()) < -rounding_for(stock.supplied):
        findings.violate("stock", f"The stock of {item} falls to {level:.10g}.", item)
