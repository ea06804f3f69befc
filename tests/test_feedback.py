"""The pipeline's handlers together, on a line."""

import copy
from collections import Counter

import pytest

from tests.pipeline import Services
from tests.plants import day, event, line, order, timber, workshop
from tests.promises import assert_promises_are_backed


def bought(plant):
    return [(each.supplier, each.quantity, each.date) for each in plant.supplies.purchases]


def purchase(date, **fields):
    return {"id": "P", "material": "timber", "supplier": "mill", "quantity": 6, "date": day(date)} | fields


def test_an_order_becomes_a_plan_a_purchase_and_a_schedule():
    plant = Services(workshop(**timber(stock=4, lead_days=1)), schedule_days=3)
    plant.send(place_order=order("A", 10, 2))
    plant.settle()
    assert [(row.date, row.quantity) for row in plant.plan.plan.production] == [(day(2), 10)]
    assert [(supplier, units) for supplier, units, _ in bought(plant)] == [("mill", 6)]
    assert plant.supplies.portfolio.measures.expected_cost == 12
    assert [each.plan.measures.makespan for each in plant.schedule.days] == [0, 0, 10]
    assert plant.book.production == plant.plan.plan.production


def test_the_plan_follows_the_plants_objective():
    plant = Services(workshop(plan_objective=[{"peak_units": 1}]))
    plant.deliver(*(event(place_order=order(name, 3, 3)) for name in "ABC"))
    plant.settle()
    assert sorted(row.date for row in plant.plan.plan.production) == [day(1), day(2), day(3)]


def two_stages_in_a_short_day(**setup):
    """Both stages have time for 100 units, but the second must wait for the first lot."""
    setup = workshop(usable_seconds=100, day_seconds=100, **setup)
    setup["plant"]["stages"].append({"id": "paint", "num_machines": 1, "usable_seconds": 100})
    setup["plant"]["products"] = [
        {"id": "stool", "seconds_per_unit": {"bench": 1, "paint": 1}, "lot_size": 10}
    ]
    return setup


@pytest.mark.parametrize("batch_size", [1, 12])
def test_a_date_is_given_only_for_a_day_whose_lots_can_be_timed(batch_size):
    plant = Services(two_stages_in_a_short_day())
    for first in range(0, 12, batch_size):
        plant.deliver(
            *(event(place_order=order(f"SO-{number}", 10, 0)) for number in range(first, first + batch_size))
        )
    plant.settle()
    assert Counter(each.line.promised_date for each in plant.book.promises) == {day(0): 9, day(1): 3}
    assert (plant.schedule.days[0].plan.measures.makespan, plant.schedule.days[0].overrun_seconds) == (100, 0)
    assert any("cannot be timed" in each.reason for each in plant.book.promises)
    assert not any(each.is_at_risk for each in plant.history)
    inquiry = plant.inquire(line(80, 1))
    assert (inquiry.earliest_date, inquiry.lines[0].available_quantity) == (day(2), 60)


def test_a_large_order_is_split_into_days_that_can_be_timed():
    plant = Services(two_stages_in_a_short_day())
    plant.send(place_order=order("A", 260, 0, max_days=3))
    assert [row.quantity for row in plant.book.production] == [80, 90, 90]


@pytest.mark.parametrize(("rounds", "early_orders"), [(0, None), (4, 1)])
def test_an_improved_plan_that_cannot_be_timed_is_planned_again_with_less_room(rounds, early_orders):
    plant = Services(
        two_stages_in_a_short_day(plan_objective=[{"early_orders": 1}]), max_feedback_rounds=rounds
    )
    for number in range(10):
        plant.send(place_order=order(f"SO-{number}", 10, 2))
    plant.settle()
    assert sum(row.quantity for row in plant.plan.plan.production if row.date == day(2)) == 90
    assert {cut.first_date for cut in plant.plan.book.capacity_cuts} == {day(2)}
    assert plant.plan.book.feedback_rounds == min(rounds, 1)
    assert (plant.plan.summary.levels[0].value if plant.plan.summary.levels else None) == early_orders
    assert_promises_are_backed(plant.book)


def test_material_that_cannot_arrive_moves_an_order_within_its_promise():
    plant = Services(workshop(**timber(stock=10, lead_days=2), plan_objective=[{"moved_orders": 1}]))
    plant.deliver(*(event(place_order=order(name, 10, 3)) for name in "ABC"))
    plant.settle()
    assert not any(promise.is_at_risk for promise in plant.book.promises)
    assert sorted(row.date for row in plant.book.production)[1:] == [day(2), day(3)]


