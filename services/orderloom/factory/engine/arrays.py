"""Compiles a problem into the kernels' arrays, and keeps the names that go with them."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from orderloom.factory.bills import Bills, Routing
from orderloom.factory.engine import records
from orderloom.factory.engine.capacity import CapacityBuilder, Placement
from orderloom.factory.engine.records import NEVER, NONE, Recipes, table
from orderloom.factory.resources import Resources
from orderloom.factory.times import DAY, ROUNDING, Horizon, whole_seconds
from orderloom.solving.checking import violation
from orderloom.v1.factory_pb2 import Factory, FactoryOrder
from orderloom.v1.factory_plan_pb2 import FactoryPlan, FactoryPlanProblem
from orderloom.v1.solving_pb2 import Violation

Row = dict[str, Any]


class FirmLot(NamedTuple):
    """A work order that every plan has."""

    id: str
    source: int
    quantity: float
    released: Factory.ReleasedWorkOrder | None


class FactoryArrays:
    def __init__(self, problem: FactoryPlanProblem) -> None:
        self.problem = problem
        self.horizon = Horizon(problem.factory)
        self.bills = Bills(problem.factory)
        self.resources = Resources(problem.factory, self.horizon)
        self.builder = CapacityBuilder(problem.factory, self.horizon, self.resources)
        self.item_names = self.bills.bottom_up
        self.item_index = {name: idx for idx, name in enumerate(self.item_names)}
        self.source_names: list[str] = []
        """By source, its routing or supplier."""
        self.step_names: list[str] = []
        self.step_modes: list[range] = []
        self.conflicts: list[Violation] = []
        """Pinned and running operations that no plan can hold."""
        self.given: list[Row] = []
        """The stock, the receipts and the offers, as lots."""
        self.firm_lots: list[FirmLot] = []
        self.orders: list[list[FactoryOrder]] = []
        """By demand. The firm lots come first, and like the safety stocks have no orders."""
        self.previous_placement: dict[tuple[str, str], int] = {}
        """By work order and step."""

        self._routing_source: dict[tuple[str, str], int] = {}
        self._rows: defaultdict[str, list[Row]] = defaultdict(list)
        self._takes: list[list[tuple[int, float]]] = []
        self._pins: list[Placement] = []
        self._firm_pins: list[int] = []
        self._add_items()
        self._add_firm_lots()
        self._add_shipments()
        self._add_safety_stocks()
        self.forward, self.backward = self.builder.build(self._pins, self._previous_placements())
        rows = self._rows
        self.recipes = Recipes(
            items=table(records.ITEM, rows["items"]),
            sources=table(records.SOURCE, rows["sources"] or [{}]),
            steps=table(records.STEP, rows["steps"]),
            takes=table(records.TAKE, rows["takes"]),
            demands=table(records.DEMAND, rows["demands"]),
            lines=table(records.LINE, rows["lines"]),
            firm_pins=np.array(self._firm_pins, np.int32),
            has_second_choice_offers=any(row["is_offer"] and row["rank"] for row in rows["sources"]),
        )

    def source_of(self, item: str, routing_name: str) -> int:
        """NONE if the item or its routing does not exist."""
        routing = self.bills.routing(item, routing_name) if item in self.item_index else None
        return self._routing_source[item, routing.name] if routing else NONE

    def steps_of(self, source: int) -> range:
        row = self._rows["sources"][source]
        return range(row["first_step"], row["first_step"] + row["num_steps"])

    def takes_of(self, step: int) -> list[tuple[int, float]]:
        """Each component, and its units per unit started."""
        return self._takes[step]

    def units_at(self, placement: int) -> tuple[str, ...]:
        return tuple(
            self.builder.unit_names[unit] for unit in self.forward.placement_units[placement] if unit != NONE
        )

    def placement(self, row: FactoryPlan.Operation, step: int, quantity: float) -> Placement | None:
        """An operation's place, in the mode that its time fits, or else in any that has its units."""
        modes = self.builder.modes_with(self.step_modes[step], row.resources)
        if not modes:
            return None
        start, end = self.horizon.seconds(row.start), self.horizon.seconds(row.end)
        if len(modes) > 1:
            work = self.resources.open_together(row.resources).seconds_between(start, end)
            modes.sort(key=lambda mode: self.builder.work(mode, quantity) != work)
        return self._placement(start, end, modes[0], row.resources)

    def _placement(self, start: int, end: int, mode: int, units: Iterable[str]) -> Placement:
        family = self.builder.family(self.bills.family(self.builder.modes[mode][0].item))
        return Placement(start, end, mode, [self.builder.unit_index[unit] for unit in units], family)

    def _add_items(self) -> None:
        """Components come first, so that each routing can tell how soon it could deliver."""
        factory, now = self.problem.factory, self.horizon.now
        given = [(item.id, records.ON_HAND, item.stock, now) for item in factory.items if item.stock]
        for receipt in sorted(factory.receipts, key=lambda each: each.date):
            arrival = max(now, self.horizon.day(receipt.date) * DAY)
            given.append((receipt.item, records.ARRIVAL, receipt.quantity, arrival))
        self._earliest = dict.fromkeys(self.item_names, NEVER)
        for name, kind, quantity, ready in given:
            self._earliest[name] = min(self._earliest[name], ready)
            self.given.append(
                {"item": self.item_index[name], "kind": kind, "quantity": quantity, "ready": ready}
            )
        self._smallest_released: dict[str, float] = defaultdict(lambda: math.inf)
        for released in factory.released_work_orders:
            self._smallest_released[released.item] = min(
                self._smallest_released[released.item], released.quantity
            )
        self._never_runs_out: set[str] = set()
        for name in self.item_names:
            self._add_item(self.bills.items[name])

    def _add_item(self, item: Factory.Item) -> None:
        sources, first = self._rows["sources"], len(self._rows["sources"])
        for routing in self.bills.routings[item.id]:
            self._add_routing(item, routing)
        for offer in self.bills.offers[item.id]:
            self._add_offer(offer)
        usable = [idx for idx in range(first, len(sources)) if sources[idx]["earliest"] < NEVER]
        offers = [idx for idx in usable if sources[idx]["is_offer"]]
        fastest_offer = min(offers, key=lambda idx: sources[idx]["earliest"], default=NONE)
        useful = [idx for idx in usable if idx == fastest_offer or not sources[idx]["is_offer"]]
        usual = min(useful, key=lambda idx: (sources[idx]["can_run_out"], sources[idx]["rank"]), default=NONE)
        if usual != NONE and not sources[usual]["can_run_out"]:
            self._never_runs_out.add(item.id)
        under_way = self.horizon.now if item.id in self._smallest_released else NEVER
        self._earliest[item.id] = min(
            self._earliest[item.id], under_way, *(sources[idx]["earliest"] for idx in usable)
        )
        self._rows["items"].append(
            {
                "yield_rate": self.bills.yield_rate(item.id),
                "unit_value": self.bills.unit_values[item.id],
                "safety_stock": item.safety_stock,
                "first_source": first,
                "num_sources": len(sources) - first,
                "usual_source": usual,
                "fastest_offer": fastest_offer,
                "height": self.bills.height[item.id],
                "family": self.builder.family(self.bills.family(item.id)),
                "has_alternatives": len(useful) > 1,
            }
        )

    def _add_routing(self, item: Factory.Item, routing: Routing) -> None:
        rules, steps, takes = _lot_rules(item), self._rows["steps"], self._rows["takes"]
        smallest = min(rules["min_quantity"], self._smallest_released.get(item.id, math.inf))
        time = self.horizon.now
        for step in routing.steps:
            modes, num_workable = self.builder.add_step(step, smallest)
            self.step_names.append(step.id)
            self.step_modes.append(modes)
            steps.append(
                {
                    "first_mode": modes.start,
                    "num_modes": num_workable,
                    "first_take": len(takes),
                    "num_takes": len(step.takes),
                }
            )
            self._takes.append([(self.item_index[name], units) for name, units in step.takes.items()])
            takes += ({"item": component, "quantity": units} for component, units in self._takes[-1])
            time = max([time, *map(self._earliest.__getitem__, step.takes)])
            time += min((self.builder.work(mode, smallest) for mode in modes[:num_workable]), default=NEVER)
            time = (
                NEVER
                if time > self.horizon.end
                else time + whole_seconds(min(way.wait_seconds for way in step.ways))
            )
        self._routing_source[item.id, routing.name] = len(self.source_names)
        self.source_names.append(routing.name)
        self._rows["sources"].append(
            rules
            | {
                "item": self.item_index[item.id],
                "is_offer": False,
                "rank": routing.rank,
                "earliest": time,
                "first_step": len(steps) - len(routing.steps),
                "num_steps": len(routing.steps),
                "can_run_out": not self._never_runs_out.issuperset(routing.takes),
            }
        )

    def _add_offer(self, offer: Factory.Offer) -> None:
        day, item = self.horizon.today + offer.lead_days, self.item_index[offer.item]
        earliest = max(self.horizon.now, day * DAY) if day <= self.horizon.last_day else NEVER
        self._rows["sources"].append(
            _lot_rules(offer)
            | {
                "item": item,
                "is_offer": True,
                "rank": self.bills.buying_rank(offer.item),
                "earliest": earliest,
                "unit_price": offer.unit_price,
                "supply": len(self.given),
                "can_run_out": False,
            }
        )
        self.given.append(
            {"item": item, "kind": records.OFFER, "source": len(self.source_names), "ready": earliest}
        )
        self.source_names.append(offer.supplier)

    def _add_firm_lots(self) -> None:
        """Components first, and then by their first pins."""
        lots = {
            row.id: FirmLot(row.id, self.source_of(row.item, row.routing), row.quantity, row)
            for row in self.problem.factory.released_work_orders
        }
        pins: defaultdict[str, dict[str, FactoryPlan.Operation]] = defaultdict(dict)
        for pin in self.problem.pinned:
            pins[pin.work_order][pin.step] = pin
            if pin.work_order not in lots:
                lots[pin.work_order] = FirmLot(
                    pin.work_order, self.source_of(pin.item, pin.routing), pin.quantity, None
                )

        def precedence(lot: FirmLot) -> tuple[int, str]:
            height = self._rows["items"][self._rows["sources"][lot.source]["item"]]["height"]
            return height, min((pin.start for pin in pins[lot.id].values()), default="9")

        self.firm_lots = sorted(lots.values(), key=precedence)
        for lot in self.firm_lots:
            self._add_firm_lot(lot, pins[lot.id])

    def _add_firm_lot(self, lot: FirmLot, pins: dict[str, FactoryPlan.Operation]) -> None:
        released, steps = lot.released or Factory.ReleasedWorkOrder(), self.steps_of(lot.source)
        names = [self.step_names[step] for step in steps]
        steps_done = names.index(released.last_done_step) + 1 if released.last_done_step else 0
        self.orders.append([])
        self._rows["demands"].append(
            {
                "kind": records.FIRM_LOT,
                "is_promised": True,
                "source": lot.source,
                "quantity": lot.quantity,
                "steps_done": steps_done,
                "is_released": lot.released is not None,
                "ready": max(
                    self.horizon.now, self.horizon.seconds(released.ready_time) if released.ready_time else 0
                ),
                "first_pin": len(self._firm_pins),
            }
        )
        for step in steps[steps_done:]:
            name, placement = self.step_names[step], None
            if step == steps[steps_done] and released.HasField("remaining_seconds"):
                placement = self._running(released, step)
            elif name in pins:
                placement = self._pinned(pins[name], step, lot.quantity)
            self._firm_pins.append(len(self._pins) if placement else NONE)
            self._pins += [placement] if placement else []

    def _running(self, released: Factory.ReleasedWorkOrder, step: int) -> Placement | None:
        now, units = self.horizon.now, released.running_on
        end = self.resources.open_together(units).finish(now, whole_seconds(released.remaining_seconds))
        if end is None:
            message = (
                f"{released.id} is running, but its resources are not open long enough to finish the step."
            )
            self.conflicts.append(violation("released", message, released.id, *units))
            return None
        mode = self.builder.modes_with(self.step_modes[step], units)[0]
        return self._placement(now, end, mode, units)._replace(is_running=True)

    def _pinned(self, pin: FactoryPlan.Operation, step: int, quantity: float) -> Placement | None:
        placement = self.placement(pin, step, quantity)
        if placement and self.horizon.now <= placement.start <= placement.end <= self.horizon.end:
            work = self.resources.open_together(pin.resources).seconds_between(placement.start, placement.end)
            if work == self.builder.work(placement.mode, quantity):
                return placement
        message = f"Step {pin.step} of {pin.work_order} cannot be done on the resources and in the time that its pin gives."
        self.conflicts.append(violation("pinned", message, pin.work_order, pin.step))
        return None

    def _previous_placements(self) -> list[Placement]:
        """One for each row. Those that no longer fit their step are nobody's place."""
        firm_lots, placements = {lot.id: lot for lot in self.firm_lots}, []
        for row in self.problem.previous_operations:
            firm = firm_lots.get(row.work_order)
            source = firm.source if firm else self.source_of(row.item, row.routing)
            steps = [
                step
                for step in (self.steps_of(source) if source != NONE else ())
                if self.step_names[step] == row.step
            ]
            placement = (
                self.placement(row, steps[0], firm.quantity if firm else row.quantity) if steps else None
            )
            if placement:
                self.previous_placement[row.work_order, row.step] = len(self._pins) + len(placements)
            placements.append(placement or Placement(NEVER, NEVER, 0, [], NONE))
        return placements

    def _add_shipments(self) -> None:
        groups: defaultdict[tuple[str, str], list[FactoryOrder]] = defaultdict(list)
        for order in self.problem.orders:
            is_alone = order.promised_date or not order.sales_order
            groups[("", order.id) if is_alone else (order.sales_order, "")].append(order)
        for orders in groups.values():
            self._add_shipment(orders)

    def _add_shipment(self, orders: list[FactoryOrder]) -> None:
        horizon, lines, is_promised = self.horizon, Counter[tuple[str, int]](), bool(orders[0].promised_date)
        days = [horizon.day(order.promised_date or order.requested_date) for order in orders]
        shipping_days, due_day = list(map(horizon.shipping_days, orders)), max(days)
        latest_day = due_day if is_promised else max(due_day, horizon.last_day + min(shipping_days))
        for order, day, own_days in zip(orders, days, shipping_days, strict=True):
            if order.HasField("max_delay") and not is_promised:
                latest_day = min(latest_day, day + order.max_delay)
            for name, units in self.bills.contents(order.product).items():
                lines[name, own_days] += units * order.quantity
        delays = [(max(1, order.priority), due_day - day) for order, day in zip(orders, days, strict=True)]
        self.orders.append(orders)
        self._add_demand(
            lines,
            kind=records.SHIPMENT,
            is_promised=is_promised,
            ready=(horizon.today + max(shipping_days) + 1) * DAY,
            due_day=due_day,
            first_requested_day=min(days),
            latest_day=latest_day,
            priority=sum(priority for priority, _ in delays),
            delayed_anyway=sum(priority for priority, delay in delays if delay),
            delay_anyway=sum(priority * delay for priority, delay in delays),
        )

    def _add_safety_stocks(self) -> None:
        """Of made items. Purchasing looks after the others."""
        for name, item in zip(self.item_names, self._rows["items"], strict=True):
            source = item["usual_source"]
            if item["safety_stock"] and source != NONE and not self._rows["sources"][source]["is_offer"]:
                self.orders.append([])
                today = self.horizon.today
                self._add_demand(
                    {(name, 0): item["safety_stock"]},
                    kind=records.SAFETY_STOCK,
                    due_day=today,
                    latest_day=today,
                )

    def _add_demand(self, lines: dict[tuple[str, int], float], **fields: Any) -> None:
        self._rows["demands"].append(
            {"first_line": len(self._rows["lines"]), "num_lines": len(lines), **fields}
        )
        self._rows["lines"] += (
            {"item": self.item_index[name], "shipping_days": days, "quantity": quantity}
            for (name, days), quantity in lines.items()
        )


def _lot_rules(terms: Factory.Item | Factory.Offer) -> Row:
    """The smallest and the largest lot, as whole multiples."""
    multiple = terms.multiple or 1.0
    return {
        "multiple": multiple,
        "min_quantity": max(1, math.ceil(terms.min_quantity / multiple - ROUNDING)) * multiple,
        "max_quantity": math.floor(terms.max_quantity / multiple + ROUNDING) * multiple
        if terms.max_quantity
        else math.inf,
    }
