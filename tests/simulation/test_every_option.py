"""The example factory, with its kits, batches, alternatives and work under way, does just as it is told."""

import pytest

from orderloom.factory.examples import factory_with_orders
from orderloom.v1.events_pb2 import ErpEvent, OperationReport, Purchase, SalesOrder
from tests.pipeline import Services
from tests.plants import day


def send(plant, *changes):
    events = [ErpEvent(id=f"{plant.book.version}.{idx}", **change) for idx, change in enumerate(changes)]
    assert not plant.deliver(*events).refusals
    assert [each.reason for each in plant.book.promises if each.is_at_risk] == []


def buy(plant, date):
    due = [row for row in plant.supplies.purchases if row.order_by_date <= date]
    placed = [Purchase.FromString(row.SerializeToString()) for row in due]
    for number, row in enumerate(placed):
        row.id = f"{date}/{number}"
    send(plant, *({"set_purchase": row} for row in placed))
    arrived = [row.id for row in plant.book.setup.factory.receipts if row.date <= date]
    send(plant, *({"receive_purchase": {"purchase": name}} for name in arrived))


def work(plant, date):
    """Ends come before starts at one instant, except an operation's own."""
    rows = {
        (row.work_order, row.step): row for each in plant.schedule.dispatch_lists for row in each.operations
    }
    reports = [(row.start, 1, "start_operation", row) for row in rows.values()]
    reports += [(row.end, 2 * (row.end == row.start), "finish_operation", row) for row in rows.values()]
    for time, _, kind, row in sorted(reports, key=lambda report: report[:2]):
        if time[:10] == date or (kind == "finish_operation" and time <= f"{date}T24"):
            yield {
                kind: OperationReport(
                    work_order=row.work_order, step=row.step, time=time, resources=row.resources
                )
            }


@pytest.mark.parametrize("seed", [0, 1])
def test_a_factory_that_does_as_planned_ships_every_order_on_its_date(seed):
    factory, orders = factory_with_orders(12, seed)
    plant = Services(plan_work=0.01, promise_work=0.03)
    send(plant, {"set_plant": {"factory": factory, "frozen_seconds": 7200 * seed}})
    for number in range(60):
        for each in orders[2 * number : 2 * number + 2]:
            line = {
                "product": each.product,
                "quantity": int(each.quantity),
                "requested_date": each.requested_date,
            }
            send(plant, {"place_order": SalesOrder(id=each.id, lines=[line])})
        plant.settle()
        buy(plant, day(number))
        plant.settle()
        for report in work(plant, day(number)):
            send(plant, report)
        leaving = [
            each.line.id
            for each in plant.book.promises
            if each.line.promised_date == day(number + factory.shipping_days)
        ]
        send(
            plant,
            {"move_clock": f"{day(number)}T23:59:59"},
            *({"ship_line": {"order": name}} for name in leaving),
        )
        send(plant, {"close_day": day(number)})
        if all(each.state == each.STATE_COMPLETED for each in plant.book.promises):
            break
    assert [each.state for each in plant.book.promises] == [plant.book.promises[0].STATE_COMPLETED] * 12
