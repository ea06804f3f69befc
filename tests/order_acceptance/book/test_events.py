import pytest

from orderloom import InputError
from orderloom.v1.pipeline_pb2 import Promise
from tests.pipeline import Services
from tests.plants import day, event, line, order, timber, workshop


@pytest.fixture
def plant():
    return Services(workshop())


def dates(plant):
    return {promise.line.id: promise.line.promised_date for promise in plant.book.promises}


def at_risk(plant):
    return {promise.line.id: promise.expected_date for promise in plant.book.promises if promise.is_at_risk}


def test_a_later_order_never_moves_an_earlier_promise(plant):
    plant.send(place_order=order("A", 6, 0))
    receipt = plant.send(place_order=order("B", 6, 0, priority=100))
    assert dates(plant) == {"A": day(0), "B": day(1)}
    assert "bench" in receipt.promises[0].reason
    assert receipt.book_version == plant.book.version == 3


def test_an_earlier_order_is_moved_within_its_promise_to_make_room(plant):
    plant.send(place_order=order("A", 10, 1))
    plant.send(place_order=order("B", 10, 1, ready_date=day(1)))
    assert dates(plant) == {"A": day(1), "B": day(1)}


def test_a_batch_is_quoted_by_the_plants_objective():
    batch = [event(place_order=order(name, units, 0)) for name, units in (("A", 9), ("B", 2), ("C", 2))]
    by_orders = Services(workshop())
    by_units = Services(workshop(quote_objective=[{"rejected_orders": 100, "delayed_units": 1}]))
    by_orders.deliver(*batch)
    by_units.deliver(*batch)
    assert dates(by_orders)["A"] > day(0) == dates(by_units)["A"]


def test_a_hold_reserves_until_it_expires(plant):
    plant.send(place_order=order("A", 10, 0, hold_seconds=60))
    plant.send(place_order=order("B", 10, 0, max_delay=0))
    assert [promise.state for promise in plant.book.promises] == [
        Promise.STATE_HELD,
        Promise.STATE_REJECTED,
    ]
    assert plant.deliver().wake_at == plant["A"].hold_expire_time.seconds == plant.now + 60
    assert plant["A"].update_time.seconds == plant.now

    plant.now += 60
    plant.send(place_order=order("B", 10, 0, max_delay=0))
    assert [promise.state for promise in plant.book.promises] == [
        Promise.STATE_EXPIRED,
        Promise.STATE_CONFIRMED,
    ]
    with pytest.raises(InputError, match="A is expired"):
        plant.send(confirm_order="A")


def test_a_confirmed_hold_does_not_expire(plant):
    plant.deliver(event(place_order=order("A", 10, 0, hold_seconds=60)), event(confirm_order="A"))
    plant.now += 100
    assert plant.deliver().state is None
    assert plant["A"].state == Promise.STATE_CONFIRMED


def test_a_smaller_order_keeps_its_promise_and_a_larger_one_is_quoted_anew(plant):
    plant.deliver(event(place_order=order("A", 5, 0)), event(place_order=order("B", 5, 0)))
    plant.send(place_order=order("A", 3, 0))
    assert dates(plant)["A"] == day(0)
    plant.send(place_order=order("A", 8, 0))
    assert dates(plant) == {"A": day(1), "B": day(0)}


def test_a_change_that_cannot_be_kept_leaves_the_promise_standing(plant):
    plant.send(place_order=order("A", 5, 0))
    plant.send(place_order=order("A", 500, 0))
    assert (plant["A"].line.quantity, plant["A"].state) == (5, Promise.STATE_CONFIRMED)
    assert plant["A"].reason.startswith("The change was refused")
    assert [row.quantity for row in plant.book.production] == [5]
    assert [promise.line.quantity for promise in plant.history] == [5, 5]


@pytest.mark.parametrize(("ship_together", "first_date"), [(True, day(1)), (False, day(0))])
def test_lines_may_ship_together(plant, ship_together, first_date):
    lines = [line(4, 0, id="A/1"), line(8, 0, id="A/2", ready_date=day(1))]
    plant.send(place_order={"id": "A", "lines": lines, "ship_together": ship_together})
    assert dates(plant) == {"A/1": first_date, "A/2": day(1)}


