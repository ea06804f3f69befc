from orderloom.files.messages import to_message
from orderloom.order_acceptance.factory_plan.example import example
from orderloom.v1.problem_pb2 import Problem
from tests.support import NamedModel, problem_of

TRADE = "Common practice"
QUICKLY = {"work_limit": 0.1}


def shop(name, options, objective, *, is_flexible=False):
    """Three jobs on two machines."""
    routes = {"A": ("lathe", "mill"), "B": ("mill", "lathe"), "C": ("lathe", "mill")}
    steps = [
        {"item": job, "id": f"step {idx}", "needs": [machine], "setup_seconds": hours * 3600}
        for job, route in routes.items()
        for idx, usual in enumerate(route)
        for machine, hours in ((usual, 9 + idx), ("centre", 14))[: 1 + is_flexible]
    ]
    factory = {
        "start_date": "2027-01-04",
        "end_date": "2027-01-10",
        "resources": [{"id": name} for name in ("lathe", "mill", "centre")],
        "items": [{"id": job} for job in routes],
        "steps": steps,
    }
    orders = [{"id": job, "product": job, "quantity": 1, "requested_date": "2027-01-04"} for job in routes]
    fields = {"factory": factory, "orders": orders, "objective": objective, "limits": {"rejected_orders": 0}}
    return NamedModel(name, TRADE, options, lambda: problem_of(factory_plan=fields), QUICKLY)


def plant(name, options, **fields):
    return NamedModel(
        name, TRADE, options, lambda: Problem(factory_plan=to_message(fields, example(8, 1))), QUICKLY
    )


MODELS = [
    plant("Capable to promise, with finite capacity and material", "the default"),
    plant(
        "Lot sizing with changeovers",
        "`changeovers`, and weights on `setup_seconds` and `average_stock` below the dates",
        objective=[{"rejected_orders": 1000, "total_delay": 1}, {"setup_seconds": 0.1, "average_stock": 1}],
    ),
    shop(
        "Job shop",
        "an item and an order for each job, `limits: {rejected_orders: 0}`, `objective: [{makespan: 1}]`",
        [{"makespan": 1}],
    ),
    shop("Job shop, weighted tardiness", "`priority`, `objective: [{total_delay: 1}]`", [{"total_delay": 1}]),
    shop("Flexible job shop", "several rows of `steps` with one id", [{"makespan": 1}], is_flexible=True),
]
