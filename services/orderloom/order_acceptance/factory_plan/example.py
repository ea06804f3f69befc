"""Requests for a maker of pumps and gearboxes, some of them earlier than it can deliver."""

from orderloom.factory.examples import example_problem as example
from orderloom.v1.factory_plan_pb2 import FactoryPlanProblem

__all__ = ["example", "kernel_samples"]


def kernel_samples() -> list[FactoryPlanProblem]:
    """One that starts from an earlier plan."""
    problem = example(3, 0)
    step, midnight = problem.factory.steps[0], f"{problem.factory.start_date}T00:00:00"
    problem.previous_operations.add(
        work_order="WO-1", step=step.id, start=midnight, end=midnight, item=step.item, quantity=1
    )
    return [problem]
