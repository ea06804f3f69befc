"""A change of a factory's plan, told by the rows that it replaces."""

from dataclasses import dataclass, field

from orderloom.v1.factory_pb2 import FactoryOrder
from orderloom.v1.factory_plan_pb2 import FactoryPlan


@dataclass
class Revision:
    """Each key's rows take the place of those that it had. A key with no rows leaves the plan."""

    work_orders: dict[str, list[FactoryPlan.WorkOrder]] = field(default_factory=dict)
    operations: dict[str, list[FactoryPlan.Operation]] = field(default_factory=dict)
    """By work order, with the same keys as those."""
    purchases: dict[str, list[FactoryPlan.Purchase]] = field(default_factory=dict)
    """By item."""
    orders: dict[str, list[FactoryOrder]] = field(default_factory=dict)
    dates: dict[str, str] = field(default_factory=dict)
    """By id, the dates given to those of the orders that are requests."""

    @classmethod
    def of_work(cls, work: FactoryPlan) -> "Revision":
        revision = cls({row.id: [row] for row in work.work_orders}, {row.id: [] for row in work.work_orders})
        for row in work.operations:
            revision.operations[row.work_order].append(row)
        return revision

    def update(self, later: "Revision") -> None:
        """Make this the revision that does what it did, and then what another does."""
        for name, rows in vars(later).items():
            getattr(self, name).update(rows)

    def work(self) -> FactoryPlan:
        return FactoryPlan(
            work_orders=[row for rows in self.work_orders.values() for row in rows],
            operations=[row for rows in self.operations.values() for row in rows],
        )
