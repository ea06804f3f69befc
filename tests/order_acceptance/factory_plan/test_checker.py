import contextlib

import pytest
from hypothesis import given, settings

from orderloom.factory.book_validation import validate
from orderloom.factory.checker import check
from orderloom.solving.checking import Findings, UnreadablePlanError
from orderloom.solving.objective import Objective, by_name
from orderloom.solving.validation import Scope
from tests.order_acceptance.factory_plan import joinery
from tests.order_acceptance.factory_plan.brute_force import best_plan
from tests.order_acceptance.factory_plan.joinery import HOUR, at, change
from tests.order_acceptance.factory_plan.tiny_factories import tiny_problems

LEGS = {"id": "legs", "item": "leg", "quantity": 8}
RUNNING = LEGS | {"running_on": ["saw-1", "fitter"], "remaining_seconds": 2 * HOUR}
RUNS_NOW = {"operations.0.start": at(4, 0), "operations.0.end": at(4, 10)}
GLUE = {"work_order": "tables", "step": "glue", "resources": ["fitter"], "start": at(7, 11), "end": at(7, 13)}
PIN = GLUE | {"item": "table", "quantity": 2}
BEAMS = {"id": "B", "product": "beam", "quantity": 1, "requested_date": "2027-01-07"}
BEAMS_ACCEPTED = {"order": "B", "decision": "accepted", "promised_date": "2027-01-07"}
ACCEPTED_LATER = {"promises.0.decision": "accepted", "promises.0.promised_date": "2027-02-01"}
QUICK_GLUE = {"item": "table", "id": "glue", "needs": ["fitter"], "setup_seconds": 2 * HOUR}


def judge(problem_edits, plan_edits):
    problem, findings = change(joinery.problem(), problem_edits), Findings()
    validate(problem, scope := Scope(problem))
    assert not scope.faults
    measures = None
    with contextlib.suppress(UnreadablePlanError):
        measures = check(problem, change(joinery.plan(), plan_edits), findings)
    return {violation.rule for violation in findings.violations}, measures


