"""A live factory's events. Its bench makes ten stools a day."""

import pytest

from orderloom import InputError
from orderloom.v1.pipeline_pb2 import Promise
from tests.pipeline import Services
from tests.plants import at, day, event, joinery, line, order, workshop
from tests.promises import assert_promises_are_backed

TWO_STEPS = [
    {"item": "stool", "id": "join", "needs": ["bench"], "seconds_per_unit": 3600},
    {"item": "stool", "id": "dry", "setup_seconds": 3600, "wait_seconds": 7200},
]


@pytest.fixture
def plant():
    return Services(joinery())


def dates(plant):
    return {promise.line.id: promise.line.promised_date for promise in plant.book.promises}


def at_risk(plant):
    return {promise.line.id: promise.expected_date for promise in plant.book.promises if promise.is_at_risk}


def stock(plant):
    return {item.id: item.stock for item in plant.book.setup.factory.items}


def operations(plant):
    return [(row.work_order, row.step, row.start, row.end) for row in plant.book.factory_plan.operations]


def downtime(first, last, resource="bench"):
    return {"resource": resource, "start": first, "end": last}


def started(setup=None, units=10):
    """A plant that began the work order WO-1 at 08:00, for an order that is due that day."""
    plant = Services(setup or joinery())
    plant.send(place_order=order("A", units, 0))
    plant.send(start_operation={"work_order": "WO-1", "time": at(0, 8)})
    return plant


def test_a_date_counts_the_resources_and_never_moves_an_earlier_promise(plant):
    plant.send(place_order=order("A", 8, 0))
    plant.send(place_order=order("B", 8, 0, priority=100))
    assert dates(plant) == {"A": day(0), "B": day(1)}
    assert "bench" in plant["B"].reason
    assert_promises_are_backed(plant.book)


def test_a_date_counts_stock_purchases_and_lead_times():
    plant = Services(joinery(timber=4))
    plant.send(set_purchase={"id": "P", "material": "timber", "decimal_quantity": 4.5, "date": day(2)})
    for name in "ABC":
        plant.send(place_order=order(name, 4, 0))
    assert dates(plant) == {"A": day(0), "B": day(2), "C": day(3)}


def test_a_change_that_cannot_be_kept_leaves_the_promise_and_its_plan(plant):
    plant.send(place_order=order("A", 5, 0))
    before = operations(plant)
    plant.send(place_order=order("A", 500, 0))
    assert (plant["A"].line.quantity, operations(plant)) == (5, before)
    assert plant["A"].reason.startswith("The change was refused")


def test_a_cancellation_makes_room_for_a_rejected_line(plant):
    plant.send(place_order=order("A", 10, 0, hold_seconds=60))
    plant.send(place_order=order("B", 10, 0, max_delay=0))
    assert plant["B"].state == Promise.STATE_REJECTED
    plant.send(cancel_order="A")
    assert (plant["B"].state, dates(plant)["B"]) == (Promise.STATE_CONFIRMED, day(0))


def test_a_breakdown_puts_the_junior_promise_at_risk_and_moves_nothing_else(plant):
    for name, units, due in (("A", 5, 0), ("B", 5, 0), ("C", 5, 6)):
        plant.send(place_order=order(name, units, due))
    last = max(operations(plant), key=lambda row: row[2])
    plant.send(set_downtime=downtime(at(0, 8), at(0, 12)))
    assert at_risk(plant) == {"B": day(1)}
    assert "bench" in plant["B"].reason
    assert last in operations(plant) or last[2] < at(2, 0)
    plant.send(remove_downtime={"resource": "bench", "start": at(0, 8)})
    assert at_risk(plant) == {}


