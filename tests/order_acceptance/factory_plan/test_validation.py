import contextlib

import pytest

from orderloom import InputError
from orderloom.factory.book_validation import validate
from orderloom.factory.defects import defects
from orderloom.order_acceptance.factory_plan.example import example
from orderloom.solving.validation import Scope
from orderloom.v1.factory_pb2 import Factory
from tests.order_acceptance.factory_plan import joinery
from tests.order_acceptance.factory_plan.joinery import at, change

LEGS = {"id": "R", "item": "leg", "quantity": 3}
RUNNING = LEGS | {"running_on": ["saw-1", "fitter"], "remaining_seconds": 60}
PIN = {"work_order": "W", "step": "glue", "resources": ["fitter"], "start": at(7, 11), "end": at(7, 13)}
PIN |= {"item": "table", "quantity": 2}
PERIOD = {"resource": "saw", "start": at(5, 8), "end": at(5, 9)}
KIT = {"items.+": {"id": "kit"}, "components.+": {"item": "kit", "component": "leg", "quantity": 1}}


def faults_of(problem):
    scope = Scope(problem)
    with contextlib.suppress(InputError):
        validate(problem, scope)
    return scope.faults


@pytest.mark.parametrize(
    ("edits", "path", "words"),
    [
        ({"end_date": "2026-01-01"}, "end_date", "before start_date"),
        ({"end_date": "2040-01-01"}, "end_date", "limit of 3,660"),
        ({"now": at(14, 0)}, "now", "between"),
        ({"now": "07:00"}, "now", "date and time"),
        ({"shipping_days": -1}, "shipping_days", "from 0"),
        ({"calendars.0.shifts": []}, "calendars[0].shifts", "at least one"),
        ({"calendars.0.shifts.0.end": "25:00"}, "calendars[0].shifts[0].end", "like 07:00"),
        ({"calendars.0.holidays": ["1027-01-01"]}, "calendars[0].holidays[0]", "100 years"),
        ({"resources.0.calendar": "day"}, "resources[0].calendar", "did you mean 'days'"),
        ({"resources.0.count": 5001}, "resources", "limit of 5,000"),
        ({"resources.0.speed": -1}, "resources[0].speed", "must be from"),
        ({"resources.+": {"id": "saw-2"}}, "resources[2].id", "also belongs to 'saw'"),
        ({"resources.1.groups": ["saw"]}, "resources[1].groups", "rename the group"),
        ({"downtimes.+": PERIOD | {"end": at(5, 8)}}, "downtimes[0].end", "after start"),
        ({"downtimes.+": PERIOD | {"resource": "saw-3"}}, "downtimes[0].resource", "no unit"),
        ({"extra_shifts.+": PERIOD, "resources.0.calendar": ""}, "extra_shifts[0].resource", "always open"),
        ({"changeovers.0.to_family": "oak"}, "changeovers[0].to_family", "no item of the family"),
        ({"setups.+": {"resource": "saw"}}, "setups[0].family", "no item of the family"),
        ({"items.+": {"id": "leg"}}, "items[3].id", "twice"),
        ({"items.0.stock": 2e9}, "items[0].stock", "1e+09"),
        ({"items.0.yield_rate": 95}, "items[0].yield_rate", "to 1"),
        ({"items.1.min_quantity": 5, "items.1.max_quantity": 7}, "items[1].max_quantity", "below 8"),
        ({"items.2.multiple": 2}, "items[2].multiple", "move it to an offer"),
        ({"items.2.prefers_buying": True}, "items[2].prefers_buying", "no effect"),
        (KIT | {"items.3.stock": 1}, "items[3].stock", "give it a step"),
        (KIT | {"offers.0.item": "kit"}, "offers[0].item", "give it a step"),
        ({"steps.0.needs": ["cuting"]}, "steps[0].needs", "did you mean 'cutting'"),
        ({"steps.0.needs": ["cutting", "saw-1", "saw"]}, "steps[0].needs", "too few units"),
        ({"steps.0.needs": ["saw"] * 7}, "steps[0].needs", "limit of 6"),
        ({"steps.0.batch_size": 5}, "steps[0].seconds_per_batch", "together"),
        ({"steps.0.wait_seconds": -1}, "steps[0].wait_seconds", "from 0"),
        ({"components.0.quantity": 0}, "components[0].quantity", "above 0"),
        ({"components.0.step": "cut"}, "components[0].step", "'table' has no step 'cut'"),
        ({"components.0.routing": "fast"}, "components[0].routing", "no routing 'fast'"),
        (
            {"components.+": {"item": "leg", "component": "table", "quantity": 1}},
            "components[2].component",
            "leg needs table needs leg",
        ),
        ({"components.1.component": "leg"}, "components[1].component", "leg needs leg"),
        ({"offers.0.max_quantity": 4}, "offers[0].max_quantity", "below 5"),
        ({"offers.0.supplier": ""}, "offers[0].supplier", "give a name"),
        ({"receipts.+": {"id": "PO", "item": "beam", "quantity": 1}}, "receipts[0].date", "a date"),
        ({"released_work_orders.+": LEGS | {"item": "beam"}}, "released_work_orders[0].item", "no steps"),
        (
            {"released_work_orders.+": LEGS | {"last_done_step": "x"}},
            "released_work_orders[0].last_done_step",
            "no step",
        ),
        (
            {"released_work_orders.+": LEGS | {"running_on": ["saw-1"]}},
            "released_work_orders[0].remaining_seconds",
            "missing",
        ),
        (
            {"released_work_orders.+": RUNNING | {"running_on": ["saw-1"]}},
            "released_work_orders[0].running_on",
            "each need",
        ),
        (
            {"released_work_orders.+": RUNNING | {"last_done_step": "cut"}},
            "released_work_orders[0].remaining_seconds",
            "all steps are done",
        ),
        (
            {"released_work_orders": [RUNNING, RUNNING | {"id": "S", "running_on": ["saw-2", "fitter"]}]},
            "released_work_orders[1].running_on",
            "one thing at a time",
        ),
    ],
)
def test_a_faulty_factory_is_refused_with_place_and_cure(edits, path, words):
    problem = joinery.problem()
    change(problem.factory, edits)
    (fault,) = faults_of(problem)
    assert fault.path == f"factory.{path}"
    assert words in fault.message