@pytest.mark.parametrize(
    ("rule", "problem_edits", "plan_edits"),
    [
        ("unknown_id", {}, {"operations.+": GLUE | {"step": "polish"}}),
        ("unknown_id", {}, {"work_orders.0.routing": "by hand"}),
        ("unknown_id", {}, {"work_orders.+": {"id": "beams", "item": "beam", "quantity": 1}}),
        ("unknown_id", {}, {"purchases.0.item": "plank"}),
        ("unknown_id", {}, {"purchases.0.supplier": "nobody"}),
        ("one_promise", {}, {"promises.0": None}),
        ("one_row", {}, {"work_orders.+": LEGS}),
        ("one_operation", {}, {"operations.2": None}),
        ("one_operation", {}, {"operations.+": GLUE}),
        ("one_operation", {"factory.released_work_orders.+": LEGS | {"last_done_step": "cut"}}, {}),
        ("work_order", {}, {"operations.0.quantity": 4}),
        ("needs", {}, {"operations.0.resources": ["fitter", "saw-1"]}),
        ("needs", {}, {"operations.0.resources": ["saw", "fitter"]}),
        ("needs", {"factory.steps.0.needs": ["saw", "saw"]}, {"operations.0.resources": ["saw-1", "saw-1"]}),
        ("horizon", {}, {"operations.0.start": "Wednesday"}),
        (
            "horizon",
            {"orders.0.requested_date": "2027-02-01", "factory.steps.2.setup_seconds": 0},
            ACCEPTED_LATER | {"operations.2.start": at(14, 0), "operations.2.end": at(14, 1)},
        ),
        ("horizon", {}, {"promises.0.promised_date": "2027-01-14"}),
        ("horizon", {"factory.items.2.stock": 2}, {"purchases.0.date": "2027-01-14"}),
        ("duration", {}, {"operations.0.end": at(7, 9, 59)}),
        ("duration", {}, {"operations.2.end": at(7, 21)}),
        ("duration", {"factory.calendars.0.holidays": ["2027-01-06"]}, {}),
        (
            "duration",
            {"factory.downtimes.+": {"resource": "cutting", "start": at(6, 9), "end": at(6, 10)}},
            {},
        ),
        ("duration", {"factory.steps.2.batch_size": 1.5, "factory.steps.2.seconds_per_batch": 1}, {}),
        ("step_order", {}, {"operations.2.start": at(7, 18), "operations.2.end": at(7, 19)}),
        ("step_order", {"factory.released_work_orders.+": LEGS | {"ready_time": at(6, 9)}}, {}),
        (
            "overlap",
            {"factory.items.1.stock": 8},
            {"operations.1.start": at(7, 9), "operations.1.end": at(7, 11)},
        ),
        ("changeover", {}, {"operations.1.start": at(7, 10, 59), "operations.1.end": at(7, 12, 59)}),
        (
            "changeover",
            {
                "factory.changeovers.0.seconds": 0,
                "factory.setups.+": {"resource": "saw", "family": "table"},
                "factory.changeovers.+": {"resource": "saw", "seconds": 17 * HOUR},
            },
            {},
        ),
        ("lot_size", {"factory.items.1.max_quantity": 4}, {}),
        ("lot_size", {"factory.items.0.min_quantity": 3}, {}),
        ("lot_size", {"factory.items.0.multiple": 1.5}, {}),
        ("lot_size", {}, {"purchases.0.quantity": 4}),
        ("lead_time", {}, {"purchases.0.date": "2027-01-05"}),
        ("lead_time", {"factory.now": at(5, 0)}, {}),
        ("stock", {}, {"purchases.0.date": "2027-01-07"}),
        ("stock", {}, {"promises.0.promised_date": "2027-01-06"}),
        ("stock", {"factory.shipping_days": 1}, {}),
        ("stock", {"factory.items.1.yield_rate": 0.99}, {}),
        ("stock", {"factory.components.0.scrap_rate": 0.01}, {}),
        ("stock", {"factory.steps.2.wait_seconds": 4 * HOUR + 1}, {}),
        (
            "stock",
            {"orders.+": BEAMS | {"quantity": 2, "requested_date": "2027-01-05"}},
            {"promises.+": BEAMS_ACCEPTED | {"promised_date": "2027-01-05"}},
        ),
        ("decision", {}, {"promises.0.decision": "accepted"}),
        ("max_delay", {"orders.0.max_delay": 1}, {}),
        ("promise", {"orders.0.promised_date": "2027-01-08"}, {}),
        ("promise", {"orders.+": BEAMS | {"shipping_days": 4}}, {"promises.+": BEAMS_ACCEPTED}),
        (
            "ship_together",
            {"orders.0.sales_order": "S", "orders.+": BEAMS | {"sales_order": "S"}},
            {"promises.+": {"order": "B", "decision": "rejected"}},
        ),
        ("released", {"factory.released_work_orders.+": LEGS | {"quantity": 4}}, {}),
        ("released", {"factory.released_work_orders.+": LEGS | {"id": "more legs"}}, {}),
        ("running", {"factory.released_work_orders.+": RUNNING}, RUNS_NOW | {"operations.0.start": at(4, 8)}),
        (
            "running",
            {"factory.released_work_orders.+": RUNNING},
            RUNS_NOW | {"operations.0.resources": ["saw-2", "fitter"]},
        ),
        ("pinned", {"pinned.+": PIN | {"end": at(7, 14)}}, {}),
        ("pinned", {"pinned.+": PIN | {"quantity": 3}}, {}),
    ],
)
def test_each_broken_rule_is_named(rule, problem_edits, plan_edits):
    assert judge(problem_edits, plan_edits)[0] == {rule}