def test_overtime_a_longer_shift_or_one_more_unit_saves_a_promise():
    for change in (
        {"set_extra_shift": downtime(at(0, 18), at(0, 22))},
        {"set_calendar": {"id": "days", "shifts": [{"start": "04:00", "end": "20:00"}]}},
        {"set_resource": {"id": "bench", "count": 2, "calendar": "days"}},
        {"set_downtime": downtime(at(0, 7), at(0, 8))},
    ):
        plant = Services(joinery())
        plant.send(place_order=order("A", 10, 0))
        plant.send(set_downtime=downtime(at(0, 7), at(0, 12)))
        assert at_risk(plant) == {"A": day(1)}
        plant.send(**change)
        assert at_risk(plant) == {}, change


def test_a_late_delivery_or_an_outage_puts_its_order_at_risk():
    purchase = {"id": "P", "material": "timber", "supplier": "mill", "quantity": 6, "date": day(1)}
    for change, expected in (
        ({"set_purchase": purchase | {"date": day(2)}}, day(2)),
        ({"disrupt_supplier": {"supplier": "mill", "last_date": day(4)}}, day(5)),
    ):
        plant = Services(joinery(timber=0))
        plant.deliver(event(set_purchase=purchase), event(place_order=order("A", 6, 1)))
        plant.send(**change)
        assert at_risk(plant) == {"A": expected}
        assert "timber" in plant["A"].reason


def test_lines_that_ship_together_get_one_expected_date(plant):
    plant.send(
        place_order={"id": "A", "lines": [line(4, 0, id="A/1"), line(5, 0, id="A/2")], "ship_together": True}
    )
    plant.send(set_downtime=downtime(at(0, 8), at(0, 12)))
    assert at_risk(plant) == {"A/1": day(1), "A/2": day(1)}


def test_an_order_waits_for_its_item_which_can_be_changed_and_removed(plant):
    plant.send(place_order=order("A", 4, 0, product="bench seat"))
    assert plant["A"].state == Promise.STATE_WAITING
    definition = {
        "item": {"id": "bench seat", "stock": 1},
        "steps": [{"id": "join", "needs": ["bench"], "seconds_per_unit": 3600}],
        "components": [{"component": "timber", "quantity": 2}],
    }
    plant.send(set_item=definition)
    assert (dates(plant), [each.quantity for each in plant.book.factory_plan.work_orders]) == (
        {"A": day(0)},
        [3],
    )
    slower = [{"id": "carve", "needs": ["bench"], "seconds_per_unit": 4 * 3600}]
    plant.send(set_item=definition | {"item": {"id": "bench seat"}, "steps": slower})
    assert (at_risk(plant), stock(plant)["bench seat"]) == ({"A": day(1)}, 1)
    with pytest.raises(InputError, match="promised orders need"):
        plant.send(remove_item="bench seat")
    plant.deliver(event(cancel_order="A"), event(remove_item="bench seat"))
    assert (list(stock(plant)), operations(plant)) == (["stool", "timber"], [])


def test_what_nothing_needs_can_be_removed(plant):
    before = plant.book.setup
    plant.send(set_calendar={"id": "nights", "shifts": [{"start": "22:00", "end": "06:00"}]})
    plant.send(set_resource={"id": "saw", "calendar": "nights"})
    plant.send(set_extra_shift=downtime(at(1, 6), at(1, 8)))
    plant.send(set_downtime=downtime(at(1, 6), at(1, 8), "saw"))
    plant.send(remove_extra_shift={"resource": "bench", "start": at(1, 6)})
    plant.send(remove_resource="saw")
    plant.send(remove_calendar="nights")
    assert plant.book.setup == before


