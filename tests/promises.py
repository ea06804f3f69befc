"""The order book's guarantee, verified with none of orderloom's code."""

import datetime
import itertools
import math
from collections import Counter, defaultdict

from orderloom.v1.pipeline_pb2 import Promise


def assert_promises_are_backed(book):
    """Every open promise is kept by the book's production or marked at risk, and no day is oversold."""
    plant, rows, used = book.setup.plant, defaultdict(list), Counter()
    for row in book.production:
        rows[row.order].append(row)
    seconds = {product.id: product.seconds_per_unit for product in plant.products}
    material_dates = {each.order: each.date for each in book.material_dates}

    for promise in book.promises:
        line = promise.line
        deadline = promise.expected_date if promise.is_at_risk else line.promised_date
        if promise.is_at_risk:
            assert promise.reason
            assert not deadline or deadline > line.promised_date
        elif promise.state in (Promise.STATE_HELD, Promise.STATE_CONFIRMED):
            assert deadline
        else:
            continue
        if deadline:
            own = rows.pop(line.id)
            earliest = max(plant.calendar.start_date, line.ready_date, material_dates.get(line.id, ""))
            assert sum(row.quantity for row in own) == line.quantity - line.completed_quantity
            assert len(own) <= max(1, line.max_days)
            for row in own:
                assert earliest <= row.date <= deadline
                used.update(
                    {(stage, row.date): n * row.quantity for stage, n in seconds[line.product].items()}
                )
    assert not rows
    _assert_materials_are_there(book)

    stages = {stage.id: stage for stage in plant.stages}
    for (name, date), work in used.items():
        machines, usable = stages[name].num_machines, stages[name].usable_seconds
        for change in book.capacity_changes:
            if change.stage == name and change.first_date <= date <= (change.last_date or change.first_date):
                machines = change.num_machines if change.HasField("num_machines") else machines
                usable = change.usable_seconds if change.HasField("usable_seconds") else usable
        if date == plant.calendar.start_date:
            made = sum(units * seconds[product].get(name, 0) for product, units in book.made_today.items())
            work += made // max(1, machines) * machines
        assert work <= machines * usable


def _assert_materials_are_there(book):
    """Until a supplier can deliver, the plan lives on stock and open purchases."""
    today = datetime.date.fromisoformat(book.setup.plant.calendar.start_date)
    product = {promise.line.id: promise.line.product for promise in book.promises}
    outages = {each.supplier: each.last_date for each in book.disruptions}
    for material, date in itertools.product(book.setup.materials, {row.date for row in book.production}):
        supply = material.stock + sum(
            each.quantity
            for each in book.purchases
            if each.material == material.id and not each.is_received
            if each.date <= date > outages.get(each.supplier, "")
        )
        for seller in book.setup.suppliers:
            is_in_time = (
                str(today + datetime.timedelta(seller.lead_days)) <= date > outages.get(seller.id, "")
            )
            if is_in_time and material.id in seller.unit_prices:
                supply += seller.capacity if seller.HasField("capacity") else math.inf
        rows = (row for row in book.production if row.date <= date)
        assert (
            sum(row.quantity * material.units_per_product.get(product[row.order], 0) for row in rows)
            <= supply
        )
