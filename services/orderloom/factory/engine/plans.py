"""Between working plans and the messages that describe them."""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from orderloom.factory.engine import netting, records
from orderloom.factory.engine.arrays import FactoryArrays
from orderloom.factory.engine.costing import is_at_previous_place
from orderloom.factory.engine.records import NEVER, NONE, Capacity, WorkingPlan, table
from orderloom.factory.engine.workspace import Workspace
from orderloom.factory.times import DAY
from orderloom.solving.compiling import lean_kernel
from orderloom.v1.factory_plan_pb2 import FactoryPlan
from orderloom.v1.quote_pb2 import QuotePlan

_NUMBERED = re.compile(r"WO-([0-9]{1,15})")
# Hides what multiplying by a decimal multiple adds, such as 0.30000000000000004.
DECIMALS = 9


class _Lot(NamedTuple):
    id: str
    source: int
    quantity: float
    firm_demand: int = NONE


class PlanMessages:
    """Reads and writes plans. It remembers the ids that it has read, so that lots keep them."""

    def __init__(self, arrays: FactoryArrays) -> None:
        self._arrays = arrays
        self._ids: list[str] = []
        self._firm_demands = {lot.id: demand for demand, lot in enumerate(arrays.firm_lots)}

    def read(self, workspace: Workspace, message: FactoryPlan) -> WorkingPlan:
        """A valid plan, with its times. It has no pegs yet."""
        arrays = self._arrays
        lots = [
            _Lot(row.id, arrays.source_of(row.item, row.routing), row.quantity) for row in message.work_orders
        ]
        dates = {row.order: row.promised_date for row in message.promises}
        days = {
            demand: arrays.horizon.day(dates[orders[0].id])
            for demand, orders in enumerate(arrays.orders)
            if orders and dates[orders[0].id]
        }
        return self._load(workspace, lots, message.operations, days)

    def read_previous(self, workspace: Workspace) -> WorkingPlan:
        """The previous work orders that can still be made, and the promises, without pegs or valid times."""
        arrays, rows = self._arrays, defaultdict(list)
        for row in arrays.problem.previous_operations:
            rows[row.work_order].append(row)
        lots = [
            _Lot(name, arrays.source_of(own[0].item, own[0].routing), own[0].quantity)
            for name, own in rows.items()
        ]
        # A work order that lacks its first step was under way, and is no longer released: it is finished.
        lots = [lot for lot in lots if self._can_be_made(lot, {row.step for row in rows[lot.id]})]
        demands = arrays.recipes.demands
        promised = np.flatnonzero((demands["kind"] == records.SHIPMENT) & (demands["is_promised"] != 0))
        days = dict(zip(promised.tolist(), demands["due_day"][promised].tolist(), strict=True))
        return self._load(workspace, lots, arrays.problem.previous_operations, days)

    def write(self, plan: WorkingPlan, purchases: np.ndarray) -> FactoryPlan:
        message = FactoryPlan()
        answers = enumerate(plan.answers[["is_planned", "day"]].tolist())
        add_promises(
            self._arrays, message, {demand: day for demand, (is_planned, day) in answers if is_planned}
        )
        lots = plan.lots[: plan.counts["lots"][0]]
        made = np.flatnonzero((lots["kind"] == records.WORK_ORDER) & (lots["quantity"] > 0))
        self.write_lots(plan, by_first_start(plan, made), new_ids(self._arrays, self._ids), message)
        arrays = self._arrays
        for row in purchases.take(np.argsort(purchases["moment"], kind="stable"))[
            ["item", "source", "quantity", "moment"]
        ].tolist():
            item, source, quantity, moment = row
            message.purchases.add(
                item=arrays.item_names[item],
                supplier=arrays.source_names[source],
                quantity=round(quantity, DECIMALS),
                date=arrays.horizon.date(moment // (2 * DAY)),
            )
        return message

    def _can_be_made(self, lot: _Lot, steps: set[str]) -> bool:
        if lot.source == NONE:
            return False
        source = self._arrays.recipes.sources[lot.source]
        multiples = lot.quantity / source["multiple"]
        return (
            source["earliest"] < NEVER
            and self._arrays.step_names[source["first_step"]] in steps
            and source["min_quantity"] - records.TINY <= lot.quantity <= source["max_quantity"] + records.TINY
            and abs(multiples - round(multiples)) < records.TINY
        )

    def _load(
        self,
        workspace: Workspace,
        lots: list[_Lot],
        operations: Iterable[FactoryPlan.Operation],
        days: dict[int, int],
    ) -> WorkingPlan:
        plan = workspace.new_plan()
        firm = [_Lot(lot.id, lot.source, lot.quantity, idx) for idx, lot in enumerate(self._arrays.firm_lots)]
        lots = firm + [lot for lot in lots if lot.id not in self._firm_demands]
        self._add(workspace, plan, lots, operations, dict.fromkeys(range(len(firm)), 0) | days)
        return plan

    def add(self, workspace: Workspace, plan: WorkingPlan, work: FactoryPlan, days: dict[int, int]) -> None:
        """Add valid work, and days by demand, to a plan. It must then be pegged anew."""
        source_of, firm = self._arrays.source_of, self._firm_demands
        lots = [
            _Lot(row.id, source_of(row.item, row.routing), row.quantity, firm.get(row.id, NONE))
            for row in work.work_orders
        ]
        self._add(workspace, plan, lots, work.operations, days)

    def carry_over(
        self, workspace: Workspace, old: WorkingPlan, lots: np.ndarray, num_more_firm: int
    ) -> WorkingPlan:
        """Some work orders and all shipments of a plan, for arrays that have moved on. It has no pegs yet."""
        arrays, plan, given = self._arrays, workspace.new_plan(), old.lots.take(lots)
        self._firm_demands = {lot.id: demand for demand, lot in enumerate(arrays.firm_lots)}
        given["firm_demand"] = [
            self._firm_demands.get(self._ids[name], NONE) for name in given["name"].tolist()
        ]
        num_firm, first = len(arrays.firm_lots), int(plan.counts["lots"][0])
        answers = old.answers[num_firm - num_more_firm :]
        days = np.append(
            np.zeros(num_firm, np.int64), np.where(answers["is_planned"], answers["day"], -NEVER)
        )
        netting.add_given(arrays.forward, arrays.recipes, plan, workspace.explosion, given, days)
        plan.lots["name"][first : first + len(given)] = given["name"]
        operations = operations_of(given)
        for name in ("start", "end", "passed_on", "mode"):
            plan.operations[name][: len(operations)] = old.operations[name][operations]
        plan.units[: len(operations)] = old.units[operations]
        return plan

    def name(self, plan: WorkingPlan, lots: Sequence[int], ids: Sequence[str]) -> None:
        plan.lots["name"][lots] = range(len(self._ids), len(self._ids) + len(ids))
        self._ids += ids

    def id_of(self, plan: WorkingPlan, lot: int) -> str:
        return self._ids[plan.lots["name"][lot]]

    def _add(
        self,
        workspace: Workspace,
        plan: WorkingPlan,
        lots: list[_Lot],
        operations: Iterable[FactoryPlan.Operation],
        days: dict[int, int],
    ) -> None:
        arrays, rows = self._arrays, {(row.work_order, row.step): row for row in operations}
        last_end = {name: row.end for (name, _), row in sorted(rows.items(), key=lambda each: each[1].end)}
        lots = sorted(lots, key=lambda lot: "" if lot.firm_demand != NONE else last_end[lot.id])
        given = table(records.LOT, [lot._asdict() for lot in lots])
        given["deadline"] = [
            arrays.horizon.seconds(last_end[lot.id]) if lot.id in last_end else arrays.horizon.now
            for lot in lots
        ]
        planned_days = np.full(len(arrays.orders), -NEVER)
        planned_days[list(days)] = list(days.values())
        first_lot, first = int(plan.counts["lots"][0]), int(plan.counts["operations"][0])
        netting.add_given(arrays.forward, arrays.recipes, plan, workspace.explosion, given, planned_days)
        self.name(plan, range(first_lot, first_lot + len(lots)), [lot.id for lot in lots])
        lot_of = plan.operations["lot"][first : plan.counts["operations"][0]]
        self._load_times(plan, first, [lots[idx - first_lot] for idx in lot_of.tolist()], rows)

    def _load_times(
        self,
        plan: WorkingPlan,
        first: int,
        lots: list[_Lot],
        rows: dict[tuple[str, str], FactoryPlan.Operation],
    ) -> None:
        """`lots` has an entry for each operation from the first on."""
        arrays, operations = self._arrays, plan.operations[first : first + len(lots)]
        keys = [
            (lot.id, arrays.step_names[step])
            for lot, step in zip(lots, operations["step"].tolist(), strict=True)
        ]
        operations["previous_placement"] = [arrays.previous_placement.get(key, NONE) for key in keys]
        placed = {
            idx: placement
            for idx, (key, lot, step) in enumerate(zip(keys, lots, operations["step"].tolist(), strict=True))
            if key in rows and (placement := arrays.placement(rows[key], step, lot.quantity))
        }
        indices, width = list(placed), plan.units.shape[1]
        for name in ("start", "end", "mode"):
            operations[name][indices] = [getattr(placement, name) for placement in placed.values()]
        if placed:
            plan.units[first:][indices] = [
                [*each.units, *[NONE] * (width - len(each.units))] for each in placed.values()
            ]
        operations["passed_on"][indices] = (
            operations["end"] + arrays.forward.modes["wait"][operations["mode"]]
        )[indices]
        keep_places(arrays.forward, plan)

    def write_lots(
        self, plan: WorkingPlan, made: np.ndarray, ids: Iterator[str], message: FactoryPlan
    ) -> None:
        """Add some work orders to a message. Those without an id get the next."""
        arrays, time, unit_names = self._arrays, self._arrays.horizon.time, self._arrays.builder.unit_names
        lots = plan.lots.take(made)
        indices = operations_of(lots)
        operations = plan.operations.take(indices)
        rows = zip(
            operations[["step", "start", "end"]].tolist(),
            plan.units[indices].tolist(),
            arrays.forward.modes["num_units"][operations["mode"]].tolist(),
            strict=True,
        )
        columns = ["item", "source", "quantity", "firm_demand", "name", "num_operations"]
        add_operation = message.operations.add
        for item, source, quantity, firm, name, count in lots[columns].tolist():
            lot_id = (
                arrays.firm_lots[firm].id if firm != NONE else self._ids[name] if name != NONE else next(ids)
            )
            item, routing = arrays.item_names[item], arrays.source_names[source]
            quantity = quantity if firm != NONE else round(quantity, DECIMALS)
            message.work_orders.add(id=lot_id, item=item, quantity=quantity, routing=routing)
            for (step, start, end), units, num_units in itertools.islice(rows, count):
                add_operation(
                    work_order=lot_id,
                    step=arrays.step_names[step],
                    resources=[unit_names[unit] for unit in units[:num_units]],
                    start=time(start),
                    end=time(end),
                    item=item,
                    quantity=quantity,
                    routing=routing,
                )


def by_first_start(plan: WorkingPlan, lots: np.ndarray) -> np.ndarray:
    firsts = np.minimum(plan.lots["first_operation"][lots], len(plan.operations) - 1)
    starts = np.where(plan.lots["num_operations"][lots], plan.operations["start"][firsts], 0)
    return lots[np.argsort(starts, kind="stable")]


def operations_of(lots: np.ndarray) -> np.ndarray:
    """The indices of some lots' operations, lot after lot."""
    counts = lots["num_operations"]
    return np.repeat(lots["first_operation"] - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())


def add_promises(arrays: FactoryArrays, message: FactoryPlan, days: dict[int, int]) -> None:
    """`days` is by demand, for those that are not rejected."""
    dates = {
        order.id: arrays.horizon.date(day) for demand, day in days.items() for order in arrays.orders[demand]
    }
    for order in arrays.problem.orders:
        date = dates.get(order.id, "")
        is_delayed = date > (order.promised_date or order.requested_date)
        decision = QuotePlan.DECISION_DELAYED if is_delayed else QuotePlan.DECISION_ACCEPTED
        message.promises.add(
            order=order.id, promised_date=date, decision=decision if date else QuotePlan.DECISION_REJECTED
        )


def new_ids(arrays: FactoryArrays, taken: Iterable[str] = ()) -> Iterator[str]:
    """Ids for work orders, numbered on from those in use."""
    known = {
        *taken,
        *(lot.id for lot in arrays.firm_lots),
        *(row.work_order for row in arrays.problem.previous_operations),
    }
    highest = max((int(match[1]) for name in known if (match := _NUMBERED.fullmatch(name))), default=0)
    return (f"WO-{number}" for number in itertools.count(highest + 1))


@lean_kernel
def keep_places(capacity: Capacity, plan: WorkingPlan) -> None:
    """Have the operations that are at their previous places stay there when they are timed again."""
    for idx in range(plan.counts[0].operations):
        plan.operations[idx].keeps_place = is_at_previous_place(capacity, plan, idx)
