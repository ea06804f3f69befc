import pytest

from orderloom.order_acceptance.fulfilment.definition import KIND
from orderloom.order_acceptance.fulfilment.example import example
from orderloom.v1.fulfilment_pb2 import FulfilmentPlan
from orderloom.v1.solving_pb2 import METHOD_EXACT, METHOD_SEARCH, STATUS_INFEASIBLE
from tests.support import fault_paths, problem_of, solve, values

PRODUCT = {"id": "a", "unit_price": 10, "units_per_block": {"M": 10}}
SERVICED = {"maintenance_time": 3, "maintenance_interval": 3}


def small(**fields):
    defaults = {
        "num_days": 3,
        "blocks_per_day": 6,
        "day_shift_blocks": 4,
        "products": [PRODUCT],
        "machines": [{"id": "M"}],
        "requests": [request(40)],
    }
    return problem_of(fulfilment=defaults | fields)


def request(units, *days, name="R"):
    return {"id": name, "quantities": {"a": units}, "shipping_days": list(days)}


def search(problem, **options):
    return solve(problem, **{"method": METHOD_SEARCH, "work_limit": 0.05} | options)


def test_the_search_brings_maintenance_forward_to_free_a_day():
    problem = small(
        products=[PRODUCT | {"max_stock": 0}], machines=[{"id": "M"} | SERVICED], requests=[request(40, 2)]
    )
    plan = search(problem).fulfilment
    assert plan.measures.rejected_requests == 0
    assert (
        max(task.day for task in plan.timetable if task.activity == FulfilmentPlan.ACTIVITY_MAINTENANCE) < 2
    )


@pytest.mark.parametrize("seed", range(3))
def test_the_search_alone_reaches_the_optimum_of_small_examples(seed):
    problem = KIND.wrap(example(4, seed))
    assert values(search(problem, work_limit=0.1)) == pytest.approx(
        values(solve(problem, method=METHOD_EXACT))
    )


def test_many_machines_that_fill_the_technicians_days_get_a_plan_at_once():
    problem = example(12, 0)
    for name in ("M3", "M4"):
        problem.machines.add(id=name, maintenance_time=5, maintenance_interval=2)
        for product in problem.products:
            product.units_per_block[name] = 9000
    timetable = search(KIND.wrap(problem), work_limit=1e-9).fulfilment.timetable
    assert {task.machine for task in timetable} == {"M1", "M2", "M3", "M4"}
    assert search(KIND.wrap(problem)).fulfilment.measures.rejected_requests < len(problem.requests)


def test_the_next_horizon_starts_where_this_one_ends():
    problem = small(
        night_cost=1,
        min_consecutive_nights=3,
        products=[PRODUCT | {"safety_stock": 10, "max_stock": 10, "shortfall_cost": 1}],
        machines=[{"id": "M"} | SERVICED | {"days_since_maintenance": 9}],
        requests=[request(60, 2)],
    )
    plan = solve(problem).fulfilment
    assert (plan.next_opening_nights, plan.nights_owed) == (1, 2)
    assert [(row.stock, row.shortfall) for row in plan.balances] == [(10, 0)] * 3
    assert sum(task.quantity for task in plan.timetable) == 70
    assert plan.next_products[0].opening_stock == 10
    last = max(task.day for task in plan.timetable if task.activity == FulfilmentPlan.ACTIVITY_MAINTENANCE)
    assert (plan.next_machines[0].opening_product, plan.next_machines[0].days_since_maintenance) == (
        "a",
        2 - last,
    )

    following = problem.fulfilment
    following.products[0].CopyFrom(plan.next_products[0])
    following.machines[0].CopyFrom(plan.next_machines[0])
    following.opening_nights = plan.next_opening_nights
    assert [row.day for row in solve(problem).fulfilment.extra_hours][:2] == [0, 1]


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        (
            {"requests": [request(50, 0)]},
            "a is 50 units short, which takes 5 blocks; its machines have 4 idle",
        ),
        ({"products": [{"id": "a", "unit_price": 1}]}, "no machine makes it"),
        ({"products": [PRODUCT | {"max_stock": 0}], "requests": [request(70)]}, "max_stock of 0"),
        ({"pinned": [{"request": "R"}]}, "pinned"),
        (
            {"products": [{"id": "a", "opening_stock": 40, "safety_stock": 1, "shortfall_cost": 1}]},
            "a below its safety stock",
        ),
    ],
)
def test_a_rejection_says_what_stood_in_the_way(fields, words):
    assert words in search(small(**fields), work_limit=1e-9).fulfilment.shipments[0].reason


@pytest.mark.parametrize(
    ("fields", "rule", "ids"),
    [
        ({"requests": [request(50)], "pinned": [{"request": "R", "day": 0}]}, "pinned", ["R", "a"]),
        (
            {"machines": [{"id": name} | SERVICED | {"maintenance_interval": 1} for name in "MN"]},
            "maintenance_interval",
            ["M", "N"],
        ),
        ({"machines": [{"id": name} | SERVICED for name in "MNOP"]}, "maintenance_interval", list("MNOP")),
    ],
)
def test_an_impossible_problem_names_its_cause(fields, rule, ids):
    summary = solve(small(**fields)).summary
    assert summary.status == STATUS_INFEASIBLE
    assert [(found.rule, found.ids) for found in summary.conflicts] == [(rule, ids)]


@pytest.mark.parametrize(
    ("fields", "path"),
    [
        ({"day_shift_blocks": 7}, "day_shift_blocks"),
        ({"max_overtime_blocks": 3}, "max_overtime_blocks"),
        ({"technician_start": 3, "technician_end": 3}, "technician_end"),
        ({"opening_nights": 1}, "opening_nights"),
        ({"day_shift_blocks": 6, "night_cost": 5}, "night_cost"),
        ({"products": [PRODUCT | {"opening_stock": 5, "max_stock": 4}]}, "products[0].max_stock"),
        ({"products": [PRODUCT | {"units_per_block": {"M": 2**30}}]}, "products[0]"),
        ({"machines": [{"id": "M", "maintenance_time": 1}]}, "machines[0].maintenance_interval"),
        ({"machines": [{"id": "M", "maintenance_interval": 1}]}, "machines[0].maintenance_time"),
        ({"changeovers": [{"from_product": "a", "to_product": "x"}]}, "changeovers[0].to_product"),
        ({"requests": [request(1, 3)]}, "requests[0].shipping_days[0]"),
        ({"requests": [request(1, 1)], "pinned": [{"request": "R", "day": 0}]}, "pinned[0].day"),
        ({"num_days": 10**9}, "num_days"),
    ],
)
def test_bad_input_is_refused_by_field(fields, path):
    assert fault_paths(small(**fields)) == [f"fulfilment.{path}"]


def test_a_tight_limit_on_lost_revenue_is_met_where_minimising_it_would_meet_it():
    problem = example(15, 3, units_per_day=1_600_000)
    problem.objective.add(lost_revenue=1)
    limit = 1.05 * values(search(KIND.wrap(problem), work_limit=0.3, workers=1))[0]
    problem.ClearField("objective")
    problem.limits.lost_revenue = limit
    result = search(KIND.wrap(problem), work_limit=0.6, workers=1)
    assert result.HasField("fulfilment")
    assert 0 < result.fulfilment.measures.lost_revenue <= limit
