import pytest

from orderloom.plant.examples import order_book
from orderloom.v1.problem_pb2 import Problem
from orderloom.v1.quote_pb2 import QuotePlan
from orderloom.v1.solving_pb2 import STATUS_INFEASIBLE, STATUS_OPTIMAL
from tests.plant.tiny_books import day, made, order, plant, rows
from tests.support import fault_paths, problem_of, result_of, solve, values

REJECTED = ""


def quote(orders, factory=None, **more):
    result = solve(problem_of(quote={"plant": factory or plant(), "orders": orders} | more))
    assert result.summary.status == STATUS_OPTIMAL
    return result.quote


def dates(plan):
    return [promise.promised_date for promise in plan.promises]


class TestWhereTheIntervalTestErrs:
    """Cases in which Sawik's capacity rows (5.2) and (5.14) give the wrong answer."""

    def test_three_whole_orders_do_not_fit_two_days(self):
        plan = quote([order(name, 6, 2) for name in "ABC"])
        assert sorted(dates(plan)) == [day(2), day(2), day(3)]

    def test_two_stages_can_each_have_room_on_a_different_day(self):
        routes = {"pressed": {"press": 1}, "baked": {"oven": 1}, "part": {"press": 1, "oven": 1}}
        orders = [
            order("A", 10, 1, product="pressed"),
            order("B", 10, 2, ready=2, product="baked"),
            order("C", 5, 2, max_days=2),
        ]
        assert quote(orders, plant(stages=("press", "oven"), products=routes)).measures.delayed_orders == 1

    def test_earlier_promises_take_whole_days(self):
        orders = [order("A", 6, 1, promised=1), order("B", 6, 2, promised=2), order("new", 6, 2)]
        assert dates(quote(orders)) == [day(1), day(2), day(3)]

    def test_a_started_order_keeps_its_day(self):
        orders = [order("old", 8, 3, promised=3), order("new", 10, 1)]
        assert dates(quote(orders, pinned=rows(("old", 1, 8)))) == [day(3), day(2)]

    def test_promises_due_together_may_be_made_apart(self):
        plan = quote([order(name, 10, 2, promised=2) for name in "AB"])
        assert sorted(row.date for row in plan.production) == [day(1), day(2)]

    def test_a_delayed_order_may_start_before_its_requested_date(self):
        assert dates(quote([order("A", 25, 2, max_days=3)], plant(days=4))) == [day(3)]

    def test_an_order_ready_after_its_requested_date_is_not_accepted_for_free(self):
        plan = quote([order("A", 1, 1, ready=3)])
        assert (dates(plan), plan.promises[0].reason) == ([day(3)], f"It has no material until {day(3)}.")


def test_a_reason_names_the_stage_the_days_and_the_shortage():
    plan = quote([order("old", 16, 2, promised=2, max_days=2), order("new", 7, 2)])
    assert plan.promises[1].reason == (
        f"To finish by {day(2)}, press is 3 s short from {day(1)} to {day(2)}, given the other orders' dates."
    )


def test_a_reason_says_when_only_whole_orders_stand_in_the_way():
    plan = quote([order("A", 6, 1, promised=1), order("B", 7, 2, promised=2), order("new", 6, 2)])
    assert f"closest on {day(1)}, when press is 2 s short" in plan.promises[2].reason


def test_an_order_too_large_for_its_days_is_rejected_with_that_reason():
    promise = quote([order("A", 25, 3, max_days=2)]).promises[0]
    assert promise.decision == QuotePlan.DECISION_REJECTED
    assert "too large for 2 days: press is 5 s short" in promise.reason


def test_priority_decides_who_waits():
    assert dates(quote([order("A", 9, 1), order("B", 9, 1, priority=2)])) == [day(2), day(1)]


def test_a_customer_who_accepts_no_delay_is_served_on_time_or_not_at_all():
    orders = [order("old", 9, 1, promised=1), order("A", 9, 1, max_delay=0), order("B", 9, 1, max_delay=1)]
    assert dates(quote(orders)) == [day(1), REJECTED, day(2)]


def test_lines_of_a_sales_order_get_one_date():
    plan = quote([order("A", 6, 1, sales_order="S"), order("B", 6, 1, sales_order="S")])
    assert dates(plan) == [day(2), day(2)]


def test_delay_runs_over_closed_days():
    factory = plant(
        days=9,
        calendar={"start_date": day(6), "closed_weekdays": ["saturday", "sunday"], "holidays": [day(8)]},
    )
    plan = quote([order("A", 1, 6)], factory)
    assert (dates(plan), plan.measures.total_delay) == ([day(9)], 3)


def test_only_the_rest_of_an_order_is_planned():
    plan = quote([order("A", 30, 1, completed_quantity=24), order("B", 5, -3, completed_quantity=5)])
    assert (made(plan), dates(plan)) == ({"A": {1: 6}}, [day(1), day(-3)])


def test_revenue_prefers_the_dearer_order_and_a_service_floor_overrules_it():
    orders = [order("large", 10, 1), order("A", 5, 1), order("B", 5, 1)]
    terms = {"late_loss": 0.2, "daily_loss": 0.1}
    revenues = [{"unit_price": 1} | terms, {"order": "large", "unit_price": 3} | terms]
    options = {"objective": [{"lost_revenue": 1}], "revenues": revenues}
    assert quote(orders, **options).measures.lost_revenue == pytest.approx(3)
    assert quote(orders, limits={"late_share": 0.4}, **options).measures.lost_revenue == pytest.approx(9)


def test_a_rejection_costs_the_price_and_the_penalty():
    plan = quote([order("A", 11, 1, max_days=1)], revenues=[{"unit_price": 2, "rejection_penalty": 1}])
    assert plan.measures.lost_revenue == 33


