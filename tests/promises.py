"""The order book's guarantee, verified with none of orderloom's code."""

import datetime
import itertools
import math
from collections import Counter, defaultdict

from orderloom.v1.pipeline_pb2 import Promise


def assert_promises_are_backed(book):
    """Every open promise is kept by the book's production or marked at risk, and no day is oversold."""
    (_assert_factory_keeps if book.setup.HasField("factory") else _assert_line_keeps)(book)


def _assert_factory_keeps(book):
    """For factories with one way to do each step, and no kits, yields or shipping days."""
    factory, plan = book.setup.factory, book.factory_plan
    now = factory.now or f"{factory.start_date}T00:00:00"
    moves = [(now, 0, item.id, item.stock) for item in factory.items]
    moves += [
        (max(now, f"{each.date}T00:00:00"), 1, each.item, each.quantity)
        for each in (*factory.receipts, *plan.purchases)
    ]
    running = {
        each.id
        for each in factory.released_work_orders
        if each.HasField("remaining_seconds") or each.last_done_step
    }
    operations = defaultdict(list)
    for row in plan.operations:
        operations[row.work_order].append(row)
    for work_order in plan.work_orders:
        own = sorted(operations[work_order.id], key=lambda row: row.start)
        assert all(now <= first.end <= second.start for first, second in itertools.pairwise(own))
        moves.append((own[-1].end if own else now, 0, work_order.item, work_order.quantity))
        for row in factory.components:
            if row.item == work_order.item and work_order.id not in running:
                moves.append((own[0].start, 2, row.component, -row.quantity * work_order.quantity))
    for promise in book.promises:
        line, deadline = (
            promise.line,
            promise.expected_date if promise.is_at_risk else promise.line.promised_date,
        )
        assert not promise.is_at_risk or promise.reason
        if deadline and promise.state in (Promise.STATE_HELD, Promise.STATE_CONFIRMED):
            assert deadline >= now[:10]
            midnight = datetime.date.fromisoformat(deadline) + datetime.timedelta(1)
            moves.append((f"{midnight}T00:00:00", 0.5, line.product, line.completed_quantity - line.quantity))
    stock = Counter()
    for _, _, item, units in sorted(moves):
        stock[item] += units
        assert stock[item] >= -1e-6
    for unit in {unit for row in plan.operations for unit in row.resources}:
        own = sorted((row.start, row.end) for row in plan.operations if unit in row.resources)
        assert all(now <= first[0] and first[1] <= second[0] for first, second in itertools.pairwise(own))


def _assert_line_keeps(book):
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
            own = rows.pop(line.id, [])
            earliest = max(plant.calendar.start_date, line.ready_date, material_dates.get(line.id, ""))
            assert sum(row.quantity for row in own) == max(0, math.ceil(_left_to_make(book, line)))
            assert len(own) <= (line.max_days or len(own))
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


def _left_to_make(book, line):
    done = (line.decimal_completed_quantity or line.completed_quantity) + book.reserved_stock.get(line.id, 0)
    return round((line.decimal_quantity or line.quantity) - done, 6)


def _assert_materials_are_there(book):
    """Until a supplier can deliver, the plan lives on stock and open purchases."""
    today = datetime.date.fromisoformat(book.setup.plant.calendar.start_date)
    product = {promise.line.id: promise.line.product for promise in book.promises}
    made = Counter()
    for row in book.production:
        made[row.date, product[row.order]] += row.quantity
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
        rates = material.units_per_product
        assert sum(n * rates.get(name, 0) for (day, name), n in made.items() if day <= date) <= supply
