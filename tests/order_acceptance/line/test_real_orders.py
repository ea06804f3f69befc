"""A line takes what ERPs hold: decimals, large and far orders, stock, part receipts and wrong reports."""

import pytest

from orderloom import InputError
from orderloom.cli.demo import scenario
from orderloom.order_acceptance.book.resident import ResidentBook
from orderloom.runtime.handling import Context
from orderloom.runtime.settings import Settings
from orderloom.v1.events_pb2 import ErpEvent
from orderloom.v1.pipeline_pb2 import OrderBook, Promise
from orderloom.v1.quote_pb2 import QuotePlan
from tests.pipeline import Services
from tests.plants import day, event, line, order, timber, workshop


def made(plant):
    return [(row.order, row.date, row.quantity) for row in plant.book.production]


def report(plant, name, units, **more):
    plant.send(report_production={"order": name, "decimal_completed_quantity": units} | more)


def purchase(units, **fields):
    return {"id": "P", "material": "timber", "supplier": "mill", "quantity": units, "date": day(0)} | fields


def test_machines_are_planned_in_whole_units_and_materials_exactly():
    setup = workshop(**timber(stock=0))
    setup["materials"][0] = {
        "id": "timber",
        "decimal_units_per_product": {"stool": 0.4},
        "decimal_stock": 2.5,
    }
    plant = Services(setup)
    plant.send(place_order=order("A", 0, 0, decimal_quantity=6.25))
    plant.send(place_order=order("B", 0, 0, decimal_quantity=0.1))
    assert made(plant) == [("A", day(0), 7), ("B", day(3), 1)]
    assert "needs 0.04 units of timber" in plant["B"].reason
    plant.settle()
    assert [each.quantity for each in plant.supplies.purchases] == [1]

    report(plant, "A", 0.2)
    assert (plant["A"].is_at_risk, plant.book.setup.materials[0].decimal_stock) == (False, 2.42)
    report(plant, "A", 6.25)
    assert plant["A"].state == Promise.STATE_COMPLETED


@pytest.mark.parametrize(("units", "due"), [(100, 0), (101, 1)])
def test_a_rate_with_decimals_fills_a_day_exactly(units, due):
    plant = Services(workshop())
    plant.send(set_product={"id": "stool", "decimal_seconds_per_unit": {"bench": 0.1}})
    plant.send(place_order=order("A", units, 0))
    plant.settle()
    assert plant["A"].line.promised_date == day(due)


def test_an_order_takes_the_days_that_it_needs_unless_it_says_otherwise():
    plant = Services(workshop())
    plant.send(place_order=order("A", 25, 3))
    plant.send(place_order=order("B", 11, 4, max_days=1))
    assert made(plant) == [("A", day(1), 5), ("A", day(2), 10), ("A", day(3), 10)]
    assert plant["B"].state == Promise.STATE_REJECTED
    plant.send(place_order=order("A", 12, 3))
    report(plant, "A", 1)
    plant.settle()
    assert not plant["A"].is_at_risk


def test_an_order_that_has_the_hours_of_a_day_but_no_timing_takes_two():
    setup = workshop(usable_seconds=100, day_seconds=100)
    setup["plant"]["stages"].append({"id": "paint", "num_machines": 1, "usable_seconds": 100})
    setup["plant"]["products"][0]["seconds_per_unit"]["paint"] = 1
    plant = Services(setup)
    plant.send(place_order=order("A", 98, 2))
    assert [date for _, date, _ in made(plant)] == [day(1), day(2)]


def test_an_inquiry_beyond_the_calendar_is_told_to_wait():
    inquiry = Services(workshop(days=3)).inquire(line(1, 3))
    assert (inquiry.decision, inquiry.earliest_date) == (QuotePlan.DECISION_WAITING, "")


def test_finished_stock_serves_orders_first_and_takes_no_room():
    plant = Services(workshop())
    plant.send(count_stock={"material": "stool", "quantity": 4})
    assert plant.inquire(line(14, 0)).decision == QuotePlan.DECISION_ACCEPTED
    plant.send(place_order=order("A", 10, 4))
    plant.send(place_order=order("B", 10, 0))
    plant.settle()
    assert made(plant) == [("A", day(4), 6), ("B", day(0), 10)]
    report(plant, "A", 6)
    assert (plant["A"].state, dict(plant.book.setup.finished_stock)) == (
        Promise.STATE_COMPLETED,
        {"stool": 0},
    )


