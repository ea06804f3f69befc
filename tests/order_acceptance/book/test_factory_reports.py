"""A report from a large factory is checked, and if need be repaired, without reading the whole plan."""

import copy

import pytest
from hypothesis import event as tally
from hypothesis import given, settings
from hypothesis import strategies as st

from orderloom.factory.engine.standing import StandingPlan
from orderloom.factory.revision_checker import RevisionChecker
from orderloom.live.factory_book import add_seconds, now_of
from orderloom.order_acceptance.book.tables import OPERATIONS, TABLES
from orderloom.order_acceptance.factory.in_force import PlanInForce
from orderloom.order_acceptance.factory.planner import FactoryPlanner
from orderloom.runtime.changes import Change, replay
from orderloom.v1.events_pb2 import ErpEvent
from orderloom.v1.factory_pb2 import Factory
from orderloom.v1.pipeline_pb2 import OrderBook
from tests.floor_reports import reports_until
from tests.order_acceptance.book.test_large_factories import (
    dates,
    every_plan_is_large,  # noqa: F401
    random_event,
    resident,
    starts,
)
from tests.order_acceptance.factory_plan.odd_factories import OddFactory
from tests.pipeline import Services, rows_of
from tests.plants import at, day, event, joinery, line, order
from tests.promises import assert_promises_are_backed


@pytest.fixture
def whole_readings(monkeypatch):
    """Gets an entry each time that a whole plan is checked or compiled."""
    readings = []

    def count(owner, name):
        method = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *given: readings.append(owner) or method(*given))

    count(FactoryPlanner, "check")
    count(FactoryPlanner, "_recovery")
    count(RevisionChecker, "__init__")
    count(StandingPlan, "__init__")
    return readings


def busy_joinery(**terms):
    """Its first day is full."""
    plant = Services(joinery(**terms))
    for name, quantity in ("C", 3), ("B", 2), ("A", 5):
        plant.send(place_order=order(name, quantity, 0))
    plant.inquire(line(1, 3))
    return plant


def test_a_day_of_reports_with_orders_between_them_never_reads_the_whole_plan(whole_readings):
    plant = busy_joinery()
    whole_readings.clear()
    for number, report in enumerate(reports_until(plant.book, at(0, 19))):
        report.id = f"report-{number}"
        assert not plant.deliver(report).refusals
        assert plant.inquire(line(1, 3)).earliest_date == day(3)
        plant.send(place_order=order(f"SO-{number}", 1, 3))
    plant.send(ship_line={"order": "A", "quantity": 2})
    plant.send(ship_line={"order": "B"})
    plant.send(count_stock={"material": "timber", "quantity": 50})
    assert (number, whole_readings) == (5, [])
    assert_promises_are_backed(plant.book)


def test_the_time_that_has_passed_is_offered_to_no_order():
    plant = Services(joinery())
    plant.send(place_order=order("A", 1, 3))
    assert plant.inquire(line(4, 0)).earliest_date == day(0)
    plant.send(move_clock=at(0, 15))
    assert plant.inquire(line(4, 0)).earliest_date == day(1)
    assert plant.inquire(line(3, 0)).earliest_date == day(0)


def test_stock_that_is_found_serves_the_next_order():
    plant = Services(joinery(timber=0, lead_days=6))
    assert plant.inquire(line(3, 1)).earliest_date == day(6)
    plant.send(count_stock={"material": "timber", "quantity": 3})
    assert plant.inquire(line(3, 1)).earliest_date == day(1)


def test_goods_that_nobody_sells_can_be_used_once_they_are_there():
    plant = Services(joinery(timber=0, offers=[]))
    assert not plant.inquire(line(3, 1)).earliest_date
    plant.send(count_stock={"material": "timber", "quantity": 3})
    assert plant.inquire(line(3, 1)).earliest_date == day(1)


def test_a_resource_that_was_down_for_good_is_used_once_it_is_mended():
    down = {"resource": "bench", "start": at(0, 0), "end": at(300, 0)}
    plant = Services(joinery(downtimes=[down]))
    assert not plant.inquire(line(3, 1)).earliest_date
    plant.send(remove_downtime=down)
    assert plant.inquire(line(3, 1)).earliest_date == day(1)


def test_a_search_that_moves_little_is_stored_and_followed_by_its_rows(whole_readings):
    plant = Services(joinery())
    for number in range(8):
        plant.send(place_order=order(f"SO-{number}", 10, number))
    plant.inquire(line(1, 9))
    whole_readings.clear()
    change = plant.deliver(
        event(set_downtime={"resource": "bench", "start": at(7, 17), "end": at(7, 18)})
    ).change
    assert len(change.rows[OPERATIONS]) == 1
    assert plant.inquire(line(1, 9)).earliest_date == day(9)
    assert FactoryPlanner in whole_readings
    assert RevisionChecker not in whole_readings


