"""From net needs to purchases: `material_supply` sizes the deliveries, and `portfolio` picks their suppliers.

Days count from today. Either step may be past its problem's limits, and then leaves a plain answer standing.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

from orderloom.runtime.handling import Context
from orderloom.supply_portfolio.material_supply import validation as limits
from orderloom.supply_portfolio.material_supply.definition import KIND as MATERIAL_SUPPLY
from orderloom.supply_portfolio.portfolio.definition import KIND as PORTFOLIO
from orderloom.supply_portfolio.portfolio.validation import MAX_WHOLE_UNITS
from orderloom.v1.events_pb2 import PlantSetup
from orderloom.v1.material_supply_pb2 import MaterialSupplyProblem
from orderloom.v1.pipeline_pb2 import SupplyPlan
from orderloom.v1.portfolio_pb2 import PortfolioMeasures, PortfolioProblem

DEFAULT_RISK_AVERSION = 0.5

Needs = Mapping[int, int]
"""By ascending day: the units that stock and placed purchases do not cover."""


class Delivery(NamedTuple):
    day: int
    material: str
    quantity: int
    supplier: str = ""


def size_deliveries(
    materials: Sequence[MaterialSupplyProblem.Material], needs: Mapping[str, Needs], context: Context
) -> list[Delivery]:
    """Deliveries that cover all needs. Those too far ahead or too large to solve for come as needed."""
    most = min(limits.MAX_PERIODS, limits.MAX_MATERIAL_PERIODS // len(materials))
    problem = MaterialSupplyProblem(num_periods=min(most, 1 + max(max(own) for own in needs.values())))
    for material in materials:
        own = [needs[material.id].get(day, 0) for day in range(problem.num_periods)]
        if 0 < sum(own) <= limits.MAX_UNITS:
            problem.materials.append(material)
            problem.products.add(id=material.id, materials={material.id: 1}, production=own)
    solved = defaultdict(list)
    if problem.materials and (
        result := context.improve(MATERIAL_SUPPLY, problem, context.settings.plan_work)
    ):
        for row in result.material_supply.deliveries:
            solved[row.material].append(Delivery(row.period, row.material, row.quantity))
    return [
        delivery
        for each in materials
        for delivery in topped_up(solved[each.id], each.id, needs[each.id], each.min_quantity)
    ]


def topped_up(deliveries: list[Delivery], material: str, needs: Needs, least: int) -> list[Delivery]:
    """Add a delivery on each day whose need the others leave open."""
    balance, added = sum(each.quantity for each in deliveries), []
    for day, units in needs.items():
        balance -= units
        if balance < 0:
            added.append(Delivery(day, material, max(-balance, least)))
            balance += added[-1].quantity
    return deliveries + added


def allocate(
    supplies: SupplyPlan,
    deliveries: Sequence[Delivery],
    suppliers: Iterable[PortfolioProblem.Supplier],
    price_of: Callable[[str, Delivery], float | None],
    shortage_costs: Mapping[str, float],
    setup: PlantSetup,
    context: Context,
    *,
    is_single_source: bool = False,
) -> list[Delivery] | None:
    """The deliveries with their suppliers, by cost and risk. Their portfolio goes into `supplies`."""
    aversion = setup.risk_aversion if setup.HasField("risk_aversion") else DEFAULT_RISK_AVERSION
    named = {f"delivery-{number}": each for number, each in enumerate(deliveries, start=1)}
    problem = PortfolioProblem(
        objective=[PortfolioMeasures(expected_cost=1 - aversion, cvar=aversion)],
        suppliers=suppliers,
        whole_units=max(each.quantity for each in deliveries) <= MAX_WHOLE_UNITS,
    )
    for name, delivery in named.items():
        problem.orders.add(
            id=name,
            quantity=delivery.quantity,
            shortage_cost=shortage_costs[delivery.material],
            single_source=is_single_source,
        )
        for supplier in problem.suppliers:
            if (price := price_of(supplier.id, delivery)) is not None:
                supplier.unit_prices[name] = price
    if (result := context.improve(PORTFOLIO, problem, context.settings.plan_work)) is None:
        return None

    shares, taken = defaultdict(list), Counter[str]()
    for row in result.portfolio.allocations:
        shares[row.order].append((row.quantity, row.supplier))
    found = [each for name, delivery in named.items() for each in _in_whole_units(delivery, shares[name])]
    for each in found:
        taken[each.supplier] += each.quantity
    if any(each.HasField("capacity") and taken[each.id] > each.capacity for each in problem.suppliers):
        return None
    supplies.portfolio.CopyFrom(result.portfolio)
    supplies.summary.CopyFrom(result.summary)
    return found


def _in_whole_units(delivery: Delivery, shares: list[tuple[float, str]]) -> list[Delivery]:
    """The largest share takes what rounding leaves."""
    *smaller, (_, largest) = sorted(shares)
    parts = [
        delivery._replace(quantity=round(units), supplier=name) for units, name in smaller if round(units)
    ]
    rest = delivery.quantity - sum(each.quantity for each in parts)
    return [*parts, delivery._replace(quantity=rest, supplier=largest)]
