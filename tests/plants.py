"""A small plant and events for it. One machine has 10 seconds a day, and a unit takes one."""

import uuid

from orderloom.files.messages import to_message
from orderloom.plant.calendar import add_days
from orderloom.v1.events_pb2 import ErpEvent


def day(number):
    return add_days("2027-01-04", number)


def event(plant="", **change):
    return to_message({"id": str(uuid.uuid4()), "plant": plant} | change, ErpEvent())


def workshop(days=5, num_machines=1, usable_seconds=10, **setup):
    return {
        "plant": {
            "calendar": {"start_date": day(0), "end_date": day(days - 1)},
            "stages": [{"id": "bench", "num_machines": num_machines, "usable_seconds": usable_seconds}],
            "products": [{"id": "stool", "seconds_per_unit": {"bench": 1}}],
        }
    } | setup


def timber(stock, lead_days=3, **supplier):
    """A material that a stool needs one of, and its supplier, as fields of a setup."""
    return {
        "materials": [
            {"id": "timber", "units_per_product": {"stool": 1}, "stock": stock, "shortage_cost": 9}
        ],
        "suppliers": [{"id": "mill", "unit_prices": {"timber": 2}, "lead_days": lead_days} | supplier],
    }


def line(quantity, due, **fields):
    return {"product": "stool", "quantity": quantity, "requested_date": day(due)} | fields


def order(name, quantity, due, hold_seconds=0, **fields):
    return {"id": name, "lines": [line(quantity, due, **fields)], "hold_seconds": hold_seconds}


def at(number, hour):
    return f"{day(number)}T{hour:02}:00:00"


def joinery(days=10, timber=1000, lead_days=3, setup=None, **factory):
    """A factory whose one bench makes a stool of one timber in an hour, from 08:00 to 18:00 every day."""
    return {
        "factory": {
            "start_date": day(0),
            "end_date": day(days - 1),
            "calendars": [{"id": "days", "shifts": [{"start": "08:00", "end": "18:00"}]}],
            "resources": [{"id": "bench", "calendar": "days"}],
            "items": [{"id": "stool"}, {"id": "timber", "stock": timber}],
            "steps": [{"item": "stool", "id": "join", "needs": ["bench"], "seconds_per_unit": 3600}],
            "components": [{"item": "stool", "component": "timber", "quantity": 1}],
            "offers": [{"item": "timber", "supplier": "mill", "lead_days": lead_days, "unit_price": 2}],
        }
        | factory
    } | (setup or {})
