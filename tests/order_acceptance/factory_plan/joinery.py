"""A small factory with a plan that was worked out by hand."""

from orderloom.files.messages import to_message
from orderloom.v1.factory_plan_pb2 import FactoryPlan, FactoryPlanProblem

HOUR = 3600


def at(day, hour, minute=0):
    """Day 4 is a Monday."""
    return f"2027-01-{day:02}T{hour:02}:{minute:02}:00"


def problem():
    factory = {
        "start_date": "2027-01-04",
        "end_date": "2027-01-13",
        "calendars": [{"id": "days", "shifts": [{"start": "08:00", "end": "16:00"}]}],
        "resources": [
            {"id": "saw", "count": 2, "calendar": "days", "groups": ["cutting"], "speed": 0.5},
            {"id": "fitter", "calendar": "days"},
        ],
        "changeovers": [{"resource": "fitter", "seconds": HOUR}],
        "items": [
            {"id": "table"},
            {"id": "leg", "multiple": 4, "max_quantity": 8},
            {"id": "beam", "stock": 1},
        ],
        "steps": [
            {
                "item": "leg",
                "id": "cut",
                "needs": ["cutting", "fitter"],
                "setup_seconds": HOUR,
                "seconds_per_unit": 1800,
            },
            {
                "item": "table",
                "id": "glue",
                "needs": ["fitter"],
                "seconds_per_unit": HOUR,
                "wait_seconds": 6 * HOUR,
            },
            {"item": "table", "id": "pack", "setup_seconds": HOUR},
        ],
        "components": [
            {"item": "table", "component": "leg", "quantity": 4},
            {"item": "leg", "component": "beam", "quantity": 0.25},
        ],
        "offers": [
            {"item": "beam", "supplier": "sawmill", "lead_days": 2, "unit_price": 12, "min_quantity": 5}
        ],
    }
    orders = [{"id": "A", "product": "table", "quantity": 2, "requested_date": "2027-01-05", "priority": 3}]
    return to_message({"factory": factory, "orders": orders}, FactoryPlanProblem())


def plan():
    """The beams come on the 6th. Cutting takes ten hours, and pauses for the night."""
    operations = [
        ("legs", "cut", ["saw-1", "fitter"], at(6, 8), at(7, 10)),
        ("tables", "glue", ["fitter"], at(7, 11), at(7, 13)),
        ("tables", "pack", [], at(7, 19), at(7, 20)),
    ]
    return FactoryPlan(
        promises=[{"order": "A", "decision": "DECISION_DELAYED", "promised_date": "2027-01-07"}],
        work_orders=[
            {"id": "legs", "item": "leg", "quantity": 8},
            {"id": "tables", "item": "table", "quantity": 2},
        ],
        operations=[
            dict(zip(("work_order", "step", "resources", "start", "end"), row, strict=True))
            for row in operations
        ],
        purchases=[{"item": "beam", "supplier": "sawmill", "quantity": 5, "date": "2027-01-06"}],
    )


def change(message, edits):
    """Set values by their paths, as in {"factory.items.0.stock": 2}. A path that ends in + adds a row."""
    for path, value in edits.items():
        *parents, name = path.split(".")
        owner = message
        for part in parents:
            owner = owner[int(part)] if part.lstrip("-").isdigit() else getattr(owner, part)
        if name == "+":
            to_message(value, owner.add())
        elif name.isdigit():
            del owner[int(name)]
        else:
            owner.ClearField(name)
            to_message({name: value}, owner)
    return message