@pytest.mark.parametrize(
    ("problem_edits", "plan_edits"),
    [
        ({"pinned.+": PIN}, {}),
        ({}, {"operations.0.start": at(6, 0)}),
        ({}, {"operations.2.start": at(7, 23), "operations.2.end": at(7, 24)}),
        ({"factory.shipping_days": 3, "orders.0.shipping_days": 0}, {}),
        (
            {"orders.0.requested_date": "2027-02-01"},
            {"promises.0.decision": "accepted", "promises.0.promised_date": "2027-02-01"},
        ),
        (
            {"factory.receipts.+": {"id": "PO", "item": "beam", "quantity": 1, "date": "2026-12-01"}},
            {"purchases.0": None},
        ),
        ({"factory.items.2.stock": 0.8, "factory.components.1.quantity": 0.1}, {"purchases.0": None}),
        ({"factory.released_work_orders.+": LEGS, "factory.items.1.max_quantity": 4}, {}),
        (
            {
                "factory.released_work_orders.+": RUNNING,
                "factory.setups.+": {"resource": "fitter", "family": "table"},
            },
            RUNS_NOW | {"purchases.0": None},
        ),
        ({"factory.steps.+": QUICK_GLUE}, {"operations.2.start": at(7, 13), "operations.2.end": at(7, 14)}),
        (
            {"factory.extra_shifts.+": {"resource": "fitter", "start": at(7, 16), "end": at(7, 17)}},
            {
                "operations.1.start": at(7, 15),
                "operations.1.end": at(7, 17),
                "operations.2.start": at(7, 23),
                "operations.2.end": at(8, 0),
            },
        ),
    ],
)
def test_what_the_rules_allow_passes(problem_edits, plan_edits):
    assert judge(problem_edits, plan_edits)[0] == set()


def test_every_measure_has_its_value():
    rules, measures = judge({}, {})
    # Values: a beam 12, a leg 4, a table 17. Hours count from the start, of 240.
    beams = 12 * (1 * 240 + 5 * (240 - 48) - 2 * (240 - 82))
    legs, tables = 4 * 8 * (92 - 82), 17 * 2 * (96 - 92)
    assert not rules
    assert by_name(measures) == pytest.approx(
        {
            "rejected_orders": 0,
            "delayed_orders": 3,
            "total_delay": 6,
            "max_delay": 2,
            "makespan": 92 * HOUR,
            "setup_seconds": (2 + 1 + 1) * HOUR,
            "purchase_cost": 60,
            "average_stock": (beams + legs + tables) / 240,
            "safety_shortfall": 0,
            "second_choices": 0,
            "moved_operations": 0,
        }
    )


@pytest.mark.parametrize(
    ("name", "value", "problem_edits", "plan_edits"),
    [
        ("rejected_orders", 3, {}, {"promises.0.decision": "rejected", "promises.0.promised_date": ""}),
        ("total_delay", 0, {"orders.0.promised_date": "2027-01-07"}, {}),
        ("safety_shortfall", 4 * 2 + 1 * (240 - 56) / 24, {"factory.items.2.safety_stock": 5}, {}),
        (
            "average_stock",
            2 * 4 / 240,
            {f"factory.items.{idx}.unit_value": (idx == 0 and 1) or 0 for idx in range(3)},
            {},
        ),
        (
            "purchase_cost",
            50,
            {"factory.offers.+": {"item": "beam", "supplier": "sawmill", "unit_price": 10}},
            {},
        ),
        (
            "purchase_cost",
            60,
            {"factory.offers.+": {"item": "beam", "supplier": "sawmill", "lead_days": 3}},
            {},
        ),
        ("second_choices", 1, {"factory.steps.+": {"item": "beam", "id": "fell"}}, {}),
        (
            "second_choices",
            1,
            {"factory.offers.+": {"item": "leg", "supplier": "x"}, "factory.items.1.prefers_buying": True},
            {},
        ),
        ("setup_seconds", 6 * HOUR, {"factory.steps.+": QUICK_GLUE}, {}),
        ("moved_operations", 0, {"previous_operations.+": PIN | {"end": at(7, 14)}}, {}),
        ("moved_operations", 1, {"previous_operations.+": PIN | {"start": at(7, 10)}}, {}),
        ("moved_operations", 1, {"previous_operations.+": PIN | {"item": "stool", "step": "gone"}}, {}),
    ],
)
def test_options_change_their_measures(name, value, problem_edits, plan_edits):
    rules, measures = judge(problem_edits, plan_edits)
    assert not rules
    assert getattr(measures, name) == pytest.approx(value)


@given(tiny_problems())
@settings(max_examples=settings().max_examples // 2)
def test_the_checker_passes_and_measures_what_brute_force_finds(problem):
    validate(problem.factory_plan, scope := Scope(problem.factory_plan))
    assert not scope.faults
    if best := best_plan(problem):
        measures = check(problem.factory_plan, best[1], findings := Findings())
        assert not findings.violations
        assert Objective.of(problem.factory_plan, []).values(measures) == pytest.approx(best[0])
