"""Huge and tiny numbers get a true answer or a refusal, and plans hold nothing that nobody needs."""

import copy

import pytest
from google.protobuf.descriptor import FieldDescriptor

import orderloom
from orderloom import catalog
from orderloom.v1.solving_pb2 import METHOD_AUTO, METHOD_EXACT, STATUS_INFEASIBLE, STATUS_OPTIMAL
from tests.support import problem_of, solve, values

EXTREMES = {
    FieldDescriptor.TYPE_DOUBLE: (1e-7, 1e15),
    FieldDescriptor.TYPE_INT32: (10**7, 2**31 - 1),
    FieldDescriptor.TYPE_INT64: (10**15,),
}


def numbers_in(message, path=()):
    """The path and type of each number of a message, taking the first row of every table."""
    for field in message.DESCRIPTOR.fields:
        value, here = getattr(message, field.name), (*path, field.name)
        if field.message_type and field.message_type.GetOptions().map_entry:
            yield from (
                [((*here, min(value)), field.message_type.fields_by_name["value"].type)] if value else []
            )
        elif field.is_repeated and value:
            yield from numbers_in(value[0], (*here, 0)) if field.message_type else [((*here, 0), field.type)]
        elif not field.is_repeated and not field.message_type:
            yield here, field.type
        elif not field.is_repeated and message.HasField(field.name):
            yield from numbers_in(value, here)


def with_number(message, path, number):
    holder = changed = copy.deepcopy(message)
    for key in path[:-1]:
        holder = getattr(holder, key) if hasattr(holder, "DESCRIPTOR") else holder[key]
    if hasattr(holder, "DESCRIPTOR"):
        setattr(holder, path[-1], number)
    else:
        holder[path[-1]] = number
    return changed


def extreme_variants(base):
    for path, kind in numbers_in(base):
        for number in EXTREMES.get(kind, ()):
            yield (path, number), with_number(base, path, number)
    names = list(base.limits.DESCRIPTOR.fields_by_name)
    for weight in (1e-12, 1e15):
        for weights in (dict.fromkeys(names, weight), dict.fromkeys(names, 1) | {names[0]: weight}):
            variant = copy.deepcopy(base)
            variant.ClearField("objective")
            variant.objective.add(**weights)
            yield weights, variant


@pytest.mark.parametrize("name", catalog.NAMES)
def test_no_single_extreme_number_brings_a_crash_or_a_false_proof(name):
    kind = catalog.kind_named(name)
    for change, variant in extreme_variants(kind.example(min(kind.small_size, 4), 1)):
        summaries = []
        for method in (METHOD_EXACT, METHOD_AUTO):
            try:
                summaries.append(solve(kind.wrap(variant), method=method, work_limit=0.04).summary)
            except orderloom.InputError:
                continue
            except Exception as failure:
                failure.add_note(f"With {change} and method {method}")
                raise
        for value in (summary.levels[0].value for summary in summaries if summary.levels):
            assert all(summary.status != STATUS_INFEASIBLE for summary in summaries), change
            assert all(s.levels[0].bound <= value * 1.0002 + 1e-6 for s in summaries if s.levels), change


def test_a_huge_weight_leaves_a_small_one_its_say():
    jobs = [{"id": f"j{n}", "processing_times": {"a": n, "b": 5 - n}, "due_time": 9} for n in range(1, 5)]
    line = {"stages": [{"id": "a"}, {"id": "b"}], "jobs": jobs}
    ranked = solve(problem_of(flow_line=line | {"objective": [{"total_tardiness": 1}, {"makespan": 1}]}))
    weighted = problem_of(flow_line=line | {"objective": [{"total_tardiness": 1e12, "makespan": 1}]})
    measures = solve(weighted, method=METHOD_EXACT).flow_line.measures
    assert [measures.total_tardiness, measures.makespan] == values(ranked)


@pytest.mark.parametrize("capacity", [1e-9, 1e-7, 1e-6, 1e-5])
def test_a_capacity_of_almost_nothing_leaves_the_plan_that_makes_nothing(capacity):
    product = {"time_per_unit": {"m": 1}, "backlog_cost": 2, "setup_cost": 9, "min_quantity": 4}
    products = [
        product | {"id": "a", "demand": [5, 0]},
        product | {"id": "b", "demand": [0, 7], "setup_time": 3},
    ]
    plant = {"num_periods": 2, "products": products, "machines": [{"id": "m", "capacity": [capacity]}]}
    changeovers = [{"from_product": "a", "to_product": "b", "setup_time": 3}]
    problem = problem_of(lot_sizing=plant | {"carry_over": "none", "changeovers": changeovers})
    result = solve(problem, method=METHOD_EXACT)
    assert (result.summary.status, values(result)) == (STATUS_OPTIMAL, [pytest.approx(34)])


@pytest.mark.parametrize("method", [METHOD_EXACT, METHOD_AUTO])
@pytest.mark.parametrize("shares_lines", [False, True])
@pytest.mark.parametrize(
    ("usable_time", "min_shipment", "made"), [(900, 0, 60), (1e12, 0, 60), (900, 75, 75)]
)
def test_free_parts_are_made_and_shipped_only_as_needed(
    method, shares_lines, usable_time, min_shipment, made
):
    supplier = {"usable_time": usable_time, "shares_lines": shares_lines, "min_shipment": min_shipment}
    problem = problem_of(
        coordination={
            "num_periods": 4,
            "parts": [{"id": "leg", "opening_stock": 20}],
            "products": [{"id": "table", "parts": {"leg": 4}}],
            "orders": [{"id": "SO-1", "product": "table", "quantity": 20, "due_period": 2}],
            "suppliers": [supplier | {"id": "mill", "num_lines": 2, "time_per_unit": {"leg": 1}}],
        }
    )
    plan = solve(problem, method=method).coordination
    assert sum(lot.quantity for lot in plan.lots) == sum(row.quantity for row in plan.consignments) == made


@pytest.mark.parametrize("method", [METHOD_EXACT, METHOD_AUTO])
def test_lots_that_cost_nothing_are_no_larger_than_the_demand(method):
    plant = {
        "num_periods": 3,
        "products": [{"id": "a", "demand": [10, 20, 30], "time_per_unit": {"m": 1}}],
        "machines": [{"id": "m", "capacity": [100]}],
    }
    problem = problem_of(lot_sizing=plant)
    assert sum(lot.quantity for lot in solve(problem, method=method).lot_sizing.lots) == 60
    problem.lot_sizing.objective.add(changeovers=1)
    problem.lot_sizing.products.add(id="b", demand=[5, 5, 5], time_per_unit={"m": 1})
    assert sum(lot.quantity for lot in solve(problem, method=method).lot_sizing.lots) == 75
