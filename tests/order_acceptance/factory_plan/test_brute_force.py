from hypothesis import given, settings

from orderloom.v1.solving_pb2 import METHOD_AUTO, METHOD_EXACT, METHOD_SEARCH
from tests.order_acceptance.factory_plan.brute_force import best_values
from tests.order_acceptance.factory_plan.tiny_factories import tiny_problems
from tests.support import assert_agrees_with_brute_force


@given(tiny_problems())
@settings(max_examples=settings().max_examples // 2)
def test_every_method_agrees_with_brute_force(problem):
    best = best_values(problem)
    for method in (METHOD_AUTO, METHOD_EXACT):
        assert_agrees_with_brute_force(problem, best, method)
    assert_agrees_with_brute_force(problem, best, METHOD_SEARCH, work_limit=0.05)
