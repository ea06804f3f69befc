"""What the later services' results would change in the plan in force. The planner checks it before it stays.

A result is often made from an older book. Whatever shows that it comes too late is tested here, at a cost
that follows the result's size and not the plan's.
"""

import copy
import itertools
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from operator import attrgetter
from typing import Any

from google.protobuf.message import Message

from orderloom.factory.plans import LinkedPlan
from orderloom.live.factory_book import (
    add_seconds,
    as_planned,
    frozen_until,
    linked_plan,
    now_of,
    pin_test,
    purchase_key,
    with_promises,
)
from orderloom.live.factory_solving import PLAN_OBJECTIVE, is_improvement, solve
from orderloom.live.proposals import Improvement, work_order_of
from orderloom.order_acceptance.book.tables import OPERATIONS, PURCHASES, TABLES, WORK_ORDERS
from orderloom.order_acceptance.factory.quoting import LITTLE_CHURN, work_for
from orderloom.runtime.changes import Change, Rows, by_key, replay
from orderloom.runtime.handling import Context
from orderloom.v1.factory_plan_pb2 import FactoryPlan
from orderloom.v1.pipeline_pb2 import MachineSchedule, OrderBook, ProductionPlan, Proposal, SupplyPlan

Revision = dict[str, Rows]
"""By table and key, the rows that take the place of those in force."""
RowsInForce = Callable[[str, str], Sequence[Any]]
"""By table and key."""

# Fitting a proposal around newer orders takes a solve, for which promises would wait too long beyond this.
MOST_OPERATIONS_TO_MERGE = 1500


def revisions(book: OrderBook, rows: RowsInForce, result: Message) -> Iterator[Revision]:
    """Each can be adopted without the others. Of the book, only the head is read."""
    if isinstance(result, SupplyPlan):
        yield from _of_purchases(book, rows, result)
    elif isinstance(result, ProductionPlan | MachineSchedule) and result.HasField("proposal"):
        version = result.book.version if isinstance(result, ProductionPlan) else result.book_version
        if _is_in_time(book, result.proposal) and (revision := _of_work(book, rows, result.proposal)):
            yield revision | {PURCHASES: _for_work(rows, result.proposal, is_late=version != book.version)}


def _of_purchases(book: OrderBook, rows: RowsInForce, supplies: SupplyPlan) -> Iterator[Revision]:
    """An item that a supply plan leaves out needs no purchase, and a late plan lists some that are placed."""
    rows_told = list(map(as_planned, supplies.purchases))
    if supplies.book_version < book.conditions_version:
        placed = {purchase_key(as_planned(row)) for row in book.purchases}
        rows_told = [row for row in rows_told if purchase_key(row) not in placed]
    told = by_key(rows_told, TABLES[PURCHASES])
    for item in dict.fromkeys(offer.item for offer in book.setup.factory.offers):
        own = told.get(item, [])
        if sorted(map(purchase_key, own)) != sorted(map(purchase_key, rows(PURCHASES, item))):
            yield {PURCHASES: {item: own}}


def _is_in_time(book: OrderBook, proposal: Proposal) -> bool:
    """Once the clock has moved, the true time is only known to lie before the work that is replaced."""
    now = now_of(book.setup.factory)
    if now == proposal.now:
        return True
    midnight = add_seconds(f"{now[:10]}T24:00:00", 0)
    latest = min([midnight, *(row.start for row in proposal.replaced_operations)])
    return now[:10] == proposal.now[:10] and all(row.start >= latest for row in proposal.operations)


def _of_work(book: OrderBook, rows: RowsInForce, proposal: Proposal) -> Revision | None:
    """None if some of the work has been changed, done, pinned or frozen since, or released as it was."""
    replaced, proposed = (
        by_key(each, TABLES[OPERATIONS]) for each in (proposal.replaced_operations, proposal.operations)
    )
    is_pinned, released = pin_test(book), {each.id for each in book.setup.factory.released_work_orders}
    until = frozen_until(book) or now_of(book.setup.factory)
    operations: Rows = {}
    for name, old in replaced.items():
        in_force = rows(OPERATIONS, name)
        if any(row not in in_force or is_pinned(row) or row.start < until for row in old):
            return None
        own = proposed.pop(name, [])
        if name in released and (not own or own[0].quantity != old[0].quantity):
            return None
        own += (copy.copy(row) for row in in_force if row not in old)
        operations[name] = sorted(own, key=attrgetter("start", "end"))
    if proposed and not replaced and any(rows(OPERATIONS, name) for name in proposed):
        return None  # It only adds work, and may have been adopted before.
    for number, own in zip(itertools.count(book.last_work_order + 1), proposed.values()):
        operations[name := f"WO-{number}"] = copy.deepcopy(own)
        for row in operations[name]:
            row.work_order = name
    work_orders = {name: list(map(work_order_of, own[:1])) for name, own in operations.items()}
    return {WORK_ORDERS: work_orders, OPERATIONS: operations}


def _for_work(rows: RowsInForce, proposal: Proposal, *, is_late: bool) -> Rows:
    """Newer orders may rely on the purchases in force, so these stay until the next supply plan."""
    proposed = by_key(proposal.purchases, TABLES[PURCHASES])
    purchases = {item: proposed.get(item, []) for item in proposal.bought_items}
    for item, own in purchases.items() if is_late else ():
        others = Counter(map(purchase_key, rows(PURCHASES, item))) - Counter(map(purchase_key, own))
        own += (
            FactoryPlan.Purchase(date=date, item=item, supplier=supplier, quantity=quantity)
            for date, _, supplier, quantity in others.elements()
        )
    return purchases


def revised(plan: FactoryPlan, changes: Sequence[Revision]) -> FactoryPlan:
    book = OrderBook(factory_plan=plan)
    replay(book, [Change([], book, revision) for revision in changes], TABLES)
    return book.factory_plan


def can_merge(result: Message, num_operations: int) -> bool:
    return isinstance(result, ProductionPlan) and num_operations <= MOST_OPERATIONS_TO_MERGE


def merged(book: OrderBook, revision: Revision, context: Context) -> FactoryPlan | None:
    """A revision that clashes with newer orders, with these planned around it, if that is still better."""
    in_force = linked_plan(book, book.factory_plan, context)
    improvement = Improvement(in_force)
    problem = improvement.problem
    problem.ClearField("previous_operations")
    problem.previous_operations.extend(revised(book.factory_plan, [revision]).operations)
    problem.objective.append(LITTLE_CHURN)
    result = solve(problem, book, context, work_for(1, context))
    if result is None or not improvement.proposal(plan := result.factory_plan):
        return None
    plan.purchases.extend(improvement.due_today)
    return plan if _is_better(book, plan, in_force) else None


def _is_better(book: OrderBook, plan: FactoryPlan, in_force: LinkedPlan) -> bool:
    problem = in_force.problem
    problem.ClearField("previous_operations")
    problem.objective.extend(book.setup.factory_objective or PLAN_OBJECTIVE)
    return is_improvement(problem, with_promises(plan, problem), in_force.message)
