"""Requests for a maker of pumps and gearboxes, some of them earlier than it can deliver."""

from orderloom.factory.examples import factory_with_orders
from orderloom.v1.factory_plan_pb2 import FactoryPlanProblem


def example(size: int, seed: int) -> FactoryPlanProblem:
    factory, orders = factory_with_orders(size, seed)
    return FactoryPlanProblem(factory=factory, orders=orders)
