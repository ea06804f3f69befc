"""The services after order acceptance redo only what a change of a line touches."""

import copy

import pytest

from orderloom.aggregate_scheduling import handlers as planning
from orderloom.aggregate_scheduling import live_line
from orderloom.machine_scheduling import handlers as scheduling
from orderloom.runtime.handling import Context
from orderloom.supply_portfolio import handlers as sourcing
from tests.pipeline import Services
from tests.plants import day, event, order, timber, workshop


def solves_of_a_round(plant):
    context = Context(plant.settings, "plant")
    plant.plan = planning.handle(plant.plan, [copy.deepcopy(plant.book)], context).state
    plant.supplies = sourcing.handle(plant.supplies, [plant.plan], context).state
    plant.schedule = scheduling.handle(plant.schedule, [plant.plan], context).state
    return [name for name, _ in context.solves]


@pytest.fixture
def plant():
    setup = workshop(**timber(stock=0, lead_days=0))
    setup["plant"]["products"].append({"id": "shelf", "seconds_per_unit": {"bench": 1}})
    setup["materials"].append({"id": "board", "units_per_product": {"shelf": 1}, "shortage_cost": 9})
    setup["suppliers"][0]["unit_prices"]["board"] = 1
    plant = Services(setup, schedule_days=3)
    plant.deliver(
        event(place_order=order("A", 4, 1)),
        event(place_order=order("B", 3, 2, product="shelf", hold_seconds=60)),
    )
    plant.settle()
    return plant


def test_a_change_that_moves_no_work_solves_nothing(plant):
    before = copy.deepcopy(plant)
    plant.send(confirm_order="B")
    assert solves_of_a_round(plant) == []
    assert plant.plan.plan.production == before.plan.plan.production
    assert (plant.supplies.purchases, plant.supplies.portfolio) == (
        before.supplies.purchases,
        before.supplies.portfolio,
    )
    assert plant.schedule.days == before.schedule.days


def test_an_unchanged_day_and_material_keep_their_answers(plant):
    """The answers are first made into ones that no solve would give."""
    next(each for each in plant.supplies.purchases if each.material == "timber").quantity = 9
    operation = plant.schedule.days[1].plan.operations[0]
    operation.start, operation.end, operation.leave = 5, 9, 9
    plant.send(place_order=order("C", 2, 2, product="shelf"))
    assert solves_of_a_round(plant).count("flow_line") == 1
    assert {each.material: each.quantity for each in plant.supplies.purchases} == {"timber": 9, "board": 5}
    assert [each.plan.operations[0].start for each in plant.schedule.days[1:]] == [5, 0]


@pytest.mark.parametrize("most_movable", [1000, 2])
def test_only_lines_near_a_change_are_improved(monkeypatch, most_movable):
    monkeypatch.setattr(live_line, "MOST_MOVABLE", most_movable)
    plant = Services(workshop(days=8, plan_objective=[{"early_orders": 1}]))
    for name, due in (("A", 1), ("B", 1), ("C", 6), ("D", 6)):
        plant.send(place_order=order(name, 6, due))
    plant.settle()
    for plan in (plant.book, plant.plan.plan):
        next(row for row in plan.production if row.order == "C").date = day(4)
    plant.send(cancel_order="A")
    plant.settle()
    assert {row.order: row.date for row in plant.book.production} == {"B": day(1), "C": day(4), "D": day(5)}
