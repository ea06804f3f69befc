"""Which of a factory's items keep their purchases, because nothing that they depend on has changed."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping

from orderloom.factory.plans import LinkedPlan
from orderloom.factory.times import ROUNDING
from orderloom.live.factory_book import as_planned, now_of, purchase_key
from orderloom.v1.events_pb2 import PlantSetup
from orderloom.v1.factory_pb2 import Factory
from orderloom.v1.factory_plan_pb2 import FactoryPlan
from orderloom.v1.pipeline_pb2 import OrderBook, SupplyPlan

Need = SupplyPlan.Need


def described(
    plan: LinkedPlan, setup: PlantSetup, needs: Mapping[str, Mapping[int, float]]
) -> Iterator[Need]:
    materials = {row.id: row for row in setup.materials}
    suppliers = {row.id: row for row in setup.suppliers}
    for item, own in needs.items():
        offers = plan.bills.offers[item]
        terms = PlantSetup(
            factory=Factory(offers=offers, items=[Factory.Item(unit_value=plan.bills.unit_values[item])]),
            materials=[materials[item]] if item in materials else [],
            suppliers=[suppliers[each.supplier] for each in offers if each.supplier in suppliers],
            risk_aversion=setup.risk_aversion if setup.HasField("risk_aversion") else None,
        )
        digest = hashlib.blake2b(terms.SerializeToString(deterministic=True), digest_size=8).digest()
        days = sorted(own)
        yield Need(
            material=item,
            dates=map(plan.horizon.date, days),
            quantities=[own[day] for day in days],
            terms_digest=int.from_bytes(digest),
        )


def kept_purchases(
    needs: Iterable[Need], previous: SupplyPlan, book: OrderBook
) -> dict[str, list[FactoryPlan.Purchase]]:
    """By item, what is left to place of its previous purchases. Placing one as told is no change."""
    before, today = {need.material: need for need in previous.needs}, now_of(book.setup.factory)[:10]
    on_order = Counter(purchase_key(as_planned(row)) for row in book.purchases)
    placed, left, missed = defaultdict(list), defaultdict(list), set()
    for told in previous.purchases:
        if on_order[key := purchase_key(row := as_planned(told))]:
            on_order[key] -= 1
            placed[row.item].append(row)
        else:
            left[row.item].append(row)
            if told.order_by_date < today:
                missed.add(row.item)
    return {
        item: left[item]
        for need in needs
        if (item := need.material) in before
        and left[item]
        and item not in missed
        and _is_rest_of(need, before[item], placed[item])
    }


def _is_rest_of(need: Need, before: Need, placed: Iterable[FactoryPlan.Purchase]) -> bool:
    """Whether a need is an earlier one, less what some purchases cover."""
    changes, wanted = defaultdict[str, float](float), dict(zip(need.dates, need.quantities, strict=True))
    changes.update(zip(before.dates, before.quantities, strict=True))
    for row in placed:
        changes[row.date] -= row.quantity
    missing, rounding = 0.0, ROUNDING * max(1, sum(before.quantities))
    for date in sorted(changes.keys() | wanted.keys()):
        missing += changes[date]
        if abs(max(0, missing) - wanted.get(date, 0)) > rounding:
            return False
        missing = min(0, missing)
    return need.terms_digest == before.terms_digest
