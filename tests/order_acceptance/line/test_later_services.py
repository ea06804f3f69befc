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
    context = Context(plant.settings, "plant", now=plant.now)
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
    operation = plant.book.timings[0].plan.operations[0]
    operation.start, operation.end, operation.leave = 5, 9, 9
    plant.send(place_order=order("C", 2, 2, product="shelf"))
    assert solves_of_a_round(plant).count("flow_line") == 1
    assert {each.material: each.quantity for each in plant.supplies.purchases} == {"timber": 9, "board": 5}
    assert [each.plan.operations[0].start for each in plant.schedule.days[1:]] == [5, 0]


@pytest.mark.parametrize("most_movable", [1000, 2])
def test_only_lines_near_a_change_are_improved(monkeypatch, most_movable):
    monkeypatch.setattr(live_line, "MOST_MOVABLE", most_movable)
    plant = Services(workshop(days=8, plan_objective=[{"early_orders": 1}]))
    for name, due in (("A", 2), ("B", 2), ("C", 6), ("D", 6)):
        plant.send(place_order=order(name, 6, due))
    plant.settle()
    for plan in (plant.book, plant.plan.plan):
        next(row for row in plan.production if row.order == "C").date = day(4)
    plant.send(cancel_order="A")
    plant.settle()
    assert {row.order: row.date for row in plant.book.production} == {"B": day(2), "C": day(4), "D": day(5)}


@pytest.fixture
def proposing():
    """A line that was told a timing for today, with a shorter one on its way to order acceptance."""
    seconds = {"A": (9, 7), "C": (4, 8), "D": (4, 3)}
    setup = workshop(num_machines=2, usable_seconds=30, day_seconds=30)
    setup["plant"]["stages"].append({"id": "paint", "num_machines": 2, "usable_seconds": 30})
    setup["plant"]["products"] = [
        {"id": name, "seconds_per_unit": {"bench": bench, "paint": paint}}
        for name, (bench, paint) in seconds.items()
    ]
    plant = Services(setup)
    plant.deliver(*(event(place_order=order(name, 1, 0, product=name)) for name in seconds))
    solves_of_a_round(plant)
    assert plant.schedule.proposal.day.plan.measures.makespan < plant.schedule.days[0].plan.measures.makespan
    return plant


def test_a_shorter_day_is_published_once_it_is_adopted(proposing):
    shorter = proposing.schedule.proposal.day
    assert not proposing.view.is_current
    proposing.settle()
    assert proposing.schedule.days[0].lots == shorter.lots
    assert proposing.schedule.days[0].plan == shorter.plan


@pytest.mark.parametrize("reason", ["time has passed", "the day has begun"])
def test_a_shorter_day_is_dropped_if_the_shop_floor_may_be_following_the_other(proposing, reason):
    told = proposing.schedule.days[0].plan
    if reason == "time has passed":
        proposing.now += 31
    else:
        proposing.send(move_clock=f"{day(0)}T00:00:01")
    proposing.deliver(proposing.schedule)
    proposing.settle()
    proposing.send(place_order=order("later", 1, 3, product="A"))
    proposing.settle()
    assert proposing.schedule.days[0].plan == told


def test_a_better_plan_leaves_todays_work_alone():
    plant = Services(workshop(plan_objective=[{"peak_utilisation": 1}]))
    plant.deliver(*(event(place_order=order(name, 3, 2)) for name in "ABC"))
    plant.settle()
    assert {row.date for row in plant.plan.plan.production} == {day(1), day(2)}
    plant.send(close_day=day(0))
    before = list(plant.book.production)
    for row in plant.plan.plan.production:
        row.date = day(2) if row.date == day(1) else day(1)
    plant.deliver(plant.plan)
    assert list(plant.book.production) == before