def test_a_line_that_is_no_longer_listed_is_cancelled(plant):
    plant.send(place_order={"id": "A", "lines": [line(4, 0, id="A/1"), line(4, 0, id="A/2")]})
    plant.send(place_order={"id": "A", "lines": [line(4, 0, id="A/1")]})
    assert [promise.state for promise in plant.book.promises] == [
        Promise.STATE_CONFIRMED,
        Promise.STATE_CANCELLED,
    ]


def test_stale_and_repeated_updates_change_nothing(plant):
    plant.send(place_order=order("A", 5, 0), revision=7)
    plant.send(cancel_order="B", revision=2)
    stale = [
        event(place_order=order("A", 9, 0), revision=6),
        event(place_order=order("A", 5, 0)),
        event(cancel_order="A", revision=7),
        event(place_order=order("B", 1, 0), revision=1),
    ]
    assert plant.deliver(*stale).state is None


def test_an_order_waits_for_its_plant_and_its_product():
    plant = Services()
    plant.send(place_order=order("A", 5, 0, product="chair"))
    assert (plant["A"].state, plant["A"].reason) == (
        Promise.STATE_WAITING,
        "The plant is not set up yet.",
    )
    plant.send(set_plant=workshop())
    assert plant["A"].reason == "The product chair is not known yet."
    plant.send(set_product={"id": "chair", "seconds_per_unit": {"bench": 2}})
    assert (plant["A"].state, plant["A"].line.promised_date) == (Promise.STATE_CONFIRMED, day(0))


def test_a_breakdown_puts_promises_at_risk_and_a_cancellation_saves_them(plant):
    plant.deliver(event(place_order=order("A", 4, 0)), event(place_order=order("B", 6, 0, priority=2)))
    breakdown = event(change_capacity={"stage": "bench", "first_date": day(0), "usable_seconds": 7})
    receipt = plant.deliver(breakdown).replies[0]
    assert dates(plant) == {"A": day(0), "B": day(0)}
    assert at_risk(plant) == {"A": day(1)}
    assert [(promise.line.id, promise.event_id) for promise in receipt.promises] == [("A", breakdown.id)]
    assert "bench" in plant["A"].reason

    plant.deliver(event(cancel_order="B"), event(place_order=order("C", 7, 0)))
    assert at_risk(plant) == {}
    assert dates(plant)["C"] == day(1)


def test_reported_work_still_takes_its_time_from_today(plant):
    plant.send(place_order=order("A", 8, 2))
    plant.send(report_production={"order": "A", "completed_quantity": 8})
    plant.send(place_order=order("B", 3, 0))
    assert plant["A"].state == Promise.STATE_COMPLETED
    assert dates(plant)["B"] == day(1)


def test_closing_a_day_replans_what_was_not_made_and_rolls_the_calendar(plant):
    plant.send(place_order=order("A", 8, 0))
    plant.send(report_production={"order": "A", "completed_quantity": 5})
    plant.send(close_day=day(0))
    calendar = plant.book.setup.plant.calendar
    assert (calendar.start_date, calendar.end_date) == (day(1), day(5))
    assert at_risk(plant) == {"A": day(1)}
    assert [(row.date, row.quantity) for row in plant.book.production] == [(day(1), 3)]
    plant.send(set_plant=workshop())
    assert plant.book.setup.plant.calendar.start_date == day(1)


def test_stock_follows_production_receipts_and_counts():
    plant = Services(workshop(**timber(stock=10)))
    plant.send(place_order=order("A", 8, 0))
    plant.send(report_production={"order": "A", "completed_quantity": 3})
    receipt = {
        "id": "P",
        "material": "timber",
        "supplier": "mill",
        "quantity": 20,
        "date": day(0),
        "is_received": 1,
    }
    plant.deliver(event(set_purchase=receipt), event(set_purchase=receipt))
    assert plant.book.setup.materials[0].stock == 27
    plant.send(count_stock={"material": "timber", "quantity": 4})
    assert plant.book.setup.materials[0].stock == 4


def test_ended_lines_are_forgotten_after_the_retention_period(plant):
    plant.deliver(
        event(place_order=order("A", 1, 0)), event(place_order=order("B", 1, 0)), event(cancel_order="A")
    )
    plant.now += 31 * 86400
    plant.send(place_order=order("C", 1, 0))
    assert list(dates(plant)) == ["B", "C"]


