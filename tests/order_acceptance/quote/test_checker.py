import pytest

import orderloom
from tests.plant.tiny_books import day, order, plant, rows
from tests.support import broken_rules, problem_of, result_of

ORDERS = [
    order("old", 6, 1, promised=4, ready=2, max_days=2),
    order("A", 5, 1, sales_order="S", max_delay=1),
    order("B", 2, 1, sales_order="S"),
    order("C", 9, 4),
]
PRODUCTION = {"old": [(2, 3), (3, 3)], "A": [(1, 5)], "B": [(1, 2)]}
PROMISES = {"old": ("delayed", 4), "A": ("accepted", 1), "B": ("accepted", 1), "C": ("rejected", None)}


@pytest.mark.parametrize(
    ("production", "promises", "rules"),
    [
        ({}, {}, set()),
        ({"nobody": [(1, 1)]}, {}, {"unknown_id"}),
        ({}, {"nobody": ("rejected", None)}, {"unknown_id"}),
        ({"A": [(9, 5)]}, {}, {"calendar"}),
        ({"A": [(1, 4)]}, {}, {"quantity"}),
        ({"old": [(2, 7), (3, -1)]}, {}, {"quantity"}),
        ({"old": [(2, 3), (2, 3)]}, {}, {"one_row"}),
        ({"old": [(1, 3), (2, 3)]}, {}, {"ready_date"}),
        ({"old": [(2, 3), (4, 3)]}, {}, {"adjacent_days"}),
        ({"old": [(2, 2), (3, 2), (4, 2)]}, {}, {"max_days"}),
        ({"old": [(2, 5), (3, 1)]}, {}, {"lot_size"}),
        ({"old": [(5, 6)]}, {}, {"promise"}),
        ({"old": []}, {}, {"promise"}),
        ({}, {"old": ("delayed", 5)}, {"promise"}),
        ({"A": [(2, 5)]}, {}, {"promise"}),
        ({}, {"C": ("accepted", 4)}, {"promise"}),
        ({"C": [(3, 9)]}, {"C": ("accepted", 4)}, {"stage_capacity"}),
        ({"C": [(4, 9)]}, {}, {"decision"}),
        ({"C": [(5, 9)]}, {"C": ("accepted", 5)}, {"decision"}),
        ({"C": [(4, 9)]}, {"C": ("accepted", None)}, {"decision"}),
        ({}, {"C": ("waiting", None)}, {"decision"}),
        ({}, {"C": None}, {"one_promise"}),
        ({}, {"B": ("delayed", 2)}, {"ship_together"}),
        ({}, {"A": ("delayed", 3), "B": ("delayed", 3)}, {"max_delay"}),
    ],
)
def test_each_rule_is_checked(production, promises, rules):
    problem = problem_of(quote={"plant": plant(days=5, lot_size=2), "orders": ORDERS})
    plan = {
        "production": rows(*((name, *row) for name, own in (PRODUCTION | production).items() for row in own)),
        "promises": [
            {"order": name, "decision": answer[0], "promised_date": day(answer[1]) if answer[1] else ""}
            for name, answer in (PROMISES | promises).items()
            if answer
        ],
    }
    assert broken_rules(problem, result_of(quote=plan)) == rules


@pytest.mark.parametrize(
    ("second", "production", "rules"),
    [
        ({"decision": "waiting"}, [], set()),
        ({"decision": "waiting"}, [("B", 1, 2)], {"quantity"}),
        ({"decision": "waiting", "promised_date": day(9)}, [], {"decision"}),
        ({"decision": "accepted", "promised_date": day(9)}, [("B", 1, 2)], {"ship_together"}),
    ],
)
def test_lines_wait_together_with_no_date_and_no_work(second, production, rules):
    orders = [order("A", 5, 1, sales_order="S"), order("B", 2, 9, sales_order="S")]
    promises = [{"order": "A", "decision": "waiting"}, {"order": "B"} | second]
    plan = result_of(quote={"production": rows(*production), "promises": promises})
    assert broken_rules(problem_of(quote={"plant": plant(), "orders": orders}), plan) == rules


def test_only_requests_are_measured_each_times_its_priority():
    orders = [order("old", 1, 1, promised=2), order("late", 5, 1, priority=2), order("no", 7, 1, priority=3)]
    days = {"old": 2, "late": 4}
    promises = [{"order": name, "decision": "delayed", "promised_date": day(n)} for name, n in days.items()]
    plan = {
        "production": rows(("old", 2, 1), ("late", 4, 5)),
        "promises": [*promises, {"order": "no", "decision": "rejected"}],
    }
    problem = problem_of(quote={"plant": plant(days=5), "orders": orders})
    assert dict(orderloom.check(problem, result_of(quote=plan)).measures) == (
        {"rejected_orders": 3, "rejected_units": 21, "delayed_orders": 2, "delayed_units": 10}
        | {"total_delay": 6, "max_delay": 3, "late_share": 1, "lost_revenue": 0}
    )
