"""Plants and books small enough to read at a glance, or to solve by trying everything."""

import itertools

from orderloom.plant.calendar import add_days, working_dates


def day(number):
    """Day 1 is a Monday."""
    return add_days("2027-01-03", number)


def plant(days=3, stages=("press",), products=None, seconds=10, lot_size=0, calendar=None, **more):
    """One machine per stage. Unless products say otherwise, a unit of `part` takes a second on each."""
    routes = products or {"part": dict.fromkeys(stages, 1)}
    return {
        "calendar": {"start_date": day(1), "end_date": day(days)} | (calendar or {}),
        "stages": [{"id": name, "num_machines": 1, "usable_seconds": seconds} for name in stages],
        "products": [
            {"id": name, "seconds_per_unit": route, "lot_size": lot_size} for name, route in routes.items()
        ],
    } | more


def order(name, quantity, requested, *, ready=None, promised=None, product="part", **more):
    dates = {"requested_date": requested, "ready_date": ready, "promised_date": promised}
    dated = {field: day(number) for field, number in dates.items() if number is not None}
    return {"id": name, "product": product, "quantity": quantity} | dated | more


def rows(*triples):
    return [{"order": name, "date": day(number), "quantity": quantity} for name, number, quantity in triples]


def made(plan):
    """A plan's production as {order: {day number: units}}."""
    numbers = {day(number): number for number in range(1, 40)}
    production = {}
    for row in plan.production:
        production.setdefault(row.order, {})[numbers[row.date]] = row.quantity
    return production


def random_book(random, measures):
    """The fields that both problems share, with every option in play."""

    def sometimes(chance, **fields):
        return fields if random.random() < chance else {}

    stages = [
        {"id": name, "num_machines": random.randint(1, 2), "usable_seconds": random.randint(3, 6)}
        | sometimes(0.2, units_at_once=2)
        for name in ("press", "oven")
    ]
    products = [
        {"id": name, "seconds_per_unit": {"press": random.randint(0, 2), "oven": random.randint(0, 2)}}
        | sometimes(0.5, lot_size=2)
        for name in ("part", "tool")
    ]
    change = {"stage": "oven", "first_date": day(random.randint(1, 3))}
    change |= random.choice([{"num_machines": 0}, {"usable_seconds": 2}, {"num_machines": 3}])
    calendar = random.choice([{"end_date": day(3)}, {"end_date": day(4), "holidays": [day(2)]}])
    orders = []
    for name in "ABC":
        quantity = random.randint(1, 6)
        orders.append(
            order(
                name, quantity, random.choice([0, 1, 1, 2, 2, 3, 5]), product=random.choice(["part", "tool"])
            )
            | sometimes(0.25, ready_date=day(random.randint(0, 4)))
            | sometimes(0.2, promised_date=day(random.randint(1, 5)))
            | sometimes(0.35, max_days=random.randint(2, 3))
            | sometimes(0.3, priority=3)
            | sometimes(0.35, sales_order="S")
            | sometimes(0.2, completed_quantity=random.choice([1, quantity]))
            | sometimes(0.2, max_delay=random.randint(0, 2))
        )
    pinned = random.choice(orders)
    left = pinned["quantity"] - pinned.get("completed_quantity", 0)
    pins = rows((pinned["id"], random.choice([1, 3]), random.choice([left, max(1, left // 2)])))
    objective = [
        {name: random.choice([1, 2, 0.5, 10]) for name in random.sample(measures, random.randint(1, 2))}
        for _ in range(random.randint(1, 3))
    ]
    limited = random.choice(measures)
    limit = random.choice([0.4, 0.75] if "share" in limited or "utilisation" in limited else [0, 1, 2, 5, 8])
    changes = sometimes(0.3, capacity_changes=[change])
    return (
        {
            "plant": plant(calendar=calendar, **changes) | {"stages": stages, "products": products},
            "orders": orders,
        }
        | sometimes(0.85, objective=objective)
        | sometimes(0.3, limits={limited: limit})
        | sometimes(0.2 if left else 0, pinned=pins)
    )


def every_production(problem, extra_days=0):
    """Every way to make each order on adjacent days, or not at all. The checker decides what is allowed."""
    dates = working_dates(problem.plant.calendar, extra_days)
    ways = [list(_ways(each, dates, problem.plant)) for each in problem.orders]
    return (list(itertools.chain(*combination)) for combination in itertools.product(*ways))


def _ways(each, dates, plant):
    yield []
    left = each.quantity - each.completed_quantity
    route = next(product.seconds_per_unit for product in plant.products if product.id == each.product)
    fits_a_day = all(
        left * route[stage.id] <= stage.num_machines * stage.usable_seconds * max(1, stage.units_at_once)
        for stage in plant.stages
    )
    for span in range(1, min(left, each.max_days or (1 if fits_a_day else len(dates))) + 1):
        for cuts in itertools.combinations(range(1, left), span - 1):
            portions = [end - start for start, end in itertools.pairwise((0, *cuts, left))]
            for first in range(len(dates) - span + 1):
                yield [
                    {"order": each.id, "date": date, "quantity": units}
                    for date, units in zip(dates[first:], portions, strict=False)
                ]