def test_a_resend_after_the_retention_period_is_not_made_again(plant):
    plant.send(place_order=order("A", 5, 0))
    plant.send(report_production={"order": "A", "completed_quantity": 5})
    plant.send(place_order=order("B", 5, 1), revision=1)
    plant.send(cancel_order="B", revision=3)
    plant.now += 31 * 86400
    plant.send(close_day=day(0))
    assert not plant.book.promises
    assert plant.send(place_order=order("A", 5, 0)).promises[0].state == Promise.STATE_COMPLETED
    assert plant.send(place_order=order("B", 5, 1), revision=2).promises[0].state == Promise.STATE_CANCELLED
    assert not plant.book.production


@pytest.mark.parametrize(("received", "state"), [(59, Promise.STATE_CONFIRMED), (61, Promise.STATE_EXPIRED)])
def test_a_confirmation_counts_from_when_it_was_received(plant, received, state):
    plant.send(place_order=order("A", 5, 0, hold_seconds=60))
    placed, plant.now = plant.now, plant.now + 600
    plant.deliver(event(place_order=order("B", 1, 0)), received_at=[placed + 1], complete_until=placed + 1)
    plant.deliver(event(confirm_order="A"), received_at=[placed + received])
    assert plant["A"].state == state


def test_a_date_counts_stock_open_purchases_and_lead_times():
    plant = Services(workshop(**timber(stock=3, lead_days=4)))
    plant.send(
        set_purchase={"id": "P", "material": "timber", "supplier": "mill", "quantity": 4, "date": day(2)}
    )
    inquiries = [plant.inquire(line(units, 0)) for units in (3, 7, 8)]
    assert [each.earliest_date for each in inquiries] == [day(0), day(2), day(4)]
    assert [each.lines[0].available_quantity for each in inquiries] == [3, 3, 3]
    assert all(each.is_proven_earliest for each in inquiries)
    plant.send(place_order=order("A", 7, 0))
    assert dates(plant) == {"A": day(2)}
    assert (
        f"needs 7 units of timber by {day(0)}, but they cannot be there before {day(2)}" in plant["A"].reason
    )


@pytest.mark.parametrize(("older_due", "newcomer"), [(1, day(3)), (4, day(0))])
def test_a_newcomer_gets_the_stock_only_if_the_older_promise_can_wait_for_more(older_due, newcomer):
    plant = Services(workshop(**timber(stock=6, lead_days=3)))
    plant.send(place_order=order("A", 6, older_due))
    plant.book.production[0].date = day(1)
    plant.send(place_order=order("B", 6, 0, hold_seconds=60, priority=9))
    plant.settle()
    assert (dates(plant), at_risk(plant)) == ({"A": day(older_due), "B": newcomer}, {})


@pytest.mark.parametrize(
    "disturbance",
    [
        {"change_capacity": {"stage": "bench", "first_date": day(0), "usable_seconds": 8}},
        {"count_stock": {"material": "timber", "quantity": 8}},
    ],
)
@pytest.mark.parametrize(("held", "giving_way"), [("", "C"), ("A", "A")])
def test_holds_give_way_first_and_then_the_youngest_promise(disturbance, held, giving_way):
    plant = Services(workshop(**timber(stock=10)))
    for name, units in (("A", 3), ("B", 4), ("C", 2)):
        plant.send(place_order=order(name, units, 0, hold_seconds=60 * (name == held)))
    plant.send(**disturbance)
    assert list(at_risk(plant)) == [giving_way]


def test_lines_that_ship_together_get_one_expected_date(plant):
    plant.send(
        place_order={"id": "A", "lines": [line(4, 0, id="A/1"), line(5, 0, id="A/2")], "ship_together": True}
    )
    plant.send(report_production={"order": "A/1", "completed_quantity": 1})
    plant.send(change_capacity={"stage": "bench", "first_date": day(0), "usable_seconds": 6})
    assert at_risk(plant) == {"A/1": day(1), "A/2": day(1)}


