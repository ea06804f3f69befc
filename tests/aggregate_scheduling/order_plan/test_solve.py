import pytest

from orderloom.plant.examples import order_book
from orderloom.solving.objective import by_name
from orderloom.v1.problem_pb2 import Problem
from orderloom.v1.solving_pb2 import METHOD_SEARCH, STATUS_INFEASIBLE, STATUS_OPTIMAL
from tests.plant.tiny_books import day, made, order, plant, rows
from tests.support import fault_paths, problem_of, solve, values


def problem(orders, **more):
    return problem_of(order_plan={"plant": plant(), "orders": orders} | more)


def plan(orders, **more):
    result = solve(problem(orders, **more))
    assert result.summary.status == STATUS_OPTIMAL
    return result.order_plan


def test_late_orders_are_listed_with_reasons():
    late = plan(
        [order("A", 9, 1, priority=2), order("B", 9, 1, max_delay=1), order("C", 11, 3, max_days=1)]
    ).late_orders
    assert [(each.order, each.date) for each in late] == [("B", day(2)), ("C", "")]
    assert f"press is 8 s short on {day(1)}" in late[0].reason


def test_orders_may_be_left_unmade_only_where_the_measure_is_named():
    orders = [order("A", 9, 1), order("B", 9, 1)]
    assert plan(orders, objective=[{"tardy_orders": 1}]).measures.tardy_orders == 1
    assert (
        plan(orders, objective=[{"tardy_orders": 1}], limits={"unmade_orders": 1}).measures.tardy_orders == 0
    )


def test_a_compromise_may_leave_orders_unmade_in_every_variant():
    book = problem([order(name, 9, 1) for name in "ABC"], objective=[{"unmade_orders": 1, "tardy_orders": 1}])
    measures = solve(book, tradeoff={"chebyshev": {}}).order_plan.measures
    assert (measures.unmade_orders, measures.tardy_orders) == (1, 1)


def test_a_split_order_makes_at_least_a_lot_each_day():
    split = plan([order("A", 11, 2, max_days=2)], plant=plant(lot_size=5))
    assert sorted(made(split)["A"].values()) == [5, 6]


def test_capacity_follows_units_at_once_and_the_latest_change():
    changes = [
        {
            "stage": "press",
            "first_date": day(-5),
            "last_date": day(2),
            "num_machines": 3,
            "usable_seconds": 4,
        },
        {"stage": "press", "first_date": day(2), "num_machines": 0},
    ]
    factory = plant(capacity_changes=changes)
    factory["stages"][0]["units_at_once"] = 2
    loads = plan([order("A", 9, 2)], plant=factory).loads
    assert [(load.available_seconds, load.machines_used) for load in loads] == [(24, 2), (0, 0), (20, 0)]


def test_the_horizon_is_extended_as_little_as_needed():
    orders = [order(name, 9, 3) for name in "ABCD"]
    assert solve(problem(orders, objective=[{"tardy_orders": 1}])).summary.status == STATUS_INFEASIBLE
    assert plan(orders, objective=[{"extension_days": 1}], max_extension_days=5).measures.extension_days == 1


@pytest.mark.parametrize(
    ("options", "staying"),
    [
        ({}, ""),
        ({"freeze_started": True}, "B"),
        ({"frozen_until": day(1)}, "A"),
        ({"frozen_until": day(3)}, "AB"),
        ({"frozen_until": day(3), "changed_orders": ["A"]}, "B"),
    ],
)
def test_a_replan_leaves_frozen_orders_alone_unless_they_changed(options, staying):
    orders = [order("A", 3, 3), order("B", 5, 3, completed_quantity=2), order("grown", 4, 3)]
    previous = rows(("A", 1, 3), ("B", 0, 2), ("B", 2, 3), ("grown", 1, 2), ("gone", 1, 1))
    result = plan(orders, previous_production=previous, objective=[{"early_orders": 1}], **options)
    assert "".join(name for name, days in made(result).items() if 3 not in days) == staying
    assert result.measures.moved_orders == 3 - len(staying)


def test_stock_is_reported_by_day():
    orders = [order("A", 6, 3, completed_quantity=2), order("B", 9, 3)]
    days = plan(orders, material_lead_days=1, pinned=rows(("A", 2, 4))).days
    assert [(each.units, each.input_stock, each.output_stock) for each in days] == [
        (0, 0, 2),
        (4, 9, 6),
        (9, 0, 0),
    ]


@pytest.mark.parametrize(
    "measure",
    [
        "early_orders",
        "peak_output_stock",
        "peak_units",
        "trough_depth",
        "peak_utilisation",
        "peak_idle_share",
        "peak_machines",
    ],
)
def test_the_search_alone_improves_a_second_level_on_a_real_book(measure):
    factory, orders = order_book(120, 1, "increasing", 0.7, 6)
    book = Problem(order_plan={"plant": factory, "orders": orders, "objective": [{"tardy_orders": 1}]})
    first = solve(book, method=METHOD_SEARCH, work_limit=0.1)
    book.order_plan.objective.add(**{measure: 1})
    second = solve(book, starting_plan=first, method=METHOD_SEARCH, work_limit=0.15)
    assert values(second) < [values(first)[0], by_name(first.order_plan.measures)[measure]]


def test_bad_options_are_named():
    options = {
        "frozen_until": "soon",
        "changed_orders": ["nobody"],
        "material_lead_days": -1,
        "max_extension_days": -1,
    }
    assert set(fault_paths(problem([], **options))) == {f"order_plan.{name}" for name in options}