def test_work_goes_from_components_through_its_steps_and_wait_to_stock_and_is_shipped_in_parts():
    plant = started(joinery(timber=10, steps=TWO_STEPS))
    assert stock(plant) == {"stool": 0, "timber": 0}
    plant.send(move_clock=at(0, 12))
    assert operations(plant)[0] == ("WO-1", "join", at(0, 12), at(0, 18))
    plant.send(finish_operation={"work_order": "WO-1", "time": at(0, 18)})
    plant.send(finish_operation={"work_order": "WO-1", "step": "dry", "time": at(0, 19)})
    assert (stock(plant)["stool"], operations(plant)) == (0, [])
    plant.send(move_clock=at(0, 21))
    assert (stock(plant)["stool"], list(plant.book.factory_plan.work_orders)) == (10, [])
    plant.send(ship_line={"order": "A", "quantity": 4})
    assert (plant["A"].line.completed_quantity, stock(plant)["stool"]) == (4, 6)
    assert plant.send(ship_line={"order": "A"}).promises[0].state == Promise.STATE_COMPLETED
    plant.send(close_day=day(0))
    plant.send(place_order=order("B", 1, 5))
    assert [each.id for each in plant.book.factory_plan.work_orders] == ["WO-2"]
    assert plant.book.setup.factory.end_date == day(10)
    assert not any(each.is_at_risk for each in plant.history)


def test_the_last_steps_finish_stands_for_all_reports_before_it_and_says_what_came_out():
    plant = Services(joinery(timber=10, steps=TWO_STEPS))
    plant.send(place_order=order("A", 10, 2))
    plant.send(finish_operation={"work_order": "WO-1", "step": "dry", "completed_quantity": 9})
    plant.send(move_clock=at(0, 2))
    assert stock(plant) == {"stool": 9, "timber": 0}
    assert at_risk(plant) == {"A": day(3)}


@pytest.mark.parametrize(
    ("change", "end"),
    [
        ({"progress_operation": {"completed_quantity": 5}}, at(0, 17)),
        ({"progress_operation": {"remaining_seconds": 8 * 3600}}, at(1, 10)),
        ({"scrap_operation": {"scrapped_quantity": 7}}, at(0, 15)),
    ],
)
def test_progress_and_scrap_move_the_end_of_the_running_operation(change, end):
    plant = started()
    ((kind, fields),) = change.items()
    plant.send(**{kind: fields | {"work_order": "WO-1", "time": at(0, 12)}})
    assert ("WO-1", "join", at(0, 12), end) in operations(plant)
    assert bool(at_risk(plant)) == (end != at(0, 17))


def test_a_start_that_is_reported_late_counts_the_time_since(plant):
    plant.send(place_order=order("A", 10, 0))
    plant.send(release_work_order={"id": "WO-1"})
    plant.send(move_clock=at(0, 12))
    assert at_risk(plant) == {"A": day(1)}
    plant.send(start_operation={"work_order": "WO-1", "time": at(0, 8)})
    assert (at_risk(plant), operations(plant)) == ({}, [("WO-1", "join", at(0, 12), at(0, 18))])


def test_work_may_run_on_other_units_than_planned_but_not_on_busy_ones():
    plant = started(joinery(resources=[{"id": "bench", "count": 2, "calendar": "days"}]))
    (busy,) = plant.book.setup.factory.released_work_orders[0].running_on
    plant.send(release_work_order={"id": "extra", "item": "stool", "quantity": 2})
    before = plant.book
    with pytest.raises(InputError, match=f"WO-1 is running on {busy}"):
        plant.send(start_operation={"work_order": "extra", "resources": [busy], "time": at(0, 9)})
    assert plant.book == before
    (free,) = {"bench-1", "bench-2"} - {busy}
    plant.send(start_operation={"work_order": "extra", "resources": [free], "remaining_seconds": 60})
    assert ("extra", "join", at(0, 8), f"{day(0)}T08:01:00") in operations(plant)
    plant.send(cancel_work_order="extra")
    assert ([row[0] for row in operations(plant)], stock(plant)["timber"]) == (["WO-1"], 988)


def test_a_changeover_that_is_under_way_when_the_clock_moves_is_no_risk():
    setup = joinery(
        changeovers=[{"resource": "bench", "seconds": 7200}],
        setups=[{"resource": "bench", "family": "timber"}],
    )
    plant = Services(setup)
    plant.send(place_order=order("A", 8, 0))
    plant.send(move_clock=at(0, 9))
    assert (at_risk(plant), operations(plant)) == ({}, [("WO-1", "join", at(0, 10), at(0, 18))])
    assert plant.inquire(line(1, 0)).earliest_date == day(1)