@pytest.mark.parametrize("frozen_seconds", [0, 86_400])
def test_work_that_takes_longer_puts_off_only_what_is_in_its_way(whole_readings, frozen_seconds):
    plant = Services(joinery(setup={"frozen_seconds": frozen_seconds}))
    for name, quantity, due in ("A", 4, 1), ("B", 3, 1), ("C", 5, 3):
        plant.send(place_order=order(name, quantity, due))
    early, late = sorted(plant.book.factory_plan.operations, key=lambda row: row.start)[:2]
    plant.send(start_operation={"work_order": late.work_order, "time": at(0, 8)})
    whole_readings.clear()
    plant.send(progress_operation={"work_order": late.work_order, "remaining_seconds": 14 * 3600})
    assert starts(plant) == {late.quantity: at(0, 8), early.quantity: at(1, 12), 5: at(3, 13)}
    assert whole_readings == []
    assert_promises_are_backed(plant.book)


def test_a_delay_that_no_promise_has_room_for_puts_one_at_risk():
    plant = busy_joinery()
    plant.send(move_clock=at(0, 9))
    assert sum(each.is_at_risk for each in plant.book.promises) == 1
    assert set(dates(plant).values()) == {day(0)}


def test_a_rescue_soon_after_another_waits_and_is_not_forgotten():
    plant = busy_joinery()
    plant.send(move_clock=at(0, 9))
    plant.send(count_stock={"material": "timber", "quantity": 50})
    safe = next(each.line.id for each in plant.book.promises if not each.is_at_risk)
    wake_at = plant.deliver(event(cancel_order=safe)).wake_at
    assert any(each.is_at_risk for each in plant.book.promises)
    assert plant.now < wake_at < plant.now + 1
    plant.now = wake_at
    assert plant.deliver().wake_at is None
    assert not any(each.is_at_risk for each in plant.book.promises)


def random_report(odd, book):
    """Mostly the next one as planned, and else some news from the floor."""
    random, factory = odd.random, book.setup.factory
    now, names = now_of(factory), [each.id for each in book.factory_plan.work_orders] or ["none"]
    soon = add_seconds(now, random.choice((0, 60, 1800, 20_000)))
    if random.random() < 0.5 and (planned := reports_until(book, add_seconds(now, 9 * 86_400))):
        return planned[0]
    report = {"work_order": random.choice(names), "time": soon}
    bought = {"material": odd.pick(odd.items), "decimal_quantity": odd.pick((0.5, 4, 30))}
    period = {"resource": odd.pick([each.id for each in factory.resources]), "start": soon}
    down = random.choice(factory.downtimes or [Factory.Period()])
    events = {
        "move_clock": soon,
        "start_operation": report,
        "finish_operation": report,
        "progress_operation": report | {"remaining_seconds": random.choice((0, 900, 40_000))},
        "scrap_operation": report | {"scrapped_quantity": 0.5},
        "release_work_order": {"id": report["work_order"]},
        "cancel_work_order": report["work_order"],
        "pin_work_order": report["work_order"],
        "count_stock": bought,
        "set_purchase": bought | {"id": "P", "date": add_seconds(now, random.randrange(9) * 86_400)[:10]},
        "receive_purchase": {"purchase": "P", "quantity": random.choice((0, 0.25))},
        "set_downtime": period | {"end": add_seconds(soon, random.choice((600, 30_000)))},
        "set_extra_shift": period | {"end": add_seconds(soon, 20_000)},
        "remove_downtime": {"resource": down.resource, "start": down.start},
        "ship_line": {"order": random.choice([each.line.id for each in book.promises] or ["none"])},
    }
    name = random.choice(list(events))
    return ErpEvent(id=name, **{name: events[name]})


@settings(max_examples=settings().max_examples // 4)
@given(st.randoms(use_true_random=True))
def test_the_check_of_a_report_agrees_with_the_whole_check(random):
    odd, stored, holds = OddFactory(random), OrderBook(), PlanInForce.holds
    factory = odd.problem().factory_plan.factory
    if random.random() < 0.5:
        factory.changeovers.add(resource="all", seconds=900)
    setup = {"factory": factory, "frozen_seconds": odd.pick((0, 0, 40_000))}
    replicas = [resident(OrderBook()), resident(OrderBook())]

    def compared(in_force, **terms):
        verdict = holds(in_force, **terms)
        tally(f"holds: {verdict}")
        assert verdict in (None, not replicas[0].planner.check())
        return verdict

    def handle(batch):
        if change := replicas[0].handle(batch).change:
            replay(stored, [Change.from_bytes(change.to_bytes(), OrderBook, TABLES)], TABLES)
            replicas[1].follow(Change.from_bytes(change.to_bytes(), OrderBook, TABLES))
        assert resident(copy.deepcopy(stored)).check() == []

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(PlanInForce, "holds", compared)
        handle([ErpEvent(id="plant", set_plant=setup), *(random_event(odd, number) for number in range(6))])
        for number in range(25):
            if random.random() < 0.2:
                replicas.reverse()
            reports = [random_report(odd, stored) for _ in range(odd.pick((1, 1, 2)))]
            handle(reports if random.random() < 0.75 else [random_event(odd, number)])
    assert rows_of(stored) == rows_of(replicas[0].whole()) == rows_of(replicas[1].whole())
