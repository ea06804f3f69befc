"""Orders as an ERP has them: part delivered, amended, with decimals, freight lines and far dates."""

import pytest

from orderloom.order_acceptance.book import retention
from orderloom.plant.units import open_units
from orderloom.solving.errors import InputError
from orderloom.v1.pipeline_pb2 import Promise
from tests.pipeline import Services
from tests.plants import day, event, joinery, line, order, workshop

both_kinds = pytest.mark.parametrize("setup", [workshop(days=10), joinery()], ids=["line", "factory"])


@both_kinds
def test_a_line_with_decimals_is_promised_and_delivered_in_parts(setup):
    plant, sold = Services(setup), order("A", 0, 1, decimal_quantity=5.25)
    assert plant.send(place_order=sold).promises[0].line.quantity == 6
    plant.send(place_order=sold | {"delivered_quantities": {"A": 1.5}})
    assert (open_units(plant["A"].line), plant["A"].line.promised_date) == (3.75, day(1))
    plant.send(place_order=sold | {"delivered_quantities": {"A": 7}})
    assert plant["A"].state == Promise.STATE_COMPLETED


@both_kinds
def test_a_line_may_come_with_its_completed_quantity(setup):
    plant = Services(setup)
    plant.send(place_order=order("A", 15, 0, completed_quantity=5))
    assert (open_units(plant["A"].line), plant["A"].line.promised_date) == (10, day(0))


def test_units_made_count_on_a_line_and_a_return_counts_in_a_factory():
    sold = order("A", 8, 1) | {"made_quantities": {"A": 5}, "delivered_quantities": {"A": 2}}
    on_line, factory = Services(workshop()), Services(joinery())
    for plant in on_line, factory:
        plant.send(place_order=sold)
    assert [open_units(plant["A"].line) for plant in (on_line, factory)] == [3, 6]
    factory.send(place_order=sold | {"delivered_quantities": {"A": 0}})
    assert (
        open_units(factory["A"].line)
        == sum(row.quantity for row in factory.book.factory_plan.work_orders)
        == 8
    )


@both_kinds
def test_progress_stays_when_the_rest_of_a_change_is_refused(setup):
    plant = Services(setup)
    plant.send(place_order=order("A", 8, 0))
    plant.send(place_order=order("A", 50, 0, max_delay=0) | {"delivered_quantities": {"A": 3}})
    assert "refused" in plant["A"].reason
    assert (plant["A"].line.quantity, open_units(plant["A"].line)) == (8, 5)


@pytest.mark.parametrize(
    ("fields", "path"),
    [
        ({"delivered_quantities": {"other": 1}}, "place_order.delivered_quantities"),
        ({"made_quantities": {"A": -1}}, "place_order.made_quantities"),
        ({"replaces": "A"}, "place_order.replaces"),
    ],
)
def test_progress_and_predecessors_are_validated(fields, path):
    with pytest.raises(InputError) as error:
        Services(workshop()).send(place_order=order("A", 8, 0) | fields)
    assert [fault.path for fault in error.value.faults] == [path]


@both_kinds
@pytest.mark.parametrize("is_cancelled_first", [False, True])
def test_an_amended_order_inherits_promise_seniority_and_progress(setup, is_cancelled_first):
    plant = Services(setup)
    plant.send(place_order=order("first", 10, 0))
    plant.send(place_order=order("A", 9, 0))
    plant.send(place_order=order("A", 9, 0) | {"delivered_quantities": {"A": 4}})
    old = plant["A"]
    plant.send(cancel_order="first")
    if is_cancelled_first:
        plant.send(cancel_order="A")
    plant.send(place_order=order("A-1", 9, 0) | {"replaces": "A"})
    new = plant["A-1"]
    assert (new.line.promised_date, new.sequence, open_units(new.line)) == (day(1), old.sequence, 5)
    assert plant["A"].state == Promise.STATE_CANCELLED


@both_kinds
def test_a_freight_line_waits_alone_and_never_blocks_a_change(setup):
    plant = Services(setup)
    for quantity in 2, 6:
        lines = [line(quantity, 1, id="goods"), line(1, 1, id="fee", product="freight")]
        plant.send(place_order={"id": "A", "lines": lines, "ship_together": True})
        assert (plant["goods"].line.quantity, plant["goods"].line.promised_date) == (quantity, day(1))
        assert plant["fee"].state == Promise.STATE_WAITING


@both_kinds
def test_an_order_beyond_the_calendar_waits_without_taking_room(setup):
    plant = Services(setup)
    plant.send(place_order=order("A", 5, 3))
    plant.send(place_order=order("A", 5, 10))
    assert plant["A"].state == Promise.STATE_WAITING
    assert "when the calendar reaches that day" in plant["A"].reason
    assert not [*plant.book.production, *plant.book.factory_plan.operations]
    plant.send(close_day=day(0))
    assert plant["A"].line.promised_date == day(10)


def test_ended_lines_leave_a_busy_book_and_are_still_not_made_again(monkeypatch):
    monkeypatch.setattr(retention, "MOST_ENDED", 4)
    plant = Services(workshop())
    plant.send(place_order=order("open", 1, 1))
    for number in range(30):
        plant.now += retention.LEAST_SECONDS + 2
        plant.deliver(event(place_order=order(f"SO-{number}", 1, 1), revision=1))
        plant.deliver(event(cancel_order=f"SO-{number}", revision=2))
    assert 5 <= len(plant.book.promises) <= 7
    assert plant["open"].state == Promise.STATE_CONFIRMED
    assert plant.deliver(event(place_order=order("SO-0", 1, 1), revision=1)).replies[0].promises[0].state == (
        Promise.STATE_CANCELLED
    )
    assert all(each.line.id != "SO-0" for each in plant.book.promises)
