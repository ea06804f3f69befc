"""What a factory has to buy: delivery sizes and suppliers by cost and risk, never later than needed."""

import copy
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from orderloom.factory.lots import offers_kept, smallest_lot
from orderloom.factory.plans import LinkedPlan
from orderloom.factory.times import ROUNDING
from orderloom.live.factory_book import linked_plan
from orderloom.live.factory_needs import net_needs
from orderloom.live.factory_solving import violations
from orderloom.runtime.handling import Context
from orderloom.supply_portfolio.factory_changes import described, kept_purchases
from orderloom.supply_portfolio.material_supply.validation import MAX_UNITS
from orderloom.supply_portfolio.purchasing import Delivery, Needs, allocate, size_deliveries
from orderloom.v1.events_pb2 import PlantSetup
from orderloom.v1.factory_pb2 import Factory
from orderloom.v1.factory_plan_pb2 import FactoryPlan
from orderloom.v1.material_supply_pb2 import MaterialSupplyProblem
from orderloom.v1.pipeline_pb2 import ProductionPlan, SupplyPlan
from orderloom.v1.portfolio_pb2 import PortfolioProblem

# For an item that the set-up gives no costs: shares of its value, per day in stock and per unit missing.
HOLDING_SHARE = 0.0005
SHORTAGE_SHARE = 3
# Marks a delivery that stands for purchases which are kept.
KEPT = -1


def source(supplies: SupplyPlan, plan: ProductionPlan, previous: SupplyPlan, context: Context) -> None:
    linked = linked_plan(plan.book, plan.factory_plan, context)
    needs = net_needs(linked, with_safety_stock=True)
    supplies.needs.extend(described(linked, plan.book.setup, needs))
    kept = kept_purchases(supplies.needs, previous, plan.book)
    purchases = [row for own in kept.values() for row in own]
    if len(kept) == len(needs) and len(purchases) == len(previous.purchases):
        if previous.HasField("portfolio"):
            supplies.portfolio.CopyFrom(previous.portfolio)
            supplies.summary.CopyFrom(previous.summary)
    elif needs:
        purchases += _Buyer(linked, plan.book.setup, needs, kept).buy(supplies, context)

    bought = copy.deepcopy(linked.message)
    bought.ClearField("purchases")
    bought.purchases.extend(purchases)
    if blamed := {name for each in violations(linked.problem, bought) for name in each.ids}:
        purchases = [row for row in purchases if row.item not in blamed]
        purchases += (row for row in linked.purchases if row.item in blamed)
        supplies.ClearField("portfolio")
        supplies.ClearField("summary")

    horizon = linked.horizon
    for row in sorted(purchases, key=lambda row: (row.date, row.item, row.supplier)):
        day = horizon.day(row.date)
        offer = offers_kept(linked.bills.offers[row.item], row.supplier, row.quantity, day - horizon.today)[0]
        whole = min(MAX_UNITS, math.ceil(row.quantity))
        supplies.purchases.add(
            material=row.item,
            supplier=row.supplier,
            quantity=whole,
            decimal_quantity=0 if whole == row.quantity else row.quantity,
            date=row.date,
            order_by_date=horizon.date(day - offer.lead_days),
        )