@pytest.mark.parametrize(
    ("edits", "path"),
    [
        ({"orders.0.product": "stool"}, "orders[0].product"),
        ({"orders.0.quantity": 0}, "orders[0].quantity"),
        ({"orders.0.requested_date": ""}, "orders[0].requested_date"),
        ({"orders.0.promised_date": "2200-01-01"}, "orders[0].promised_date"),
        ({"orders.0.max_delay": -1}, "orders[0].max_delay"),
        ({"pinned.+": PIN | {"item": ""}}, "pinned[0].work_order"),
        ({"pinned.+": PIN | {"step": "cut"}}, "pinned[0].step"),
        ({"pinned.+": PIN | {"resources": ["saw-1"]}}, "pinned[0].resources"),
        ({"pinned.+": PIN | {"quantity": 1.5}}, "pinned[0].quantity"),
        ({"pinned.+": PIN, "factory.now": at(7, 12)}, "pinned[0].start"),
        ({"pinned.+": PIN | {"end": at(14, 1)}}, "pinned[0].end"),
        ({"pinned": [PIN, PIN]}, "pinned[1].step"),
        ({"pinned": [PIN, PIN | {"step": "pack", "resources": [], "quantity": 3}]}, "pinned[1].quantity"),
        (
            {"pinned.+": PIN, "factory.released_work_orders.+": {"id": "W", "item": "table", "quantity": 3}},
            "pinned[0].quantity",
        ),
        ({"previous_operations.+": PIN | {"start": "soon"}}, "previous_operations[0].start"),
    ],
)
def test_faulty_orders_and_operations_are_refused(edits, path):
    assert [fault.path for fault in faults_of(change(joinery.problem(), edits))] == [path]


def test_faults_of_all_tables_come_at_once():
    edits = {
        "factory.start_date": "",
        "factory.steps.1.item": "stool",
        "orders.0.priority": -1,
        "pinned.+": {},
    }
    tables = {
        fault.path.removeprefix("factory.").split("[")[0]
        for fault in faults_of(change(joinery.problem(), edits))
    }
    assert tables == {"start_date", "steps", "orders", "pinned"}


@pytest.mark.parametrize(("depth", "num_faults"), [(30, 0), (31, 1), (5000, 1)])
def test_bills_may_be_thirty_levels_deep(depth, num_faults):
    problem = joinery.problem()
    problem.factory.items.extend(Factory.Item(id=str(level)) for level in range(depth + 1))
    for level in range(depth):
        problem.factory.components.add(item=str(level), component=str(level + 1), quantity=1)
    assert len(faults_of(problem)) == num_faults


@pytest.mark.parametrize(
    ("edits", "path", "words"),
    [
        ({"offers": []}, "items[2]", "neither made nor bought, so no order gets any beyond the 1 in stock"),
        (
            {
                "calendars.+": {"id": "nights", "shifts": [{"start": "16:00", "end": "08:00"}]},
                "resources.1.calendar": "nights",
            },
            "steps[0].needs",
            "cutting and fitter are never open together",
        ),
    ],
)
def test_a_gap_in_the_data_is_a_warning_and_no_error(edits, path, words):
    problem = joinery.problem()
    change(problem.factory, edits)
    (defect,) = defects(problem)
    assert not faults_of(problem)
    assert defect.path == f"factory_plan.factory.{path}"
    assert words in defect.message


def test_an_item_with_enough_stock_needs_no_source():
    assert not defects(change(joinery.problem(), {"factory.offers": [], "factory.items.2.stock": 2}))


@pytest.mark.parametrize("size", [1, 5, 6, 7, 20, 900])
@pytest.mark.parametrize("seed", range(4))
def test_examples_are_sound(size, seed):
    problem = example(size, seed)
    assert len(problem.orders) == size
    assert not faults_of(problem)
    assert not defects(problem)