@pytest.mark.parametrize("how", ["pinned", "frozen"])
def test_pinned_and_frozen_work_makes_no_way_for_a_new_order(how):
    plant = Services(joinery(setup={"frozen_seconds": 86400 * (how == "frozen")}))
    plant.send(set_downtime=downtime(at(1, 0), at(2, 0)))
    plant.send(place_order=order("A", 10, 1))
    if how == "pinned":
        plant.send(pin_work_order="WO-1")
    plant.send(remove_downtime={"resource": "bench", "start": at(1, 0)})
    plant.send(
        set_item={
            "item": {"id": "rack"},
            "steps": [{"id": "join", "needs": ["bench"], "seconds_per_unit": 3600}],
        }
    )
    assert plant.inquire(line(5, 0, product="rack")).earliest_date == day(1)
    if how == "pinned":
        plant.send(unpin_work_order="WO-1")
        assert plant.inquire(line(5, 0, product="rack")).earliest_date == day(0)


def test_a_pinned_operation_takes_its_place_and_keeps_it_until_it_is_unpinned():
    plant = Services(joinery(steps=TWO_STEPS))
    plant.send(place_order=order("A", 4, 0))
    plant.send(pin_operation={"work_order": "WO-1", "step": "join", "start": at(2, 3)})
    join, dry = (row for row in operations(plant) if row[0] == "WO-1")
    assert join == ("WO-1", "join", at(2, 8), at(2, 12))
    assert dry[2] >= at(2, 12)
    plant.send(place_order=order("B", 10, 2))
    assert ("WO-1", "join", at(2, 8), at(2, 12)) in operations(plant)
    assert_promises_are_backed(plant.book)
    plant.send(unpin_work_order="WO-1")
    assert (list(plant.book.pinned_operations), at_risk(plant)) == ([], {})


def test_an_operation_is_pinned_on_another_unit():
    plant = Services(joinery(resources=[{"id": "bench", "count": 2}]))
    plant.send(place_order=order("A", 4, 0))
    (other,) = {"bench-1", "bench-2"} - set(plant.book.factory_plan.operations[0].resources)
    plant.send(pin_operation={"work_order": "WO-1", "step": "join", "resources": [other]})
    assert list(plant.book.factory_plan.operations[0].resources) == [other]


@pytest.mark.parametrize(
    ("pin", "cause"),
    [
        ({"step": "dry", "start": at(0, 1)}, "no plan was found"),
        ({"step": "paint"}, "pin_operation.step"),
        ({"step": "dry", "resources": ["bench"]}, "one unit for each need"),
        ({"step": "join", "start": at(-1, 8)}, "lies before"),
    ],
)
def test_a_pin_that_cannot_be_kept_changes_nothing(pin, cause):
    plant = Services(joinery(steps=TWO_STEPS))
    plant.send(place_order=order("A", 4, 0))
    before = operations(plant)
    with pytest.raises(InputError, match=cause):
        plant.send(pin_operation={"work_order": "WO-1"} | pin)
    assert (operations(plant), list(plant.book.pinned_operations)) == (before, [])


def test_a_purchase_is_received_in_parts_and_any_stock_is_counted():
    plant = Services(
        joinery(timber=0, receipts=[{"id": "P", "item": "timber", "quantity": 10, "date": day(0)}])
    )
    plant.send(place_order=order("A", 10, 0))
    plant.send(receive_purchase={"purchase": "P", "quantity": 2.5})
    assert (stock(plant)["timber"], plant.book.setup.factory.receipts[0].quantity) == (2.5, 7.5)
    with pytest.raises(InputError, match="first report the receipt of P"):
        plant.send(start_operation={"work_order": "WO-1"})
    plant.send(receive_purchase={"purchase": "P"})
    assert (stock(plant)["timber"], list(plant.book.setup.factory.receipts)) == (10, [])
    plant.send(count_stock={"material": "timber", "decimal_quantity": 9.5})
    assert at_risk(plant) == {"A": day(3)}
    plant.send(count_stock={"material": "stool", "quantity": 1})
    assert at_risk(plant) == {}


