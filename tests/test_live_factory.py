"""Each later service makes a factory's plan measurably better, and order acceptance adopts the result."""

import copy
from itertools import product

import pytest

from orderloom.console.changes import document_of
from orderloom.factory.examples import factory_with_orders
from orderloom.factory.revision_checker import RevisionChecker
from orderloom.live import near_work
from orderloom.live.factory_book import add_seconds
from orderloom.runtime.handling import Context
from tests.pipeline import Services
from tests.plants import at, day, event, joinery, order
from tests.promises import assert_promises_are_backed
from tests.simulation.factory import moment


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


def proposed(plant):
    """The production plan for a plant's book, not yet delivered."""
    elsewhere = copy.deepcopy(plant)
    elsewhere.run_round()
    return elsewhere.plan


@pytest.mark.parametrize("due", [0, 8])
def test_merged_lots_are_adopted_while_orders_keep_coming(due):
    plant = three_small_lots()
    plan = proposed(plant)
    plant.send(place_order=order("later", 4, due))
    assert plant.deliver(plan).is_news
    assert len(plant.book.factory_plan.work_orders) <= 2
    assert_promises_are_backed(plant.book)


def test_the_floor_is_told_of_a_proposal_only_once_it_is_in_force():
    plant = three_small_lots()
    before = copy.deepcopy(plant.book.factory_plan)
    plant.run_round()
    assert not plant.view.is_current
    assert [each.quantity for each in plant.plan.work_orders_to_release] == [4]
    assert all(row in before.operations for row in plant.schedule.dispatch_lists[0].operations)
    plant.run_round()
    assert [each.quantity for each in plant.plan.work_orders_to_release] == [12]


@pytest.mark.parametrize("change", ["release_work_order", "pin_work_order", "close_day", "adopted"])
def test_a_proposal_that_comes_too_late_is_turned_down_unchecked(change, monkeypatch):
    plant = three_small_lots()
    plan = proposed(plant)
    if change == "adopted":
        plant.deliver(plan)
    for name in [each.id for each in plant.book.factory_plan.work_orders if change != "adopted"]:
        values = {"release_work_order": {"id": name}, "pin_work_order": name, "close_day": day(0)}
        plant.deliver(event(**{change: values[change]}))
    monkeypatch.delattr(RevisionChecker, "check")
    assert plant.deliver(plan).state is None


def test_a_proposal_that_came_too_late_is_made_again():
    plant = three_small_lots()
    plant.plan = proposed(plant)
    plant.send(place_order=order("later", 4, 8))
    plant.settle()
    assert len(plant.book.factory_plan.work_orders) <= 2


def early_work_pays():
    """A's lot ends the first day. B's is due on the next, and would be made earlier for the makespan."""
    plant = Services(joinery(setup={"factory_objective": [{"makespan": 1}]}))
    for name, due in (("A", 0), ("B", 1)):
        plant.send(place_order=order(name, 2, due))
    first, second = sorted(plant.book.factory_plan.operations, key=lambda row: row.start)
    seconds = (moment(first.end) - moment(first.start)).seconds
    first.start, first.end = at(0, 8), add_seconds(at(0, 8), seconds)
    second.start, second.end = at(1, 8), add_seconds(at(1, 8), seconds)
    return plant, {"work_order": first.work_order, "time": first.end}


def test_an_improvement_moves_nothing_into_the_hours_after_the_days_last_report():
    """They may be over: the clock stands at the last report until the day is closed."""
    plant, report = early_work_pays()
    assert {row.start[:10] for row in proposed(plant).proposal.operations} == {day(0)}
    plant.send(finish_operation=report)
    plant.settle()
    assert [row.start for row in plant.book.factory_plan.operations] == [at(1, 8)]


def test_a_late_proposal_moves_nothing_into_those_hours_either():
    plant, report = early_work_pays()
    plan = proposed(plant)
    plant.send(finish_operation=report)
    assert plant.deliver(plan).state is None


def test_an_improvement_needs_no_purchase_that_must_still_be_placed_today():
    plant = Services(joinery(timber=0, lead_days=1, setup={"factory_objective": [{"makespan": 1}]}))
    plant.send(place_order=order("A", 6, 4))
    plant.settle()
    assert [row.order_by_date for row in plant.supplies.purchases] == [day(1)]


