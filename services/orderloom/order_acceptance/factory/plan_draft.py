"""The changes that an event makes to a factory's plan, kept apart until it is known to be possible."""

import copy
from collections.abc import Callable, Sequence

from orderloom.factory.revisions import Revision
from orderloom.order_acceptance.book.tables import OPERATIONS, PURCHASES, WORK_ORDERS
from orderloom.order_acceptance.factory.plan_rows import PlanRows
from orderloom.v1.factory_plan_pb2 import FactoryPlan


class PlanDraft:
    def __init__(self, rows: PlanRows) -> None:
        self.rows = rows
        """The plan without the changes."""
        self._revision = Revision()

    def take(self) -> Revision:
        revision, self._revision = self._revision, Revision()
        return revision

    def work_order(self, name: str) -> FactoryPlan.WorkOrder | None:
        """Only to be read."""
        return next(iter(self._revision.work_orders.get(name, self.rows.of(WORK_ORDERS, name))), None)

    def operations(self, name: str) -> Sequence[FactoryPlan.Operation]:
        """Only to be read."""
        return self._revision.operations.get(name, self.rows.of(OPERATIONS, name))

    def operation_to_change(self, name: str, step: str) -> FactoryPlan.Operation | None:
        return next((row for row in self._own_operations(name) if row.step == step), None)

    def put(self, work_order: FactoryPlan.WorkOrder) -> None:
        """Its operations stay, with its quantity."""
        for row in self._own_operations(work_order.id):
            row.quantity = work_order.quantity
        self._revision.work_orders[work_order.id] = [work_order]

    def keep_steps(self, name: str, is_kept: Callable[[str], bool]) -> None:
        if not all(is_kept(row.step) for row in self.operations(name)):
            self._revision.operations[name] = [row for row in self._own_operations(name) if is_kept(row.step)]

    def drop(self, name: str) -> None:
        self._revision.work_orders[name], self._revision.operations[name] = [], []

    def purchases(self, item: str) -> Sequence[FactoryPlan.Purchase]:
        return self._revision.purchases.get(item, self.rows.of(PURCHASES, item))

    def drop_purchase(self, dropped: FactoryPlan.Purchase) -> None:
        rows = self.purchases(dropped.item)
        self._revision.purchases[dropped.item] = [row for row in rows if row is not dropped]

    def _own_operations(self, name: str) -> list[FactoryPlan.Operation]:
        if name not in self._revision.operations:
            self._revision.work_orders[name] = list(self.rows.of(WORK_ORDERS, name))
            self._revision.operations[name] = list(map(copy.deepcopy, self.rows.of(OPERATIONS, name)))
        return self._revision.operations[name]
