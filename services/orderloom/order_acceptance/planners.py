"""The one place where order acceptance tells the kinds of plant apart."""

from orderloom.order_acceptance.book.planner import Planner
from orderloom.v1.events_pb2 import PlantSetup


def planner_for(setup: PlantSetup) -> type[Planner]:
    """Planners are imported here, as solver code stays out of the server's process."""
    if setup.HasField("factory"):
        from orderloom.order_acceptance.factory.planner import FactoryPlanner

        return FactoryPlanner
    from orderloom.order_acceptance.line.planner import LinePlanner

    return LinePlanner
