"""Takes out of a plan the parts that nobody needs, which a model leaves in wherever they cost nothing."""

import copy
from collections import Counter
from operator import attrgetter
from typing import Any

import numpy as np

from orderloom.solving.run import Run
from orderloom.supply_portfolio.coordination.checker import Ledger
from orderloom.v1.coordination_pb2 import CoordinationPlan, CoordinationProblem


def drop_surplus(problem: CoordinationProblem, run: Run[CoordinationPlan]) -> None:
    """Making less never costs more. Shipping less may, where stock is dearer at the supplier."""
    for trims in ((_ship_less, _make_less), (_make_less,)):
        if run.best is not None:
            plan = copy.deepcopy(run.best)
            for trim in trims:
                trim(Ledger(problem, plan))
            if plan == run.best or run.offer(plan, wins_ties=True):
                return


def _ship_less(ledger: Ledger) -> None:
    is_pooled = ledger.problem.sourcing != ledger.problem.SOURCING_PER_ORDER
    stocks = {key: np.array(stock) for key, stock in ledger.stock("at_producer").items()}
    unclaimed = Counter({name: part.opening_stock for name, part in ledger.parts.items()})
    for (_, part), stock in stocks.items():
        claimed = max(0, -int(stock.min()))
        unclaimed[part] -= claimed
        stock += claimed
    for row in sorted(ledger.plan.consignments, key=attrgetter("period")):
        supplier, shipment = ledger.suppliers[row.supplier], (row.supplier, row.period)
        stock = stocks["" if is_pooled else row.supplier, row.part]
        stock += unclaimed.pop(row.part, 0)
        later = stock[row.period + supplier.transport_periods - ledger.periods.start :]
        surplus = min(row.quantity, int(later.min()))
        if surplus < ledger.shipments[shipment]:
            surplus = min(surplus, ledger.shipments[shipment] - supplier.min_shipment)
        row.quantity -= surplus
        later -= surplus
        ledger.shipments[shipment] -= surplus
    _keep(ledger.plan.consignments, [row for row in ledger.plan.consignments if row.quantity])


def _make_less(ledger: Ledger) -> None:
    """The earliest lots shrink first, which saves the most stock. Lines stop after their part's last lot."""
    stocks = {key: np.array(stock) for key, stock in ledger.stock("at_suppliers").items()}
    last_periods = {}
    for lot in sorted(ledger.plan.lots, key=attrgetter("period")):
        later = stocks[lot.supplier, lot.part][lot.period - ledger.periods.start :]
        surplus = min(lot.quantity, int(later.min()))
        lot.quantity -= surplus
        later -= surplus
        if lot.quantity:
            last_periods[lot.supplier, lot.part] = lot.period
    needed = [
        lot
        for lot in ledger.plan.lots
        if lot.quantity
        or (lot.num_lines and lot.period < last_periods.get((lot.supplier, lot.part), lot.period))
    ]
    _keep(ledger.plan.lots, needed)


def _keep(table: Any, rows: list[Any]) -> None:
    rows = copy.deepcopy(rows)
    del table[:]
    table.extend(rows)