def test_finished_stock_that_is_given_back_or_lost_is_followed():
    plant = Services(workshop(finished_stock={"stool": 8}))
    plant.send(place_order=order("A", 8, 0))
    plant.send(cancel_order="A")
    plant.send(place_order=order("B", 5, 0))
    plant.send(place_order=order("C", 3, 2))
    plant.settle()
    assert made(plant) == []
    plant.send(count_stock={"material": "stool", "quantity": 6})
    assert made(plant) == [("C", day(2), 2)]
    plant.send(close_day=day(0))
    assert (plant["B"].state, dict(plant.book.setup.finished_stock)) == (
        Promise.STATE_COMPLETED,
        {"stool": 1},
    )


@pytest.mark.parametrize(
    "receipt",
    [
        {"set_purchase": purchase(3, is_received=True)},
        {"set_purchase": purchase(10, received_quantity=3)},
        {"receive_purchase": {"purchase": "P", "quantity": 3}},
    ],
)
def test_the_rest_of_a_part_receipt_stays_on_order(receipt):
    plant = Services(workshop(**timber(stock=0, lead_days=4)))
    plant.send(set_purchase=purchase(10))
    plant.send(place_order=order("A", 10, 1))
    plant.send(**receipt)
    plant.send(set_purchase=purchase(3, is_received=True))
    plant.settle()
    assert (plant["A"].is_at_risk, list(plant.supplies.purchases)) == (False, [])
    assert plant.book.setup.materials[0].stock == 3
    assert plant.inquire(line(1, 2)).earliest_date == day(4)
    for _ in range(2):
        plant.send(set_purchase=purchase(10, is_received=True))
    assert (plant.book.setup.materials[0].stock, plant.book.purchases[0].is_received) == (10, True)
    with pytest.raises(InputError, match="no open purchase"):
        plant.send(receive_purchase={"purchase": "P"})


def test_more_than_was_ordered_completes_a_line_once():
    plant = Services(workshop(**timber(stock=20)))
    plant.send(place_order=order("A", 5, 0))
    for _ in range(2):
        report(plant, "A", 7)
    assert (plant["A"].state, plant.book.setup.materials[0].stock) == (Promise.STATE_COMPLETED, 13)


@pytest.mark.parametrize("wrong", [80, 60])
def test_only_a_correction_lowers_a_report(wrong):
    plant = Services(workshop(usable_seconds=100, **timber(stock=80)))
    plant.send(place_order=order("A", 80, 0))
    report(plant, "A", wrong)
    report(plant, "A", 8)
    assert plant["A"].line.completed_quantity == wrong
    report(plant, "A", 8, is_correction=True)
    assert (plant["A"].state, plant["A"].is_at_risk) == (Promise.STATE_CONFIRMED, False)
    assert (made(plant), plant.book.setup.materials[0].stock) == ([("A", day(0), 72)], 72)


def test_a_calendar_that_rolls_onto_a_closed_day_keeps_its_promises_as_at_risk():
    setup = workshop(days=1, **timber(stock=9))
    setup["plant"]["calendar"]["holidays"] = [day(1)]
    plant = Services(setup)
    plant.send(place_order=order("A", 5, 0))
    plant.send(close_day=day(0))
    assert (plant["A"].is_at_risk, plant["A"].expected_date, made(plant)) == (True, "", [])
    plant.send(close_day=day(1))
    assert plant["A"].expected_date == day(2)


def test_a_late_order_gets_the_date_of_its_inquiry_without_the_solver():
    setup, orders = scenario.opening(200, load=1.2)
    context = Context(Settings(), "plant")
    book = ResidentBook(OrderBook(), context)
    book.handle([ErpEvent(id="setup", set_plant=setup)])
    num_late = 0
    for each in orders:
        foretold = book.planner.inquire([each]).earliest_date
        assert book.handle([scenario.placing(each)]).updates[0].line.promised_date == foretold
        num_late += foretold > each.requested_date
    assert num_late > 3
    assert not context.solves
    assert not book.check()


def test_a_few_orders_for_a_full_book_are_dated_in_turn_without_the_solver():
    context = Context(Settings(), "plant")
    book = ResidentBook(OrderBook(), context)
    book.handle([event(set_plant=workshop(days=16))])
    book.handle([event(place_order=order(f"SO-{idx}", 1, idx // 10)) for idx in range(60)])
    context.renew(None)
    late = [event(place_order=order(f"late-{idx}", 5, 0, priority=1 + idx)) for idx in range(12)]
    dates = {each.line.id: each.line.promised_date for each in book.handle(late).updates}
    assert dates == {f"late-{11 - idx}": day(6 + idx // 2) for idx in range(12)}
    assert (context.solves, book.check()) == ([], [])