def test_a_late_delivery_puts_its_order_at_risk_until_it_is_expedited():
    plant = Services(workshop(**timber(stock=0, lead_days=4)))
    plant.deliver(event(set_purchase=purchase(1)), event(place_order=order("A", 6, 1)))
    plant.settle()
    assert (plant["A"].is_at_risk, bought(plant)) == (False, [])

    plant.send(set_purchase=purchase(3))
    plant.settle()
    assert plant["A"].expected_date == day(3)
    assert f"6 units of timber by {day(1)}" in plant["A"].reason

    plant.send(set_purchase=purchase(1))
    plant.settle()
    assert not plant["A"].is_at_risk


def test_an_improved_plan_is_adopted_while_orders_keep_coming():
    plant = Services(workshop(plan_objective=[{"peak_units": 1}]))
    plant.deliver(*(event(place_order=order(name, 3, 3)) for name in "ABC"))
    elsewhere = copy.deepcopy(plant)
    elsewhere.settle()
    plant.send(place_order=order("D", 3, 4))
    plant.deliver(elsewhere.plan)
    assert sorted(row.date for row in plant.book.production) == [day(1), day(2), day(3), day(4)]


def test_a_plan_that_starts_a_line_before_its_material_is_not_adopted():
    plant = Services(workshop(**timber(stock=0, lead_days=2)))
    plant.send(place_order=order("A", 6, 3))
    plant.settle()
    plant.plan.plan.production[0].date = day(1)
    assert plant.deliver(plant.plan).state is None


def test_a_disruption_resources_what_is_open_and_leaves_placed_purchases_alone():
    setup = workshop(days=8, **timber(stock=0, lead_days=1))
    setup["materials"][0]["holding_cost"] = 1
    setup["suppliers"].append({"id": "yard", "unit_prices": {"timber": 3}, "lead_days": 3})
    plant = Services(setup)
    plant.deliver(
        event(set_purchase=purchase(1)),
        event(place_order=order("A", 6, 1)),
        event(place_order=order("B", 4, 4)),
    )
    plant.settle()
    assert bought(plant) == [("mill", 4, day(4))]

    plant.send(disrupt_supplier={"supplier": "mill", "last_date": day(5)})
    plant.settle()
    assert {supplier for supplier, _, _ in bought(plant)} == {"yard"}
    assert [(each.supplier, each.date) for each in plant.book.purchases] == [("mill", day(1))]
    assert (plant["A"].expected_date, plant["B"].is_at_risk) == (day(3), False)
    assert f"mill delivers nothing before {day(6)}" in plant["A"].reason


def test_a_date_counts_the_suppliers_capacity_and_what_exceeds_it_is_shown():
    setup = workshop(**timber(stock=4, lead_days=0, capacity=8))
    setup["materials"][0]["holding_cost"] = 1
    plant = Services(setup)
    for name, due in (("A", 1), ("B", 3), ("C", 4)):
        plant.send(place_order=order(name, 6, due))
    assert "mill has a capacity of 8" in plant["C"].reason
    assert plant["C"].state == plant["C"].STATE_REJECTED
    plant.send(count_stock={"material": "timber", "quantity": 0})
    plant.settle()
    assert bought(plant) == [("mill", 6, day(1)), ("", 4, day(3))]
    assert (plant["A"].is_at_risk, plant["B"].is_at_risk, plant["B"].expected_date) == (False, True, "")


def test_purchases_stay_within_capacities_when_the_best_deliveries_would_not():
    setup = workshop(**timber(stock=0, lead_days=1, capacity=3))
    setup["materials"][0]["cost_per_delivery"] = 50
    setup["suppliers"].append({"id": "yard", "unit_prices": {"timber": 3}, "lead_days": 2})
    plant = Services(setup)
    plant.deliver(event(place_order=order("A", 3, 1)), event(place_order=order("B", 3, 3)))
    plant.settle()
    assert bought(plant) == [("mill", 3, day(1)), ("yard", 3, day(3))]
    assert [each.order_by_date for each in plant.supplies.purchases] == [day(0), day(1)]


@pytest.mark.parametrize(("units_each", "days"), [(300_000, 5), (2_000_000_000, 5), (1, 1096)])
def test_what_the_book_accepts_is_bought(units_each, days):
    setup = workshop(days=days, **timber(stock=0, lead_days=0))
    setup["materials"][0]["units_per_product"]["stool"] = units_each
    plant = Services(setup)
    plant.deliver(event(place_order=order("A", 7, 1)), event(place_order=order("B", 2, days - 1)))
    plant.settle()
    assert sum(units for supplier, units, _ in bought(plant) if supplier) == 9 * units_each
    assert sum(units for _, units, date in bought(plant) if date <= day(1)) >= 7 * units_each