def test_released_work_that_cannot_be_finished_is_set_aside_until_it_can():
    plant = started(joinery(timber=13, offers=[]))
    plant.send(release_work_order={"id": "extra", "item": "stool", "quantity": 3})
    plant.send(count_stock={"material": "timber", "quantity": 2})
    plant.settle()
    assert (plant.book.stalled_work_orders, at_risk(plant)) == (["extra"], {})
    plant.send(set_downtime=downtime(at(0, 9), at(30, 0)))
    assert (plant.book.stalled_work_orders, at_risk(plant)) == (["WO-1", "extra"], {"A": ""})
    plant.send(remove_downtime={"resource": "bench", "start": at(0, 9)})
    plant.send(count_stock={"material": "timber", "quantity": 3})
    assert (plant.book.stalled_work_orders, at_risk(plant)) == ([], {})


def test_a_purchase_that_changes_after_a_part_has_come_is_not_counted_twice():
    plant = Services(
        joinery(timber=0, receipts=[{"id": "P", "item": "timber", "quantity": 10, "date": day(0)}])
    )
    plant.send(receive_purchase={"purchase": "P", "quantity": 4})
    purchase = {"id": "P", "material": "timber", "quantity": 10, "date": day(2)}
    plant.send(set_purchase=purchase)
    assert [(each.quantity, each.date) for each in plant.book.setup.factory.receipts] == [(6, day(2))]
    plant.send(set_purchase=purchase | {"is_received": True})
    assert (stock(plant)["timber"], list(plant.book.setup.factory.receipts)) == (10, [])


def test_a_late_inquiry_says_how_much_could_be_had_and_the_hours_that_would_help(plant):
    plant.send(place_order=order("A", 6, 0))
    inquiry = plant.inquire(line(7, 0))
    assert (inquiry.earliest_date, inquiry.lines[0].available_quantity) == (day(1), 4)
    (remedy,) = inquiry.remedies
    assert (remedy.resource, remedy.date) == ("bench", day(0))
    assert 3 <= remedy.hours <= 4
    for shift in remedy.extra_shifts:
        plant.send(set_extra_shift=downtime(shift.start, shift.end))
    assert plant.inquire(line(7, 0)).earliest_date == day(0)


def test_a_late_inquiry_says_which_purchase_must_come_when():
    plant = Services(
        joinery(
            timber=2, lead_days=5, receipts=[{"id": "P", "item": "timber", "quantity": 9, "date": day(4)}]
        )
    )
    inquiry = plant.inquire(line(7, 0))
    assert (inquiry.earliest_date, inquiry.lines[0].available_quantity) == (day(4), 2)
    assert [each.description for each in inquiry.remedies] == [
        f"5 timber must come by {day(0)}, such as from P."
    ]


def test_a_resource_that_is_always_open_is_helped_by_one_more_unit():
    plant = Services(joinery(resources=[{"id": "bench"}]))
    plant.send(place_order=order("A", 20, 0))
    (remedy,) = plant.inquire(line(10, 0)).remedies
    assert "one more unit" in remedy.description
    assert remedy.hours >= 6


def test_a_plant_changes_its_kind_only_without_promises():
    plant = Services(workshop())
    plant.send(place_order=order("A", 5, 0))
    with pytest.raises(InputError, match="another kind of plant"):
        plant.send(set_plant=joinery())
    with pytest.raises(InputError, match="this plant is a line"):
        plant.send(ship_line={"order": "A"})
    plant.deliver(event(cancel_order="A"), event(set_plant=joinery()), event(place_order=order("B", 12, 0)))
    plant.settle()
    assert (dates(plant)["B"], list(plant.book.production)) == (day(1), [])