class _Buyer:
    """The two problems take whole numbers, so each item is counted in the smallest multiple that is sold."""

    def __init__(
        self,
        plan: LinkedPlan,
        setup: PlantSetup,
        needs: Mapping[str, Mapping[int, float]],
        kept: Mapping[str, Sequence[FactoryPlan.Purchase]],
    ) -> None:
        self._plan, self._setup, self._needs, self._kept = plan, setup, needs, kept
        self._offers = plan.bills.offers
        self._unit = {item: min(offer.multiple or 1 for offer in self._offers[item]) for item in needs}
        self._terms = {each.id: each for each in setup.materials}

    def buy(self, supplies: SupplyPlan, context: Context) -> list[FactoryPlan.Purchase]:
        """For the items that keep no purchases; the others only add to the risk. Empty with no allocation."""
        deliveries = list(self._kept_deliveries())
        if counts := {item: self._counted(item) for item in self._needs if item not in self._kept}:
            deliveries += size_deliveries([self._material(item) for item in counts], counts, context)
        risks = {each.id: each for each in self._setup.suppliers}
        suppliers = [
            PortfolioProblem.Supplier(
                id=name,
                ordering_cost=(own := risks.get(name, PlantSetup.Supplier())).ordering_cost,
                defect_rate=own.defect_rate,
                disruption_probability=own.disruption_probability,
            )
            for name in sorted({offer.supplier for item in self._needs for offer in self._offers[item]})
        ]
        shortage_costs = {item: self._cost(item, "shortage_cost", SHORTAGE_SHARE) for item in self._needs}
        allocated = allocate(
            supplies,
            deliveries,
            suppliers,
            self._price_of,
            shortage_costs,
            self._setup,
            context,
            is_single_source=True,
        )
        return list(self._in_lots([each for each in allocated or () if each.day != KEPT]))

    def _kept_deliveries(self) -> Iterator[Delivery]:
        for item, rows in self._kept.items():
            for supplier in sorted({row.supplier for row in rows}):
                units = sum(row.quantity for row in rows if row.supplier == supplier)
                yield Delivery(KEPT, item, max(1, round(units / self._unit[item])), supplier)

    def _price_paid(self, row: FactoryPlan.Purchase) -> float:
        days = self._plan.horizon.day(row.date) - self._plan.horizon.today
        return (
            row.quantity * offers_kept(self._offers[row.item], row.supplier, row.quantity, days)[0].unit_price
        )

    def _counted(self, item: str) -> Needs:
        counts, total, so_far = {}, 0.0, 0
        for day, units in sorted(self._needs[item].items()):
            total += units
            if (count := max(1, math.ceil(total / self._unit[item] - ROUNDING))) > so_far:
                counts[day - self._plan.horizon.today], so_far = count - so_far, count
        return counts

    def _cost(self, item: str, name: str, share: float) -> float:
        stated = getattr(self._terms.get(item), name, 0)
        return (stated or share * self._plan.bills.unit_values[item]) * self._unit[item]

    def _material(self, item: str) -> MaterialSupplyProblem.Material:
        terms, offers = self._terms.get(item, PlantSetup.Material()), self._offers[item]
        return MaterialSupplyProblem.Material(
            id=item,
            cost_per_delivery=terms.cost_per_delivery,
            holding_cost=self._cost(item, "holding_cost", HOLDING_SHARE),
            min_quantity=min(MAX_UNITS, round(min(map(smallest_lot, offers)) / self._unit[item])),
            lead_periods=min(offer.lead_days for offer in offers),
            safety_lead_periods=terms.safety_lead_days,
        )

    def _best_offer(
        self, delivery: Delivery, supplier: str, units: float
    ) -> tuple[float, list[float]] | None:
        """The money and the lots for some units, under a supplier's cheapest offer that is in time."""
        choices = [
            (sum(lots := _lots(units, offer)) * offer.unit_price, lots)
            for offer in self._offers[delivery.material]
            if offer.supplier == supplier and offer.lead_days <= delivery.day
        ]
        return min(choices, default=None)

    def _price_of(self, supplier: str, delivery: Delivery) -> float | None:
        if delivery.day == KEPT:
            rows = [row for row in self._kept[delivery.material] if row.supplier == supplier]
            return (
                sum(map(self._price_paid, rows)) / delivery.quantity
                if supplier == delivery.supplier
                else None
            )
        best = self._best_offer(delivery, supplier, delivery.quantity * self._unit[delivery.material])
        return best[0] / delivery.quantity if best else None

    def _in_lots(self, deliveries: Sequence[Delivery]) -> Iterator[FactoryPlan.Purchase]:
        """What an offer's lot rules add to one delivery is taken off the next."""
        surplus: defaultdict[str, float] = defaultdict(float)
        for each in sorted(deliveries):
            surplus[each.material] -= each.quantity * self._unit[each.material]
            missing = -surplus[each.material]
            if missing > ROUNDING * self._unit[each.material] and (
                best := self._best_offer(each, each.supplier, missing)
            ):
                date = self._plan.horizon.date(self._plan.horizon.today + each.day)
                for lot in best[1]:
                    surplus[each.material] += lot
                    yield FactoryPlan.Purchase(
                        item=each.material, supplier=each.supplier, quantity=lot, date=date
                    )


def _lots(units: float, offer: Factory.Offer) -> list[float]:
    """The fewest purchases, of about one size, that keep an offer's rules and cover some units."""
    multiple = offer.multiple or 1
    wanted, least = math.ceil(units / multiple - ROUNDING), round(smallest_lot(offer) / multiple)
    number = (
        math.ceil(wanted / math.floor(offer.max_quantity / multiple + ROUNDING)) if offer.max_quantity else 1
    )
    return [round(max(least, (wanted + idx) // number) * multiple, 9) for idx in range(number)]