def test_the_load_check_names_the_bottleneck():
    plan = quote([order("A", 8, 2, ready=2), order("B", 7, 2, ready=2)])
    bottleneck = plan.bottleneck
    assert (bottleneck.stage, bottleneck.first_date, bottleneck.last_date) == ("press", day(2), day(2))
    assert [load.critical_load_index for load in plan.loads] == [0, 1.5, 0.75]
    assert sorted(load.used_seconds for load in plan.loads) == [0, 7, 8]


def test_an_empty_book_is_a_plan():
    assert not quote([]).promises


@pytest.mark.parametrize(
    ("orders", "ids"),
    [
        (
            [order("A", 6, 1, promised=1), order("B", 6, 1, promised=1), order("C", 1, 3, promised=3)],
            ["press", "A", "B"],
        ),
        ([order("A", 1, 0, promised=0)], ["A"]),
        ([order(name, 6, 2, promised=2) for name in "ABC"], ["A", "B", "C"]),
    ],
)
def test_promises_that_cannot_be_kept_are_named(orders, ids):
    summary = solve(problem_of(quote={"plant": plant(), "orders": orders})).summary
    assert (summary.status, list(summary.conflicts[0].ids)) == (STATUS_INFEASIBLE, ids)


def test_an_objective_that_makes_rejecting_free_gets_a_warning():
    problem = problem_of(
        quote={"plant": plant(), "orders": [order("A", 1, 1)], "objective": [{"total_delay": 1}]}
    )
    assert "costs nothing" in solve(problem).summary.warnings[0]


def test_a_request_is_added_to_a_starting_plan_with_next_to_no_work():
    problem = problem_of(
        quote={"plant": plant(), "orders": [order("new", 8, 1), order("old", 8, 3, promised=3)]}
    )
    promises = [
        {"order": "new", "decision": "rejected"},
        {"order": "old", "decision": "accepted", "promised_date": day(3)},
    ]
    start = result_of(quote={"production": rows(("old", 1, 8)), "promises": promises})
    result = solve(problem, starting_plan=start, work_limit=1e-6)
    assert (result.summary.status, dates(result.quote)) == (STATUS_OPTIMAL, [day(1), day(3)])


def test_orders_that_may_be_split_never_do_worse_on_a_real_book():
    factory, orders = order_book(60, 3, "decreasing", 0.95, 5)
    whole = solve(Problem(quote={"plant": factory, "orders": orders}), work_limit=0.2)
    for each in orders:
        each.max_days = 2
    assert values(solve(Problem(quote={"plant": factory, "orders": orders}), work_limit=0.3)) <= values(whole)


def test_bad_revenues_are_named():
    revenues = [{"order": "nobody", "late_loss": 2}, {}, {"unit_price": -1}]
    paths = fault_paths(problem_of(quote={"plant": plant(), "revenues": revenues}))
    assert paths == [
        f"quote.revenues{end}" for end in ("[0].order", "[0].late_loss", "[2].order", "[2].unit_price")
    ]


@pytest.mark.parametrize("has_starting_plan", [False, True])
def test_a_batch_with_little_work_delays_few_orders(has_starting_plan):
    factory, orders = order_book(400, 1, "decreasing", 0.95, 15)
    rejections = [{"order": each.id, "decision": QuotePlan.DECISION_REJECTED} for each in orders]
    start = result_of(quote={"promises": rejections}) if has_starting_plan else None
    result = solve(Problem(quote={"plant": factory, "orders": orders}), starting_plan=start, work_limit=0.05)
    assert result.quote.measures.rejected_orders == 0
    assert 0 < result.quote.measures.delayed_orders < 20


def test_decimal_quantities_and_rates_are_planned():
    resin = plant(seconds=100)
    resin["products"] = [{"id": "part", "decimal_seconds_per_unit": {"press": 1.25}}]
    orders = [order("A", 0, 1, decimal_quantity=80.5, decimal_completed_quantity=0.75), order("B", 81, 2)]
    plan = quote(orders, resin)
    assert made(plan)["A"] == {1: 80}
    assert sorted(made(plan)["B"]) == [2, 3]


def test_an_order_without_max_days_takes_the_days_that_it_needs():
    assert sorted(made(quote([order("A", 25, 5)], plant(days=5)))["A"]) == [3, 4, 5]


def test_a_unit_that_takes_more_than_a_day_is_told_to_use_a_factory():
    plan = quote([order("A", 1, 3, max_days=3)], plant(products={"part": {"press": 15}}))
    assert "needs a factory" in plan.promises[0].reason


def test_a_request_beyond_the_calendar_waits_and_takes_no_room():
    plan = quote([order("far", 10, 9, priority=9), order("near", 10, 1)], plant(days=1))
    assert [(each.decision, each.promised_date) for each in plan.promises] == [
        (plan.DECISION_WAITING, ""),
        (plan.DECISION_ACCEPTED, day(1)),
    ]
    assert (made(plan), plan.measures.late_share) == ({"near": {1: 10}}, 0)


def test_an_overdue_promise_is_refused_with_the_option_that_requotes_it():
    orders = [order("old", 5, None, promised=-9), order("new", 5, 2)]
    refusal = solve(problem_of(quote={"plant": plant(), "orders": orders}))
    assert "requote_overdue" in str(refusal.summary)
    old, new = quote(orders, requote_overdue=True).promises
    assert (old.decision, old.promised_date, new.promised_date) == (
        QuotePlan.DECISION_DELAYED,
        day(1),
        day(2),
    )
    assert f"promised for {day(-9)}" in old.reason
