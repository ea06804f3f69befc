"""Each later service makes a factory's plan measurably better, and order acceptance adopts the result."""

import copy

from tests.pipeline import Services
from tests.plants import at, day, joinery, order
from tests.promises import assert_promises_are_backed


def bought(plant):
    return [(row.supplier, row.quantity, row.date) for row in plant.book.factory_plan.purchases]


def three_small_lots(**setup):
    steps = [
        {"item": "stool", "id": "join", "needs": ["bench"], "setup_seconds": 7200, "seconds_per_unit": 600}
    ]
    plant = Services(joinery(steps=steps, setup=setup))
    for number in range(3):
        plant.send(place_order=order(f"SO-{number}", 4, number))
    assert len(plant.book.factory_plan.work_orders) == 3
    return plant


def test_aggregate_scheduling_merges_lots_and_says_what_to_release():
    plant = three_small_lots()
    plant.settle()
    assert plant.plan.factory_plan.measures.setup_seconds == 7200
    assert [each.quantity for each in plant.book.factory_plan.work_orders] == [12]
    assert plant.plan.work_orders_to_release == plant.book.factory_plan.work_orders
    assert [(each.resource, len(each.operations)) for each in plant.schedule.dispatch_lists] == [("bench", 1)]
    assert_promises_are_backed(plant.book)


def test_the_plan_follows_the_factorys_objective():
    plant = three_small_lots(factory_objective=[{"average_stock": 1}])
    plant.settle()
    assert sorted(row.start[:10] for row in plant.book.factory_plan.operations) == [day(0), day(1), day(2)]
    assert len(plant.plan.work_orders_to_release) == 1


def test_merged_lots_are_adopted_while_orders_keep_coming():
    plant = three_small_lots()
    elsewhere = copy.deepcopy(plant)
    elsewhere.settle()
    plant.send(place_order=order("later", 4, 8))
    plant.deliver(elsewhere.plan)
    assert len(plant.book.factory_plan.work_orders) <= 2
    assert_promises_are_backed(plant.book)


def test_a_plan_that_breaks_a_promise_is_not_adopted():
    plant = three_small_lots()
    elsewhere = copy.deepcopy(plant)
    elsewhere.settle()
    row = elsewhere.plan.factory_plan.operations[0]
    row.start, row.end = at(1, 8), at(1, 12)
    assert plant.deliver(elsewhere.plan).state is None


def two_purchases(setup=None, **factory):
    """Two lots that stay on the days 2 and 5."""
    plant = Services(
        joinery(
            timber=0,
            lead_days=1,
            setup={"factory_objective": [{"average_stock": 1}]} | (setup or {}),
            **factory,
        )
    )
    for name, due in (("A", 2), ("B", 5)):
        plant.send(place_order=order(name, 6, due))
    plant.settle()
    return plant


def test_supply_joins_deliveries_and_says_when_to_order_them():
    assert bought(two_purchases()) == [("mill", 6, day(2)), ("mill", 6, day(5))]
    plant = two_purchases({"materials": [{"id": "timber", "cost_per_delivery": 50, "safety_lead_days": 1}]})
    assert bought(plant) == [("mill", 12, day(1))]
    assert [(row.quantity, row.order_by_date) for row in plant.supplies.purchases] == [(12, day(0))]


def test_supply_weighs_a_suppliers_risk_and_never_buys_later_than_needed():
    offers = [
        {"item": "timber", "supplier": "mill", "lead_days": 1, "unit_price": 2},
        {"item": "timber", "supplier": "yard", "lead_days": 3, "unit_price": 2.5, "multiple": 3.25},
    ]
    plant = two_purchases({"suppliers": [{"id": "mill", "disruption_probability": 0.3}]}, offers=offers)
    assert bought(plant) == [("mill", 6, day(2)), ("yard", 6.5, day(5))]
    last = plant.supplies.purchases[-1]
    assert (last.quantity, last.decimal_quantity, last.order_by_date) == (7, 6.5, day(2))
    assert_promises_are_backed(plant.book)


def test_machine_scheduling_saves_changeovers_around_started_work():
    """The lots are released, and aggregate scheduling is told to move nothing."""
    colours = ["red", "blue", "red", "blue", "red"]
    setup = joinery(
        items=[{"id": f"{colour} {idx}", "family": colour} for idx, colour in enumerate(colours)],
        steps=[
            {"item": f"{colour} {idx}", "id": "paint", "needs": ["bench"], "seconds_per_unit": 3600}
            for idx, colour in enumerate(colours)
        ],
        components=[],
        offers=[],
        changeovers=[{"resource": "bench", "seconds": 1800}],
        setup={"factory_objective": [{"moved_operations": 1}]},
    )
    plant = Services(setup)
    for idx, colour in enumerate(colours):
        plant.send(place_order=order(f"SO-{idx}", 1, 0, product=f"{colour} {idx}"))
    rows = sorted(plant.book.factory_plan.operations, key=lambda row: row.item[-1])
    for idx, row in enumerate(rows):
        row.start, row.end = at(0, 8 + 2 * idx), at(0, 9 + 2 * idx)
    plant.send(start_operation={"work_order": rows[0].work_order, "time": at(0, 8)})
    plant.settle()

    (listed,) = plant.schedule.dispatch_lists
    assert [row.item.split()[0] for row in listed.operations] == ["red"] * 3 + ["blue"] * 2
    assert (listed.operations[0].work_order, listed.operations[0].start) == (rows[0].work_order, at(0, 8))
    assert plant.schedule.setup_seconds_saved == 3 * 1800
    assert sorted(plant.book.factory_plan.operations, key=lambda row: row.start) == list(listed.operations)
