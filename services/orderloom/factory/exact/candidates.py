"""The lots that a best plan may have.

Dropping or shrinking a lot that nobody needs makes no measure of the model worse. In a plan without such
lots, each item's surplus is less than its smallest lot, which bounds their number and their sizes.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from orderloom.factory.engine.arrays import FactoryArrays
from orderloom.factory.engine.records import NEVER, NONE, TINY
from orderloom.factory.exact.scheduling import Crew, ModelTooLargeError
from orderloom.factory.times import whole_seconds

MOST_LOTS = 100
MOST_SIZES = 60
MOST_CREWS = 60


class Candidate(NamedTuple):
    id: str
    """Empty unless it is firm, or was in the previous plan."""
    source: int
    sizes: list[float]
    firm_demand: int = NONE


def candidates(arrays: FactoryArrays, with_previous: bool) -> tuple[list[Candidate], np.ndarray]:
    """The lots, and by item the most units that can be taken beyond its stock."""
    recipes, needed = arrays.recipes, np.zeros(len(arrays.item_names))
    lots = [Candidate(lot.id, lot.source, [lot.quantity], idx) for idx, lot in enumerate(arrays.firm_lots)]
    previous = {
        row.work_order: arrays.source_of(row.item, row.routing)
        for row in (arrays.problem.previous_operations if with_previous else ())
    }
    for lot in lots:
        needed += lot.sizes[0] * _takes(arrays, lot.source)
        previous.pop(lot.id, None)
    for order in arrays.problem.orders:
        for name, units in arrays.bills.contents(order.product).items():
            needed[arrays.item_index[name]] += units * order.quantity

    for idx in reversed(range(len(recipes.items))):
        item, takes = recipes.items[idx], []
        needed[idx] = max(0, needed[idx] - arrays.bills.items[arrays.item_names[idx]].stock)
        started = needed[idx] / item["yield_rate"]
        for source_idx in range(item["first_source"], item["first_source"] + item["num_sources"]):
            source = recipes.sources[source_idx]
            if source["is_offer"] or source["earliest"] == NEVER:
                continue
            smallest, multiple = source["min_quantity"], source["multiple"]
            for name in (name for name, own in previous.items() if own == source_idx):
                lots.append(Candidate(name, source_idx, _sizes(source, started)))
                needed += smallest * _takes(arrays, source_idx)
            if started > TINY:
                count = min(MOST_LOTS + 1, math.ceil(started / smallest - TINY))
                lots += [Candidate("", source_idx, _sizes(source, started))] * count
                most = (math.ceil((started + smallest) / multiple - TINY) - 1) * multiple
                takes.append(most * _takes(arrays, source_idx))
        needed += np.max(takes, axis=0) if takes else 0
        if len(lots) > MOST_LOTS:
            raise ModelTooLargeError
    return lots, needed


def crews(arrays: FactoryArrays, step: int, sizes: list[float]) -> list[Crew]:
    builder = arrays.builder
    every = (
        Crew(
            mode,
            units,
            [builder.work(mode, size) for size in sizes],
            whole_seconds(builder.modes[mode][0].wait_seconds),
        )
        for mode in arrays.step_modes[step]
        for units in itertools.product(*builder.pools_of(mode))
        if len(set(units)) == len(units)
    )
    found = list(itertools.islice(every, MOST_CREWS + 1))
    if len(found) > MOST_CREWS:
        raise ModelTooLargeError
    return found


def can_bridge_changeovers(arrays: FactoryArrays) -> bool:
    """Whether a lot that nobody needs could shorten a changeover by standing between two others."""
    resources = arrays.resources
    made = {arrays.bills.family(name) for name, routings in arrays.bills.routings.items() if routings}
    units = {id(table): unit for unit, table in resources.changeover_tables.items()}.values()
    if units and len(made) > MOST_SIZES:
        return True
    return any(
        resources.changeover_seconds(unit, earlier, later)
        > resources.changeover_seconds(unit, earlier, between)
        + resources.changeover_seconds(unit, between, later)
        for unit in units
        for earlier in made | set(resources.set_up_for.values())
        for between, later in itertools.product(made, made)
    )


def _sizes(source: np.void, started: float) -> list[float]:
    first = round(source["min_quantity"] / source["multiple"])
    last = max(first, math.ceil(min(started, source["max_quantity"]) / source["multiple"] - TINY))
    if last - first >= MOST_SIZES:
        raise ModelTooLargeError
    return [float(count * source["multiple"]) for count in range(first, last + 1)]


def _takes(arrays: FactoryArrays, source: int) -> np.ndarray:
    """By item, per unit started."""
    takes = np.zeros(len(arrays.item_names))
    for step in arrays.steps_of(source):
        for item, units in arrays.takes_of(step):
            takes[item] += units
    return takes
