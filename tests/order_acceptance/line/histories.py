"""A line with every rule in play, and random events for it."""

from orderloom.order_acceptance.book.resident import ResidentBook
from orderloom.runtime.handling import Context
from orderloom.runtime.settings import Settings
from orderloom.v1.pipeline_pb2 import OrderBook
from tests.plants import day, event, line, workshop

DAYS = 6


def resident(book=None):
    return ResidentBook(book or OrderBook(), Context(Settings(promise_work=0.01), "plant", now=1.8e9))


def two_stages(usable_seconds=30, supply=1):
    setup = workshop(days=DAYS, usable_seconds=usable_seconds, day_seconds=usable_seconds * 7 // 6)
    setup["plant"]["calendar"]["holidays"] = [day(3)]
    setup["plant"]["stages"].append({"id": "paint", "num_machines": 2, "usable_seconds": usable_seconds})
    setup["plant"]["products"] = [
        {"id": "stool", "seconds_per_unit": {"bench": 1, "paint": 2}, "lot_size": 3},
        {"id": "shelf", "decimal_seconds_per_unit": {"bench": 1.3}},
    ]
    return setup | {
        "finished_stock": {"shelf": 7.5},
        "materials": [
            {"id": "timber", "units_per_product": {"stool": 1, "shelf": 2}, "stock": 30 * supply},
            {"id": "glue", "decimal_units_per_product": {"stool": 0.25}, "decimal_stock": 3.5 * supply},
        ],
        "suppliers": [
            {"id": "mill", "unit_prices": {"timber": 2}, "lead_days": 4},
            {"id": "yard", "unit_prices": {"timber": 3, "glue": 1}, "lead_days": 1, "capacity": 25 * supply},
        ],
    }


def random_order(chance, name, today):
    lines = [
        line(0, today + chance.randrange(DAYS), id=f"{name}/{idx}", product=chance.choice(["stool", "shelf"]))
        | {
            "decimal_quantity": chance.choice([1, 2, 2.5, 4, 7, 12, 35]),
            "max_days": chance.choice([0, 0, 1, 3]),
        }
        | chance.choice([{}, {}, {"ready_date": day(today + 2)}, {"priority": 3}, {"max_delay": 0}])
        for idx in range(chance.choice([1, 1, 2]))
    ]
    return event(place_order={"id": name, "lines": lines, "ship_together": chance.random() < 0.4})


def random_batch(chance, book):
    """Some of the events are refused."""
    today = next(number for number in range(999) if day(number) == book.setup.plant.calendar.start_date)
    if chance.random() < 0.05:
        return [random_order(chance, f"SO-{number}", today) for number in chance.sample(range(30), 13)]
    return [_random_event(chance, today) for _ in range(chance.choice([1, 1, 3]))]


def _random_event(chance, today):
    name, date, units = f"SO-{chance.randrange(12)}", day(today + chance.randrange(4)), chance.randrange(25)
    if chance.random() < 0.45:
        return random_order(chance, name, today)
    report = {"order": f"{name}/0", "decimal_completed_quantity": units / 2}
    purchase = {
        "id": f"P{units % 3}",
        "material": "timber",
        "supplier": "mill",
        "quantity": units,
        "date": date,
    }
    changes = [
        {"cancel_order": name},
        {"cancel_order": name},
        {"report_production": report},
        {"report_production": report | {"is_correction": True}},
        {"change_capacity": {"stage": "bench", "first_date": date, "usable_seconds": units}},
        {"change_capacity": {"stage": "paint", "first_date": date, "num_machines": units % 3}},
        {"count_stock": {"material": chance.choice(["timber", "glue", "shelf"]), "quantity": units}},
        {"set_purchase": purchase | {"is_received": units % 4 == 0}},
        {"disrupt_supplier": {"supplier": "yard", "last_date": date}},
        {"move_clock": f"{day(today)}T00:00:{units:02}"},
        {"set_product": {"id": "shelf", "seconds_per_unit": {"bench": 1 + units % 2}}},
        {"close_day": day(today)},
    ]
    return event(**chance.choice(changes))
