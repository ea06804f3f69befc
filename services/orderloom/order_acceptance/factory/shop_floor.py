"""Follows a factory's clock and work.

The plan in force is kept in step, so that it goes on holding for as long as things happen as planned.
"""

import copy
from collections.abc import Collection

from orderloom.factory.bills import Routing, Step, work_seconds
from orderloom.factory.plans import MasterData
from orderloom.factory.times import ROUNDING, whole_seconds
from orderloom.live.factory_book import add_seconds, now_of
from orderloom.order_acceptance.book.tables import PURCHASES, WORK_ORDERS
from orderloom.order_acceptance.factory.goods import Goods
from orderloom.order_acceptance.factory.plan_draft import PlanDraft
from orderloom.order_acceptance.factory.plan_rows import PlanRows
from orderloom.plant.book import days_between, keep
from orderloom.plant.calendar import add_days
from orderloom.solving.errors import InputError
from orderloom.v1.events_pb2 import OperationPin, OperationReport
from orderloom.v1.factory_pb2 import Factory
from orderloom.v1.factory_plan_pb2 import FactoryPlan
from orderloom.v1.pipeline_pb2 import OrderBook

Released = Factory.ReleasedWorkOrder
END_OF_TIME = "9999"


class ShopFloor:
    """Serves while the master data stay the same. A method that raises may leave the book half changed."""

    def __init__(self, book: OrderBook, rows: PlanRows, known: MasterData | None = None) -> None:
        """`known` saves reading the same master data again."""
        self._book, self.factory, self.plan = book, book.setup.factory, PlanDraft(rows)
        self.goods = Goods(book, self.plan)
        self._master = known.at(self.factory) if known else None

    @property
    def master(self) -> MasterData:
        """Its open time runs from the moment at which it was first needed."""
        self._master = self._master or MasterData(self.factory)
        return self._master

    @property
    def now(self) -> str:
        return now_of(self.factory)

    def released(self, name: str) -> Released | None:
        return next((each for each in self.factory.released_work_orders if each.id == name), None)

    def planned(self, name: str) -> FactoryPlan.WorkOrder | None:
        return self.plan.work_order(name)

    def routing_of(self, work_order: Released | FactoryPlan.WorkOrder) -> Routing:
        routing = self.master.bills.routing(work_order.item, work_order.routing)
        assert routing is not None
        return routing

    def follow_master_data(self) -> None:
        """Drop the planned work that no longer has a routing, and fit running work to its open time."""
        bills, released = self.master.bills, {each.id: each for each in self.factory.released_work_orders}
        for each in filter(None, map(self.planned, self.plan.rows.keys(WORK_ORDERS))):
            routing = bills.routing(each.item, each.routing) if each.item in bills.items else None
            own = released.get(each.id)
            if routing and (own is None or (own.item, self.routing_of(own)) == (each.item, routing)):
                steps = [step.id for step in routing.steps[routing.num_done(own) if own else 0 :]]
                self.plan.keep_steps(each.id, steps.__contains__)
            else:
                self.plan.drop(each.id)
        for item in self.plan.rows.keys(PURCHASES) - bills.items.keys():
            for row in self.plan.purchases(item):
                self.plan.drop_purchase(row)
        self._plan_running([each for each in released.values() if each.HasField("remaining_seconds")])

    def move_clock(self, time: str) -> None:
        """Running operations advance by their open time. An overdue one keeps its units until it ends."""
        factory, before, time = self.factory, self.now, add_seconds(time, 0)
        if time <= before:
            return
        if days := days_between(factory.start_date, time[:10]):
            factory.end_date = add_days(factory.end_date, days)
            self._master = self.master.at(factory)
        num_downtimes = len(factory.downtimes)
        self._begin_changeovers(time)
        running = [each for each in factory.released_work_orders if each.HasField("remaining_seconds")]
        for each in running:
            each.remaining_seconds = max(0, each.remaining_seconds - self._open_seconds(each, before, time))
        factory.start_date, factory.now = time[:10], time
        if days or len(factory.downtimes) > num_downtimes:
            self._master = self.master.at(factory)
        self._plan_running(running)
        for periods in (factory.downtimes, factory.extra_shifts):
            keep(periods, lambda period: period.end > time)
        keep(self._book.disruptions, lambda disruption: disruption.last_date >= time[:10])
        self._store_outputs(time)

    def release(self, given: FactoryPlan.WorkOrder) -> Released:
        known = self.released(given.id) or self.planned(given.id) or given
        item = given.item or known.item
        wanted = FactoryPlan.WorkOrder(
            id=given.id,
            item=item,
            quantity=given.quantity or known.quantity,
            routing=given.routing or (known.routing if item == known.item else ""),
        )
        planned = self.planned(given.id)
        if planned and (planned.item, self.routing_of(planned)) != (item, self.routing_of(wanted)):
            self.plan.drop(given.id)
        self.plan.put(wanted)
        released = self.released(given.id) or self.factory.released_work_orders.add(id=given.id)
        released.item, released.routing = wanted.item, wanted.routing
        self._resize(released, wanted.quantity)
        return released

    def pass_steps(self, released: Released, done: Collection[str]) -> None:
        """Move on beyond the latest of some steps, but not beyond the last. No stock moves."""
        routing = self.routing_of(released)
        names = [step.id for step in routing.steps]
        num_done = max((number for number, name in enumerate(names, 1) if name in done), default=0)
        if (passed := names[: min(num_done, len(names) - 1)])[routing.num_done(released) :]:
            self.plan.keep_steps(released.id, lambda name: name not in passed)
            released.last_done_step = passed[-1]
            for name in ("ready_time", "running_on", "remaining_seconds"):
                released.ClearField(name)

    def pin(self, pin: OperationPin) -> None:
        """Put an operation in its new place, whatever is there."""
        row = self.plan.operation_to_change(pin.work_order, pin.step)
        assert row is not None
        if pin.start or pin.resources:
            horizon, units = self.master.horizon, tuple(pin.resources or row.resources)
            work_order = self.planned(row.work_order)
            assert work_order is not None
            step = next(step for step in self.routing_of(work_order).steps if step.id == row.step)
            if not (ways := self.master.ways_on(step, units)):
                raise InputError.at("pin_operation.resources", _wanted_units(step))
            open_time = self.master.resources.open_together(units)
            opened = open_time.finish(horizon.seconds(pin.start or row.start), 1)
            seconds = work_seconds(ways[0], work_order.quantity, self._speed(units))
            if opened is None or (end := open_time.finish(opened - 1, seconds)) is None:
                raise InputError.at("pin_operation.start", f"is too late to end by {self.factory.end_date}")
            row.resources[:], row.start, row.end = units, horizon.time(opened - 1), horizon.time(end)
        if (
            name := OperationPin(work_order=row.work_order, step=row.step)
        ) not in self._book.pinned_operations:
            self._book.pinned_operations.append(name)

    def drop(self, name: str) -> None:
        keep(self.factory.released_work_orders, lambda each: each.id != name)
        self.plan.drop(name)
        keep(self._book.pinned_work_orders, lambda each: each != name)

    def report(self, kind: str, report: OperationReport) -> None:
        """Follow one of the four events about an operation."""
        time = add_seconds(report.time or self.now, 0)
        self.move_clock(time)
        if not (self.released(report.work_order) or self.planned(report.work_order)):
            raise InputError.at(
                f"{kind}.work_order", f"{report.work_order} is complete, and its output in stock"
            )
        released = self.released(report.work_order) or self.release(
            FactoryPlan.WorkOrder(id=report.work_order)
        )
        routing = self.routing_of(released)
        names = [step.id for step in routing.steps]
        idx = names.index(report.step) if report.step else routing.num_done(released)
        while routing.num_done(released) < idx:
            self._start(released, OperationReport(), time, kind)
            self._finish(released, time, has_waited=True)
        if routing.num_done(released) == idx < len(names):
            self._start(released, report, time, kind)
            if kind == "finish_operation":
                self._finish(released, time, has_waited=False)
                if report.HasField("completed_quantity"):
                    self._resize(
                        released, report.completed_quantity / self.master.bills.yield_rate(released.item)
                    )
            elif report.HasField("remaining_seconds"):
                released.remaining_seconds = report.remaining_seconds
            elif report.HasField("completed_quantity"):
                left = max(0, released.quantity - report.completed_quantity)
                released.remaining_seconds = self._work_left(released, left)
        if report.scrapped_quantity:
            self._scrap(released, report.scrapped_quantity)
        if released.quantity < ROUNDING:
            self.drop(released.id)
        elif released.HasField("remaining_seconds"):
            self._plan_running([released])
        self._store_outputs(self.now)

    def take(self, item: str, units: float, path: str) -> None:
        """Output that is needed while it still waits is taken to be there."""
        if self.goods.item(item).stock < units - ROUNDING:
            self._store_outputs(END_OF_TIME, item)
        self.goods.take(item, units, path)

    def _operation(self, released: Released) -> FactoryPlan.Operation | None:
        """The plan's row for the first step that is not done."""
        routing = self.routing_of(released)
        return self.plan.operation_to_change(released.id, routing.steps[routing.num_done(released)].id)

    def _start(self, released: Released, report: OperationReport, time: str, path: str) -> None:
        routing, row = self.routing_of(released), self._operation(released)
        step, is_running = routing.steps[routing.num_done(released)], released.HasField("remaining_seconds")
        if is_running and list(report.resources) in ([], list(released.running_on)):
            return
        units = tuple(report.resources or (row.resources if row else ()))
        if not self.master.ways_on(step, units):
            raise InputError.at(f"{path}.resources", _wanted_units(step))
        released.running_on[:] = units
        if not is_running:
            for component, units_each in step.takes.items():
                self.take(component, units_each * released.quantity, path)
            worked = self._open_seconds(released, time, self.now) if time < self.now else 0
            released.remaining_seconds = max(0, self._seconds_of(released, row) - worked)
            released.ClearField("ready_time")
        if path == "finish_operation" or not report.work_order:
            return
        for other in self.factory.released_work_orders:
            if other.id != released.id and (shared := set(other.running_on) & set(units)):
                raise InputError.at(
                    f"{path}.resources", f"{other.id} is running on {min(shared)}; finish it first"
                )
        self._set_up(units, released.item)

    def _finish(self, released: Released, time: str, *, has_waited: bool) -> None:
        routing, row = self.routing_of(released), self._operation(released)
        step, wait = routing.steps[routing.num_done(released)], self._way(released, row).wait_seconds
        self.plan.keep_steps(released.id, lambda name: name != step.id)
        released.last_done_step = step.id
        released.ready_time = add_seconds(time, 0 if has_waited else whole_seconds(wait))
        busy = {
            unit
            for each in self.factory.released_work_orders
            if each.id != released.id
            for unit in each.running_on
        }
        self._set_up(tuple(unit for unit in released.running_on if unit not in busy), released.item)
        released.ClearField("running_on")
        released.ClearField("remaining_seconds")

    def _scrap(self, released: Released, units: float) -> None:
        left = max(0, released.quantity - units)
        if released.HasField("remaining_seconds"):
            released.remaining_seconds = min(released.remaining_seconds, self._work_left(released, left))
        self._resize(released, left)

    def _resize(self, released: Released, quantity: float) -> None:
        released.quantity = quantity
        if planned := copy.deepcopy(self.planned(released.id)):
            planned.quantity = quantity
            self.plan.put(planned)

    def _way(self, released: Released, row: FactoryPlan.Operation | None) -> Factory.Step:
        """Of the ways to do the running step on its units, the one that the plan means."""
        routing, units = self.routing_of(released), tuple(released.running_on)
        ways = self.master.ways_on(routing.steps[routing.num_done(released)], units)
        planned = self._open_seconds(released, row.start, row.end) if row and len(ways) > 1 else None
        return next(
            (way for way in ways if work_seconds(way, released.quantity, self._speed(units)) == planned),
            ways[0],
        )

    def _seconds_of(self, released: Released, row: FactoryPlan.Operation | None) -> int:
        return work_seconds(
            self._way(released, row), released.quantity, self._speed(tuple(released.running_on))
        )

    def _work_left(self, released: Released, units: float) -> int:
        """The seconds for some units of the running step, whose setup is done."""
        way, speed = self._way(released, None), self._speed(tuple(released.running_on))
        return work_seconds(way, units, speed) - work_seconds(way, 0, speed)

    def _speed(self, units: tuple[str, ...]) -> float:
        return self.master.resources.units[units[0]].speed if units else 1.0

    def _open_seconds(self, released: Released, start: str, end: str) -> int:
        seconds, resources = self.master.horizon.seconds, self.master.resources
        # A late report looks back beyond the open time that is known.
        if seconds(start) < self.master.horizon.now:
            earlier = Factory(start_date=start[:10], end_date=end[:10], calendars=self.factory.calendars)
            for table in ("resources", "downtimes", "extra_shifts"):
                getattr(earlier, table).extend(getattr(self.factory, table))
            seconds, resources = (master := MasterData(earlier)).horizon.seconds, master.resources
        return resources.open_together(released.running_on).seconds_between(seconds(start), seconds(end))

    def _plan_running(self, running: list[Released]) -> None:
        """A running operation starts now, and ends when what is left of it is done."""
        horizon = self.master.horizon
        for released in running:
            if row := self._operation(released):
                open_time = self.master.resources.open_together(released.running_on)
                end = open_time.finish(horizon.seconds(self.now), whole_seconds(released.remaining_seconds))
                row.resources[:] = released.running_on
                row.start, row.end = self.now, horizon.time(horizon.end if end is None else end)

    def _set_up(self, units: tuple[str, ...], item: str) -> None:
        for unit in units:
            if unit in self.master.resources.changeover_tables:
                keep(self.factory.setups, lambda row, unit=unit: row.resource != unit)  # type: ignore[misc]
                self.factory.setups.add(resource=unit, family=self.master.bills.family(item))

    def _begin_changeovers(self, time: str) -> None:
        """A changeover that is under way by then becomes a downtime, after which the unit is set up."""
        resources, seconds = self.master.resources, self.master.horizon.seconds
        following = {
            unit: row for unit in resources.changeover_tables if (row := self.plan.rows.first_on(unit))
        }
        set_up_for = {
            unit: row.family for row in self.factory.setups for unit in resources.named[row.resource]
        }
        for unit, row in following.items():
            needed = resources.changeover_seconds(
                unit, set_up_for.get(unit), self.master.bills.family(row.item)
            )
            open_time = resources.open_time[unit]
            had_room = open_time.seconds_between(seconds(self.now), seconds(row.start)) >= needed > 0
            if (
                had_room
                and row.start >= time
                and open_time.seconds_between(seconds(time), seconds(row.start)) < needed
            ):
                self._set_up((unit,), row.item)
                if row.start > time:
                    self.factory.downtimes.add(resource=unit, start=time, end=row.start)

    def _store_outputs(self, time: str, item: str = "") -> None:
        """Work orders whose last wait is over by a time go into stock, or only those of one item."""
        for each in list(self.factory.released_work_orders):
            is_over = each.ready_time <= time and item in ("", each.item)
            if is_over and each.last_done_step == self.routing_of(each).steps[-1].id:
                self.goods.item(each.item).stock += each.quantity * self.master.bills.yield_rate(each.item)
                self.drop(each.id)


def _wanted_units(step: Step) -> str:
    needs = " or ".join(f"[{', '.join(way.needs)}]" for way in step.ways)
    return f"must be one unit for each need of {step.id}, in order: {needs}"