def stools_and_shelves():
    plant = Services(
        joinery(
            items=[{"id": name} for name in ("stool", "shelf", "rack", "timber", "board")],
            steps=[
                {"item": item, "id": "join", "needs": ["bench"], "setup_seconds": 60, "seconds_per_unit": 60}
                for item in ("stool", "shelf", "rack")
            ],
            components=[
                {"item": "stool", "component": "timber", "quantity": 1},
                {"item": "shelf", "component": "board", "quantity": 1},
                {"item": "rack", "component": "board", "quantity": 1},
            ],
            offers=[
                {"item": item, "supplier": "mill", "lead_days": 1, "unit_price": 2}
                for item in ("timber", "board")
            ],
            changeovers=[{"resource": "bench", "seconds": 600}],
        )
    )
    for number, item in enumerate(("stool", "shelf", "stool", "shelf")):
        plant.send(place_order=order(f"SO-{number}", 6, 1 + 3 * (number // 2), product=item))
    plant.settle()
    return plant


@pytest.fixture
def solved(monkeypatch):
    """Each problem that is solved, with the name of its kind."""
    problems, improve = [], Context.improve

    def noting(context, kind, problem, *more, **options):
        problems.append((kind.name, copy.deepcopy(problem)))
        return improve(context, kind, problem, *more, **options)

    monkeypatch.setattr(Context, "improve", noting)
    return problems


def test_only_what_a_change_touches_is_solved_again(solved):
    plant = stools_and_shelves()
    lists, purchases = plant.schedule.dispatch_lists, plant.supplies.purchases
    plant.send(place_order=order("later", 6, 9, product="rack"))
    solved.clear()
    plant.settle()
    assert plant.schedule.dispatch_lists == lists
    timber = [
        [row for row in own if row.material == "timber"] for own in (purchases, plant.supplies.purchases)
    ]
    assert timber[0] == timber[1] != []
    (lots,) = [problem for name, problem in solved if name == "factory_plan"]
    assert len(lots.pinned) == len(lots.previous_operations) - 1
    sized = [problem for name, problem in solved if name == "material_supply"]
    assert {each.id for problem in sized for each in problem.materials} == {"board"}


def test_doing_as_told_changes_no_answer(solved):
    plant = stools_and_shelves()
    first, *others = plant.supplies.purchases
    plant.send(set_purchase=document_of(first) | {"id": "PO-1"})
    plant.send(move_clock=at(0, 12))
    solved.clear()
    plant.settle()
    assert list(plant.supplies.purchases) == others
    assert [name for name, _ in solved] == ["portfolio"]


def test_new_terms_change_an_items_purchases():
    plant = two_purchases()
    setup = document_of(plant.book.setup)
    plant.send(set_plant=setup | {"materials": [{"id": "timber", "cost_per_delivery": 50}]})
    plant.settle()
    assert bought(plant) == [("mill", 12, day(2))]


def test_a_cancellation_drops_its_work_and_its_purchases():
    plant = two_purchases()
    for name in "AB":
        plant.send(cancel_order=name)
    plant.settle()
    assert [*plant.book.factory_plan.operations, *bought(plant), *plant.supplies.purchases] == []


def test_a_safety_stock_is_bought_as_soon_as_it_can_come():
    items = [{"id": "stool"}, {"id": "timber", "stock": 9, "safety_stock": 5}]
    plant = Services(joinery(items=items, lead_days=2))
    plant.settle()
    plant.send(count_stock={"material": "timber", "quantity": 1})
    plant.settle()
    assert bought(plant) == [("mill", 4, day(2))]


def test_a_plan_that_breaks_a_promise_is_not_adopted():
    plant = three_small_lots()
    plan = proposed(plant)
    (row,) = plan.proposal.operations
    row.start, row.end = at(1, 8), at(1, 12)
    plant.deliver(plan)
    assert any(each.start < at(1, 0) for each in plant.book.factory_plan.operations)
    assert_promises_are_backed(plant.book)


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


@pytest.mark.parametrize("is_released", [False, True])
def test_work_that_is_pinned_later_is_not_made_twice(is_released):
    plant = Services(joinery())
    plant.send(place_order=order("A", 6, 1))
    (name,) = [each.id for each in plant.book.factory_plan.work_orders]
    if is_released:
        plant.send(release_work_order={"id": name})
    plant.send(pin_operation={"work_order": name, "step": "join", "start": at(3, 8)})
    plant.settle()
    plant.send(move_clock=at(0, 9))
    assert [each.id for each in plant.book.factory_plan.work_orders] == [name]
    assert (plant["A"].is_at_risk, plant["A"].expected_date) == (True, day(3))
    plant.send(unpin_work_order=name)
    assert not plant["A"].is_at_risk
    assert_promises_are_backed(plant.book)


@pytest.mark.parametrize("seed", range(3))
def test_a_repair_keeps_all_work_that_can_stay(seed):
    """Only a purchase that nobody needs is wrong with the plan."""
    factory, orders = factory_with_orders(40, seed)
    plant = Services({"factory": document_of(factory)}, promise_work=0.001, plan_work=0.05)
    lines = [
        {"id": each.id, "product": each.product, "quantity": int(each.quantity)}
        | {"requested_date": each.requested_date}
        for each in orders
    ]
    plant.deliver(*(event(place_order={"id": line["id"], "lines": [line]}) for line in lines))
    plant.settle()
    plan = plant.book.factory_plan
    plan.purchases.add(item=plan.purchases[0].item, supplier="nobody", quantity=1, date=day(9))
    plant.deliver(must_repair=True)
    assert not any(each.is_at_risk for each in plant.book.promises)
    assert all(row in plant.book.factory_plan.operations for row in plan.operations)
    assert "nobody" not in {row.supplier for row in plant.book.factory_plan.purchases}


def test_only_the_first_days_of_a_large_plan_are_solved(solved, monkeypatch):
    monkeypatch.setattr(near_work, "MOST_OPERATIONS", 1)
    steps = [
        {"item": "stool", "id": "join", "needs": ["bench"], "setup_seconds": 7200, "seconds_per_unit": 60}
    ]
    plant = Services(joinery(steps=steps))
    for number, due in enumerate((0, 0, 9, 9)):
        plant.send(place_order=order(f"SO-{number}", 4, due))
    for row, (date, hour) in zip(plant.book.factory_plan.operations, product((0, 9), (8, 12)), strict=True):
        row.start, row.end = at(date, hour), add_seconds(at(date, hour), 7440)
    solved.clear()
    plant.settle()
    assert {len(problem.previous_operations) for name, problem in solved if name == "factory_plan"} == {2}
    first, *later = sorted(plant.book.factory_plan.operations, key=lambda row: row.start)
    assert [row.quantity for row in (first, *later)] == [8, 4, 4]
    assert_promises_are_backed(plant.book)
