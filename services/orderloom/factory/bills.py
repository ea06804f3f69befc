"""How each item is made or bought: routings with their components, and offers."""

import functools
import graphlib
import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field

from orderloom.factory.times import ROUNDING, whole_seconds
from orderloom.v1.factory_pb2 import Factory


@dataclass
class Step:
    id: str
    ways: list[Factory.Step] = field(default_factory=list)
    takes: dict[str, float] = field(default_factory=dict)
    """Units of each component per unit started, with scrap. Kits are replaced by their contents."""


@dataclass
class Routing:
    name: str
    rank: int
    """How many of its item's sources are preferred to it."""
    steps: list[Step]

    @property
    def takes(self) -> Counter[str]:
        total: Counter[str] = Counter()
        for step in self.steps:
            total.update(step.takes)
        return total

    def num_done(self, released: Factory.ReleasedWorkOrder) -> int:
        done = released.last_done_step
        return [step.id for step in self.steps].index(done) + 1 if done else 0


class Bills:
    """The items of a factory whose references are valid. A loop in a bill raises graphlib.CycleError."""

    def __init__(self, factory: Factory) -> None:
        self.items = {item.id: item for item in factory.items}
        self.offers: dict[str, list[Factory.Offer]] = {name: [] for name in self.items}
        for offer in factory.offers:
            self.offers[offer.item].append(offer)
        self.routings = self._routings(factory)
        """By item, in order of preference. Empty for an item that is not made."""
        rows: defaultdict[str, list[Factory.Component]] = defaultdict(list)
        for row in factory.components:
            rows[row.item].append(row)
        components = {name: [row.component for row in rows[name]] for name in self.items}
        self.bottom_up = list(graphlib.TopologicalSorter(components).static_order())
        """The items, each after its components."""
        self.height: dict[str, int] = {}
        """By item, the levels of components below it."""
        self.kits: dict[str, dict[str, float]] = {}
        for name in self.bottom_up:
            self.height[name] = 1 + max(map(self.height.__getitem__, components[name]), default=-1)
            for row in rows[name]:
                self._add_component(row)

    def routing(self, item: str, name: str) -> Routing | None:
        """An item's routing by its name. With no name: the routing that has none, or else the first."""
        routings = self.routings[item]
        fallback = routings[0] if routings and not name else None
        return next((routing for routing in routings if routing.name == name), fallback)

    def contents(self, item: str) -> dict[str, float]:
        """What leaves the stock when a unit of an item is taken: the item, or a kit's contents."""
        return self.kits.get(item) or {item: 1.0}

    def family(self, item: str) -> str:
        return self.items[item].family or item

    def yield_rate(self, item: str) -> float:
        return self.items[item].yield_rate or 1.0

    def buying_rank(self, item: str) -> int:
        """How many of an item's sources are preferred to buying it."""
        return 0 if self.items[item].prefers_buying else len(self.routings[item])

    @functools.cached_property
    def unit_values(self) -> dict[str, float]:
        values: dict[str, float] = {}
        for name in self.bottom_up:
            if self.items[name].HasField("unit_value"):
                values[name] = self.items[name].unit_value
            elif routings := self.routings[name]:
                worths = (sum(values[each] * units for each, units in r.takes.items()) for r in routings)
                values[name] = 1 + max(worths) / self.yield_rate(name)
            else:
                values[name] = min(filter(None, (o.unit_price for o in self.offers[name])), default=1.0)
        return values

    def _routings(self, factory: Factory) -> dict[str, list[Routing]]:
        steps: dict[str, dict[str, dict[str, Step]]] = {name: {} for name in self.items}
        for row in factory.steps:
            steps[row.item].setdefault(row.routing, {}).setdefault(row.id, Step(row.id)).ways.append(row)
        routings = {}
        for item, by_name in steps.items():
            first_rank = int(self.items[item].prefers_buying and bool(self.offers[item]))
            routings[item] = [
                Routing(name, rank, list(own.values()))
                for rank, (name, own) in enumerate(by_name.items(), start=first_rank)
            ]
        return routings

    def _add_component(self, row: Factory.Component) -> None:
        routings = self.routings[row.item]
        places = [
            next((step for step in routing.steps if step.id == row.step), routing.steps[0]).takes
            for routing in routings
            if row.routing in ("", routing.name)
        ]
        for takes in places if routings else [self.kits.setdefault(row.item, {})]:
            for name, units in self.contents(row.component).items():
                takes[name] = takes.get(name, 0.0) + units * row.quantity * (1 + row.scrap_rate)


def work_seconds(way: Factory.Step, quantity: float, speed: float) -> int:
    """The open seconds that an operation takes."""
    batches = math.ceil(quantity / way.batch_size - ROUNDING) if way.batch_size else 0
    seconds = way.setup_seconds + quantity * way.seconds_per_unit + batches * way.seconds_per_batch
    return whole_seconds(seconds / speed)
