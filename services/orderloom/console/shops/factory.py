"""A factory's plan in force."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property

from orderloom.console.shops.shop import Branch, Movement, Shop, Stock, Task, seconds_at
from orderloom.factory.calendars import Interval
from orderloom.factory.chains import Chains
from orderloom.factory.loads import Loads
from orderloom.factory.pegging import Link, Pegging
from orderloom.factory.plans import LinkedPlan, Operation, WorkOrder
from orderloom.factory.resources import unit_names
from orderloom.factory.stock import Demand, Supply, movements
from orderloom.factory.times import DAY
from orderloom.live.factory_book import now_of, pin_test, problem_of, with_promises
from orderloom.reports.factories import supply_name
from orderloom.v1.factory_pb2 import FactoryOrder
from orderloom.v1.factory_plan_pb2 import FactoryPlan
from orderloom.v1.pipeline_pb2 import OrderBook


class FactoryShop(Shop):
    is_factory = True

    def __init__(self, book: OrderBook) -> None:
        factory = book.setup.factory
        self._book = book
        self._origin = seconds_at(factory.start_date)
        self.now, self.end = seconds_at(now_of(factory)), seconds_at(factory.end_date) + DAY
        parts = {row.component for row in factory.components}
        self.products = sorted((item.id for item in factory.items), key=parts.__contains__)
        self.resources = {resource.id: unit_names(resource) for resource in factory.resources}

    @cached_property
    def tasks(self) -> Sequence[Task]:
        return [self._task(operation) for operation in self._plan.in_time_order]

    @cached_property
    def stocks(self) -> Mapping[str, Stock]:
        moves, stocks = movements(self._plan), {}
        for name, item in self._plan.bills.items.items():
            own = [
                Movement(self._origin + time, units, _cause(cause), isinstance(cause, FactoryPlan.Purchase))
                for time, _, units, cause in moves.get(name, ())
                if cause is not None
            ]
            stocks[name] = Stock(item.safety_stock, [Movement(self.now, item.stock, "On hand"), *own])
        return stocks

    def closed(self, unit: str, start: int, end: int) -> Sequence[Interval]:
        closed = self._plan.resources.open_time[unit].closed(start - self._origin, end - self._origin)
        return [(self._origin + closes, self._origin + opens) for closes, opens in closed]

    def load(self, resource: str, start: int, end: int) -> tuple[int, int]:
        return self._loads.seconds(self.resources[resource], start - self._origin, end - self._origin)

    def work_on(self, resource: str, start: int, end: int) -> Sequence[tuple[str, str, float, int]]:
        start, end = start - self._origin, end - self._origin
        seconds: defaultdict[WorkOrder, int] = defaultdict(int)
        for unit in self.resources[resource]:
            open_seconds = self._plan.resources.open_time[unit].seconds_between
            for each in self._plan.sequences.get(unit, ()):
                if each.start < end and each.end > start:
                    seconds[each.work_order] += open_seconds(max(start, each.start), min(end, each.end))
        return [(each.id, each.item, each.quantity, total) for each, total in seconds.items() if total]

    def orders_of(self, job: str) -> Sequence[str]:
        found: dict[str, None] = {}
        pending, seen = [job], {job}
        while pending:
            orders, takers = self._takers.get(pending.pop(), ((), ()))
            found.update(dict.fromkeys(orders))
            pending += (taker for taker in dict.fromkeys(takers) if taker not in seen)
            seen.update(takers)
        return sorted(found)

    def jobs_for(self, orders: Collection[str]) -> Collection[str]:
        links = (link for order in orders for link, _, _ in self._pegging.tree(order))
        return {link.supply.id for link in links if isinstance(link.supply, WorkOrder)}

    def tree(self, order: str) -> Sequence[Branch]:
        """A work order that serves the order in several places shows its own supplies only once."""
        pegging, chain = self._chains.pegging, self._chains.of(order)
        critical = set(map(id, chain.links))
        below: defaultdict[WorkOrder | None, list[tuple[Link, float]]] = defaultdict(list)
        for link, share, taker in pegging.tree(order):
            below[taker].append((link, share))

        def branches(taker: WorkOrder | None, depth: int) -> Iterator[Branch]:
            for link, share in sorted(below.pop(taker, ()), key=lambda pair: id(pair[0]) not in critical):
                supply = link.supply
                first = supply.operations[:1] if isinstance(supply, WorkOrder) else []
                task = self._task(first[0]) if first else None
                about = link.item, share * link.quantity, supply_name(supply)
                yield Branch(depth, *about, *self._span(supply), id(link) in critical, task)
                if isinstance(supply, WorkOrder):
                    yield from branches(supply, depth + 1)

        return list(branches(None, 0))

    @cached_property
    def _plan(self) -> LinkedPlan:
        problem = problem_of(self._book, FactoryPlan())
        return LinkedPlan(problem, with_promises(self._book.factory_plan, problem))

    @cached_property
    def _loads(self) -> Loads:
        return Loads(self._plan)

    @cached_property
    def _chains(self) -> Chains:
        return Chains(self._plan)

    @cached_property
    def _pegging(self) -> Pegging:
        return Pegging(self._plan)

    @cached_property
    def _takers(self) -> Mapping[str, tuple[list[str], list[str]]]:
        """By work order, the orders and the work orders that take its output."""
        takers: defaultdict[str, tuple[list[str], list[str]]] = defaultdict(lambda: ([], []))
        demands = (
            self._pegging.of_order.items(),
            ((operation.work_order.id, links) for operation, links in self._pegging.of_operation.items()),
        )
        for kind, demand in enumerate(demands):
            for name, links in demand:
                for link in links:
                    if isinstance(link.supply, WorkOrder):
                        takers[link.supply.id][kind].append(name)
        return takers

    @cached_property
    def _pinned_rows(self) -> set[int]:
        book = self._book
        rows = book.factory_plan.operations if book.pinned_work_orders or book.pinned_operations else ()
        is_pinned = pin_test(book)
        return {idx for idx, row in enumerate(rows) if is_pinned(row)}

    def _task(self, operation: Operation) -> Task:
        own = operation.work_order
        state = "running" if operation.is_running else "released" if own.released else "planned"
        start, end = self._origin + operation.start, self._origin + operation.end
        is_pinned = operation.row in self._pinned_rows
        return Task(
            own.id, operation.step.id, own.item, own.quantity, operation.units, start, end, state, is_pinned
        )

    def _span(self, supply: Supply) -> tuple[int, int]:
        """From its start, or its last day to order, until it is there."""
        if supply is None:
            return self.now, self.now
        if isinstance(supply, WorkOrder):
            start = self._origin + supply.operations[0].start if supply.operations else self.now
            return start, self._origin + supply.output_time
        arrival = max(self.now, seconds_at(supply.date))
        if isinstance(supply, FactoryPlan.Purchase):
            return max(self.now, arrival - self._chains.lead_days(supply) * DAY), arrival
        return self.now, arrival


def _cause(cause: Supply | Demand) -> str:
    if isinstance(cause, Operation):
        return cause.name
    return f"Shipment of {cause.id}" if isinstance(cause, FactoryOrder) else supply_name(cause)