def test_lots_have_times_of_day_and_started_ones_stay_when_work_is_reported_and_orders_come():
    def times():
        plant.settle()
        return {lot.id: (lot.start_time, lot.end_time) for lot in plant.schedule.days[0].lots}

    plant = Services(two_stages_in_a_short_day(day_start="06:30"))
    plant.deliver(*(event(place_order=order(name, 10, 0)) for name in "ABCD"))
    before = times()
    first, second, *others = sorted(before, key=before.get)
    assert before[first] == (f"{day(0)}T06:30:00", f"{day(0)}T06:30:20")
    plant.send(report_production={"order": first[0], "completed_quantity": 10})
    plant.send(report_production={"order": second[0], "completed_quantity": 4})
    assert times() == {name: before[name] for name in (second, *others)}

    plant.send(place_order=order("E", 10, 0))
    after = times()
    started = [lot for lot in plant.schedule.days[0].lots if lot.is_started]
    assert [lot.quantity for lot in started if lot.id == second] == [6]
    assert all(after[lot.id] == before[lot.id] for lot in started)
    assert after["E#1"][0] > f"{day(0)}T06:30:20"


def test_a_day_that_loses_work_keeps_its_timing_if_a_new_one_would_be_too_long():
    """The quick timing takes 16 s for all four, and 18 s without B."""
    seconds = {"A": (9, 7), "B": (1, 3), "C": (4, 8), "D": (4, 3)}
    setup = workshop(num_machines=2, usable_seconds=16, day_seconds=16)
    setup["plant"]["stages"].append({"id": "paint", "num_machines": 2, "usable_seconds": 16})
    setup["plant"]["products"] = [
        {"id": name, "seconds_per_unit": {"bench": bench, "paint": paint}}
        for name, (bench, paint) in seconds.items()
    ]
    plant = Services(setup)
    for name in seconds:
        plant.send(place_order=order(name, 1, 0, product=name))
    plant.send(cancel_order="B")
    plant.send(change_capacity={"stage": "bench", "first_date": day(3), "num_machines": 1})
    assert [each.date for each in plant.book.timings] == [day(0)]
    plant.settle()
    assert {(each.line.promised_date, each.is_at_risk) for each in plant.history} == {(day(0), False)}
    assert plant.schedule.days[0].plan.measures.makespan == 16


def test_risk_aversion_and_supplier_terms_decide_whom_we_buy_from():
    def supplier_chosen(risk_aversion, **terms):
        setup = workshop(**timber(stock=0, lead_days=0, **terms), risk_aversion=risk_aversion)
        setup["suppliers"].append({"id": "yard", "unit_prices": {"timber": 3}})
        plant = Services(setup)
        plant.send(place_order=order("A", 6, 1))
        plant.settle()
        return bought(plant)[0][0]

    assert supplier_chosen(0, disruption_probability=0.1) == "mill"
    assert supplier_chosen(1, disruption_probability=0.1) == "yard"
    assert supplier_chosen(0, defect_rate=0.9) == "yard"
    assert supplier_chosen(0, ordering_cost=50) == "yard"


def test_material_terms_shape_the_deliveries():
    def deliveries(**terms):
        setup = workshop(**timber(stock=0, lead_days=0))
        setup["materials"][0] |= {"holding_cost": 1} | terms
        plant = Services(setup)
        plant.deliver(event(place_order=order("A", 3, 1)), event(place_order=order("B", 3, 3)))
        plant.settle()
        return [(units, date) for _, units, date in bought(plant)]

    assert deliveries() == [(3, day(1)), (3, day(3))]
    assert deliveries(cost_per_delivery=50) == [(6, day(1))]
    assert deliveries(min_quantity=8) == [(8, day(1))]
    assert deliveries(safety_lead_days=1) == [(3, day(0)), (3, day(2))]


def test_the_clock_of_a_line_starts_its_lots_and_closes_its_days():
    plant = Services(two_stages_in_a_short_day(day_start="06:30"))
    plant.deliver(*(event(place_order=order(name, 10, 0)) for name in "ABC"))
    plant.send(move_clock=f"{day(0)}T06:30:15")
    plant.settle()
    assert sum(lot.is_started for lot in plant.schedule.days[0].lots) == 2
    plant.send(move_clock=f"{day(0)}T06:31:30")
    assert plant.inquire(line(10, 0)).earliest_date == day(1)
    assert not any(each.is_at_risk for each in plant.history)
    plant.send(move_clock=f"{day(1)}T06:00:00")
    assert (plant.book.setup.plant.calendar.start_date, plant.book.clock_seconds) == (day(1), 0)