@pytest.mark.parametrize("change", [{"cancel_order": "A"}, {"close_day": day(0)}])
def test_a_rejected_line_is_quoted_again_when_room_appears(change):
    plant = Services(workshop(days=2))
    plant.deliver(*(event(place_order=order(name, 10, due)) for name, due in (("Z", 0), ("A", 1))))
    plant.send(report_production={"order": "Z", "completed_quantity": 10})
    plant.send(place_order=order("B", 10, 1))
    assert (plant["B"].state, plant["B"].awaits_room) == (Promise.STATE_REJECTED, True)
    plant.deliver(cause := event(**change))
    assert (plant["B"].state, plant["B"].event_id) == (Promise.STATE_CONFIRMED, cause.id)
    assert "quoted again" in plant.history[-1].reason


@pytest.mark.parametrize(("seconds", "state"), [(30, Promise.STATE_HELD), (90, Promise.STATE_REJECTED)])
def test_a_rejected_hold_is_quoted_again_only_as_a_hold_and_in_its_time(plant, seconds, state):
    plant.send(place_order=order("A", 10, 0))
    plant.send(place_order=order("B", 10, 0, max_delay=0, hold_seconds=60))
    plant.now += seconds
    plant.send(cancel_order="A")
    assert plant["B"].state == state


def test_a_part_lot_that_a_report_or_a_smaller_order_leaves_is_no_risk():
    setup = workshop(days=2)
    setup["plant"]["products"][0]["lot_size"] = 8
    for change in (
        {"report_production": {"order": "A", "completed_quantity": 7}},
        {"place_order": order("A", 13, 1, max_days=2)},
    ):
        plant = Services(setup)
        plant.send(place_order=order("A", 20, 1, max_days=2))
        plant.send(**change)
        plant.send(change_capacity={"stage": "bench", "first_date": day(3), "num_machines": 2})
        assert (at_risk(plant), [row.quantity for row in plant.book.production]) == ({}, [3, 10])
        plant.settle()


def test_a_book_of_release_1_is_checked_against_its_materials_when_it_next_changes():
    plant = Services(workshop(**timber(stock=6)))
    plant.send(place_order=order("A", 6, 0))
    plant.book.setup.materials[0].stock, plant.book.is_fully_checked = 0, False
    assert plant.inquire(line(4, 3)).earliest_date == day(3)
    plant.send(place_order=order("B", 4, 3))
    assert (at_risk(plant), dates(plant)["B"]) == ({"A": day(3)}, day(3))


@pytest.mark.parametrize(
    ("change", "path"),
    [
        ({}, "change"),
        ({"place_order": order("B", 0, 0)}, "place_order.lines[0].quantity"),
        ({"place_order": order("B", 1, 0, promised_date=day(0))}, "place_order.lines[0].promised_date"),
        ({"place_order": order("B", 1, 0, id="A")}, "place_order.lines[0].id"),
        ({"place_order": order("A", 5, 0, hold_seconds=5)}, "place_order.hold_seconds"),
        ({"place_order": order("B\0", 1, 0)}, "place_order.id"),
        ({"cancel_order": "B"}, "cancel_order"),
        ({"confirm_order": "A", "revision": 1}, "revision"),
        (
            {"report_production": {"order": "A", "completed_quantity": -1}},
            "report_production.completed_quantity",
        ),
        ({"close_day": day(9)}, "close_day"),
        (
            {"change_capacity": {"stage": "saw", "first_date": day(0), "num_machines": 0}},
            "change_capacity.stage",
        ),
        ({"set_product": {"id": "chair", "seconds_per_unit": {"saw": 1}}}, "set_product.seconds_per_unit"),
        ({"set_plant": workshop(day_seconds=5)}, "set_plant.plant.stages[0].usable_seconds"),
        ({"set_plant": workshop(day_start="6 am")}, "set_plant.day_start"),
        ({"disrupt_supplier": {"supplier": "mill"}}, "disrupt_supplier.supplier"),
    ],
)
def test_a_bad_event_is_refused_alone(plant, change, path):
    plant.send(place_order=order("A", 5, 0))
    outcome = plant.deliver(event(**change), event(place_order=order("C", 5, 0)))
    assert {idx: [fault.path for fault in error.faults] for idx, error in outcome.refusals.items()} == {
        0: [path]
    }
    assert dates(plant) == {"A": day(0), "C": day(0)}