def test_setting_a_factory_again_keeps_its_promises_and_its_clock(plant):
    plant.send(close_day=day(1))
    plant.send(place_order=order("A", 5, 3))
    before = operations(plant)
    plant.send(set_plant=joinery())
    assert (plant.book.setup.factory.now, operations(plant), at_risk(plant)) == (at(2, 0), before, {})


def test_a_line_with_a_ready_date_is_told_why_it_gets_no_date(plant):
    assert (
        "leave ready_date out"
        in plant.send(place_order=order("A", 1, 3, ready_date=day(1))).promises[0].reason
    )


@pytest.mark.parametrize(
    ("change", "path"),
    [
        ({"set_plant": joinery(setup={"day_seconds": 5})}, "set_plant.day_seconds"),
        (
            {"set_plant": joinery(setup={"quote_objective": [{"late_share": 1}]})},
            "set_plant.quote_objective[0].late_share",
        ),
        (
            {"set_plant": joinery(setup={"materials": [{"id": "timber", "stock": 1}]})},
            "set_plant.materials[0].stock",
        ),
        ({"set_plant": joinery(setup={"suppliers": [{"id": "nobody"}]})}, "set_plant.suppliers[0].id"),
        ({"set_plant": joinery(end_date="soon")}, "set_plant.factory.end_date"),
        (
            {"set_item": {"item": {"id": "rack"}, "steps": [{"id": "a", "needs": ["saw"]}]}},
            "set_item.steps[0].needs",
        ),
        ({"set_item": {"item": {"id": "rack", "stock": -1}}}, "set_item.item.stock"),
        ({"set_item": {"item": {"id": "rack"}, "offers": [{"item": "stool"}]}}, "set_item.offers[0].item"),
        ({"remove_item": "timber"}, "remove_item"),
        ({"remove_resource": "bench"}, "remove_resource"),
        ({"remove_calendar": "nights"}, "remove_calendar"),
        ({"set_resource": {"id": "saw", "calendar": "nights"}}, "set_resource.calendar"),
        ({"set_downtime": downtime(at(1, 0), at(0, 0))}, "set_downtime.end"),
        ({"release_work_order": {"id": "WO-9"}}, "release_work_order.id"),
        ({"release_work_order": {"id": "WO-9", "item": "timber", "quantity": 1}}, "release_work_order.item"),
        ({"cancel_work_order": "WO-1"}, "cancel_work_order"),
        ({"pin_work_order": "WO-9"}, "pin_work_order"),
        ({"start_operation": {"work_order": "WO-9"}}, "start_operation.work_order"),
        ({"start_operation": {"work_order": "WO-1", "step": "paint"}}, "start_operation.step"),
        (
            {"start_operation": {"work_order": "WO-1", "scrapped_quantity": 1}},
            "start_operation.scrapped_quantity",
        ),
        ({"progress_operation": {"work_order": "WO-1"}}, "progress_operation.completed_quantity"),
        ({"finish_operation": {"work_order": "WO-1", "time": "noon"}}, "finish_operation.time"),
        ({"receive_purchase": {"purchase": "P"}}, "receive_purchase.purchase"),
        ({"ship_line": {"order": "A", "quantity": 6}}, "ship_line.quantity"),
        ({"count_stock": {"material": "gold"}}, "count_stock.material"),
        ({"move_clock": at(99, 0)}, "move_clock"),
        ({"report_production": {"order": "A", "completed_quantity": 1}}, "report_production"),
    ],
)
def test_a_bad_event_is_refused_alone(plant, change, path):
    plant.send(place_order=order("A", 5, 0))
    outcome = plant.deliver(event(**change), event(place_order=order("C", 5, 0)))
    assert {idx: {fault.path for fault in error.faults} for idx, error in outcome.refusals.items()} == {
        0: {path}
    }
    assert dates(plant) == {"A": day(0), "C": day(0)}
