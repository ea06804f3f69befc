"""What a request waits for when it is inserted as early as a plan's gaps allow."""

from typing import NamedTuple

from orderloom.factory.engine import records
from orderloom.factory.engine.arrays import FactoryArrays
from orderloom.factory.engine.plans import PlanMessages
from orderloom.factory.engine.records import NONE, WorkingPlan


class Wait(NamedTuple):
    """For room on some resources, or else for an item."""

    start: int
    end: int
    resources: tuple[str, ...] = ()
    work_seconds: int = 0
    item: str = ""
    quantity: float = 0
    supplier: str = ""
    work_order: str = ""
    """With neither this nor a supplier, the item is on order."""


def waits_of(arrays: FactoryArrays, plan: WorkingPlan, demand: int, messages: PlanMessages) -> list[Wait]:
    """Along the chain that ends last, from its beginning. The demand's own lots have no ids yet."""
    waits, answer = [], plan.answers[demand]
    _, supply, quantity = _last_supply(plan, answer["first_need"], answer["num_needs"])
    while supply != NONE and _is_own(lot := plan.lots[supply]):
        supply = NONE
        for idx in range(lot["first_operation"] + lot["num_operations"] - 1, lot["first_operation"] - 1, -1):
            operation = plan.operations[idx]
            units = plan.units[idx][: arrays.forward.modes["num_units"][operation["mode"]]]
            if names := [arrays.builder.unit_names[unit] for unit in units]:
                # A night's rest is part of the making.
                opens = (arrays.resources.open_together(names).finish(int(operation["ready"]), 1) or 1) - 1
                resources = tuple(dict.fromkeys(arrays.resources.units[name].resource for name in names))
                waits.append(Wait(opens, int(operation["start"]), resources, int(operation["work"])))
            time, last, quantity = _last_supply(plan, operation["first_need"], operation["num_needs"])
            if last != NONE and time >= operation["ready"]:
                supply = last
                break
    if supply != NONE:
        lot = plan.lots[supply]
        waits.append(
            Wait(
                arrays.horizon.now,
                _output_time(plan, supply),
                item=arrays.item_names[lot["item"]],
                quantity=quantity,
                supplier=arrays.source_names[lot["source"]] if lot["kind"] == records.OFFER else "",
                work_order=messages.id_of(plan, supply) if lot["kind"] == records.WORK_ORDER else "",
            )
        )
    return [wait for wait in reversed(waits) if wait.end > wait.start]


def _is_own(lot: records.Record) -> bool:
    return lot["kind"] == records.WORK_ORDER and lot["name"] == NONE


def _output_time(plan: WorkingPlan, idx: int) -> int:
    lot = plan.lots[idx]
    last = lot["first_operation"] + lot["num_operations"] - 1
    return int(plan.operations["passed_on"][last] if lot["num_operations"] else lot["ready"])


def _last_supply(plan: WorkingPlan, first_need: int, num_needs: int) -> tuple[int, int, float]:
    """When the last lot of some needs comes, which lot that is, and what they take of it."""
    supplies = (
        (_output_time(plan, lot), lot, quantity)
        for need in plan.needs[first_need:][:num_needs]
        for lot, quantity in plan.pegs[need["first_peg"] :][: need["num_pegs"]].tolist()
    )
    return max(supplies, default=(0, NONE, 0.0))
