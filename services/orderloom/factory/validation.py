"""Ranges, references and sense of a factory's time, resources, items and work under way."""

import functools
import graphlib
import itertools
from collections import defaultdict
from collections.abc import Collection

from orderloom.factory.bills import Routing, Step
from orderloom.factory.lots import LotRules, keeps_lot_rules, smallest_lot
from orderloom.factory.resources import unit_names, units_by_name
from orderloom.factory.times import is_time, seconds_of_day
from orderloom.solving.tables import Table
from orderloom.solving.validation import MAX_ID_LENGTH, Scope, parse_date, suggestion
from orderloom.v1.factory_pb2 import Factory

MAX_DAYS = 3660
MAX_LEVELS = 30
MAX_ITEMS = 50_000
MAX_UNITS = 5000
MAX_NEEDS = 6
MAX_FAMILIES = 500
MAX_ROWS = 500_000
MAX_YEARS = 100
MAX_SECONDS = 1e9
MAX_QUANTITY = 1e9
# The least multiple, batch, speed or yield. Dividing by less would leave the range of whole seconds.
LEAST_DIVISOR = 1e-6
RESOURCE = "unit, resource or group"
LOT_RULES = "min_quantity", "max_quantity", "multiple"


class Known:
    """What a factory's rows may refer to. It can be read from a factory that is not valid."""

    def __init__(self, factory: Factory) -> None:
        self.start = parse_date(factory.start_date)
        self.items = {item.id: item for item in factory.items}
        self.named = units_by_name(factory)
        self._steps: defaultdict[str, list[Factory.Step]] = defaultdict(list)
        for row in factory.steps:
            self._steps[row.item].append(row)
        self.made = set(self._steps)
        self.bought = {offer.item for offer in factory.offers}
        self.kits = {row.item for row in factory.components} - self.made
        self._routings: dict[str, dict[str, Routing]] = {}

    def routings(self, item: str) -> dict[str, Routing]:
        """By name. Their steps take no components."""
        if item not in self._routings:
            steps: dict[str, dict[str, Step]] = {}
            for row in self._steps.get(item, ()):
                steps.setdefault(row.routing, {}).setdefault(row.id, Step(row.id)).ways.append(row)
            self._routings[item] = {name: Routing(name, 0, [*own.values()]) for name, own in steps.items()}
        return self._routings[item]

    def routing(self, scope: Scope, item: str, name: str) -> Routing | None:
        """The routing that a row means. If there is none, the row's `item` or `routing` is at fault."""
        routings = self.routings(item)
        routing = routings.get(name) or (None if name else next(iter(routings.values()), None))
        if item in self.items and routing is None:
            if routings:
                scope.fail("routing", f"{item!r} has no routing {name!r}{suggestion(name, routings)}")
            else:
                scope.fail("item", f"{item!r} has no steps, so it cannot be made; give it a step")
        return routing

    def units_can_do(self, scope: Scope, field: str, step: Step) -> None:
        units = list(getattr(scope.message, field))
        is_met = len(set(units)) == len(units) and any(
            len(way.needs) == len(units)
            and all(unit in self.named.get(need, [unit]) for unit, need in zip(units, way.needs, strict=True))
            for way in step.ways
        )
        if not is_met:
            needs = " or ".join(f"[{', '.join(way.needs)}]" for way in step.ways)
            scope.fail(
                field, f"must be one distinct unit for each need of step {step.id!r}, in order: {needs}"
            )

    def date_fault(self, text: str) -> str:
        if (date := parse_date(text)) is None:
            return f"must be a date like 2027-01-04, but is {text[:40]!r}"
        is_far = self.start and abs((date - self.start).days) > MAX_YEARS * 365.25
        return f"must lie within {MAX_YEARS} years of start_date" if is_far else ""

    def time_fault(self, text: str) -> str:
        if is_time(text):
            return self.date_fault(text[:10])
        return f"must be a date and time like 2027-01-04T07:00:00, but is {text[:40]!r}"

    def dates(self, table: Table, name: str, *, has_time: bool = False, is_required: bool = True) -> None:
        fault = self.time_fault if has_time else self.date_fault
        for scope in table.where(name, lambda text: (text or is_required) and fault(text)):
            scope.fail(name, fault(getattr(scope.message, name)))


def validate_factory(scope: Scope) -> Known:
    """Validate the Factory of a scope. Returns what orders and operations may refer to."""
    _refuse_what_is_too_large(scope)
    known = Known(scope.message)
    _validate_horizon(scope, known)
    _validate_resources(scope, _validate_calendars(scope, known), known)
    _validate_periods(scope, known)
    _validate_changeovers(scope, known)
    _validate_items(scope, known)
    _validate_steps(Table(scope, "steps"), known)
    _validate_components(Table(scope, "components"), known)
    _validate_supplies(scope, known)
    _validate_released_work(Table(scope, "released_work_orders"), known)
    return known


def _refuse_what_is_too_large(scope: Scope) -> None:
    factory = scope.message
    for field, rows in factory.ListFields():
        if field.is_repeated:
            scope.size(field.name, len(rows), MAX_ITEMS if field.name == "items" else MAX_ROWS, "rows")
    scope.size("resources", sum(max(1, row.count) for row in factory.resources), MAX_UNITS, "units")
    memberships = sum(max(1, row.count) * len(row.groups) for row in factory.resources)
    scope.size("resources", memberships, MAX_ROWS, "units in groups")
    scope.size("calendars", sum(len(row.shifts) for row in factory.calendars), MAX_UNITS, "shifts")


def _validate_horizon(scope: Scope, known: Known) -> None:
    factory = scope.message
    start, end = scope.date("start_date"), scope.date("end_date")
    scope.between("shipping_days", 0, MAX_DAYS)
    if start and end and scope.require(start <= end, "end_date", "is before start_date"):
        scope.size("end_date", (end - start).days + 1, MAX_DAYS, "days")
        scope.require(1000 <= start.year <= 9000, "start_date", "must be in the years 1000 to 9000")
    if factory.now and (fault := known.time_fault(factory.now)):
        scope.fail("now", fault)
    elif factory.now and start and end:
        is_inside = factory.start_date <= factory.now < f"{factory.end_date}T24"
        scope.require(is_inside, "now", "must lie between start_date and end_date")


def _validate_calendars(scope: Scope, known: Known) -> set[str]:
    for calendar, own in scope.each("calendars"):
        own.require(calendar.shifts, "shifts", "list at least one; a resource that is always open needs none")
        for idx, holiday in enumerate(calendar.holidays):
            if fault := known.date_fault(holiday):
                own.fail(f"holidays[{idx}]", fault)
        for shift, shift_scope in own.each("shifts"):
            shift_scope.between("weekdays", 1, 7)
            for field in "start", "end":
                text = f"must be a time of day like 07:00, but is {getattr(shift, field)[:40]!r}"
                shift_scope.require(seconds_of_day(getattr(shift, field)) is not None, field, text)
    return scope.ids("calendars", may_be_empty=True)


def _validate_resources(scope: Scope, calendars: Collection[str], known: Known) -> None:
    resources = Table(scope, "resources")
    resources.ids()
    resources.up_to(MAX_UNITS, "count")
    resources.reference("calendar", calendars, "calendar", is_required=False)
    _divisors(resources, "speed", 1 / LEAST_DIVISOR)
    text = f"give each group a name of 1 to {MAX_ID_LENGTH} characters"
    resources.refuse("groups", lambda names: not all(0 < len(name) <= MAX_ID_LENGTH for name in names), text)
    owners: dict[str, str] = {}
    for idx, resource in enumerate(resources.rows):
        for name in dict.fromkeys((resource.id, *unit_names(resource))):
            if (owner := owners.setdefault(name, resource.id)) != resource.id:
                resources.at(idx).fail(
                    "id", f"the name {name!r} also belongs to {owner!r}; rename one of them"
                )
    for idx, resource in enumerate(resources.rows):
        for group in resource.groups:
            if group in owners and group != resource.id:
                resources.at(idx).fail("groups", f"{group!r} names a resource or a unit; rename the group")


def _validate_periods(scope: Scope, known: Known) -> None:
    downtimes, extra_shifts = Table(scope, "downtimes"), Table(scope, "extra_shifts")
    for periods in downtimes, extra_shifts:
        periods.reference("resource", known.named, RESOURCE)
        known.dates(periods, "start", has_time=True)
        known.dates(periods, "end", has_time=True)
        periods.refuse(
            ("end", "start"), lambda end, start: end <= start and is_time(end), "must be after start"
        )
    scheduled = {unit for row in scope.message.resources if row.calendar for unit in unit_names(row)}
    text = "has no calendar, so it is always open; give it a calendar or remove the row"
    extra_shifts.refuse(
        "resource", lambda name: name in known.named and scheduled.isdisjoint(known.named[name]), text
    )


def _validate_changeovers(scope: Scope, known: Known) -> None:
    changeovers, setups = Table(scope, "changeovers"), Table(scope, "setups")
    named = {*changeovers.column("from_family"), *changeovers.column("to_family")} - {""}
    scope.size("changeovers", len(named), MAX_FAMILIES, "families")
    families = {item.family or name for name, item in known.items.items()}
    changeovers.reference("resource", known.named, RESOURCE)
    changeovers.reference("from_family", families, "item of the family", is_required=False)
    changeovers.reference("to_family", families, "item of the family", is_required=False)
    changeovers.up_to(MAX_SECONDS, "seconds")
    setups.reference("resource", known.named, RESOURCE)
    setups.reference("family", families, "item of the family")


def _validate_items(scope: Scope, known: Known) -> None:
    items = Table(scope, "items")
    items.ids(may_be_empty=False)
    items.up_to(MAX_QUANTITY, "stock", "safety_stock", "unit_value")
    _divisors(items, "yield_rate", 1)
    _validate_lot_rules(items)
    for idx, item in enumerate(items.rows):
        if item.prefers_buying and not (item.id in known.made and item.id in known.bought):
            items.at(idx).fail(
                "prefers_buying", "has no effect unless the item has steps and offers; clear it"
            )
        if item.id in known.made:
            continue
        for name in (
            name for name in ("stock", "safety_stock", "yield_rate", *LOT_RULES) if getattr(item, name)
        ):
            if item.id in known.kits:
                items.at(idx).fail(name, _not_for_kits(item.id))
            elif name in LOT_RULES:
                items.at(idx).fail(
                    name, "applies to work orders, but the item has no steps; move it to an offer"
                )
            elif name == "yield_rate" and item.yield_rate != 1:
                items.at(idx).fail(
                    name, "applies to work orders, but the item has no steps; use a scrap_rate"
                )


def _not_for_kits(item: str) -> str:
    return (
        f"{item!r} has components and no steps, so it is a kit, which is never stocked, made or bought; "
        "give it a step, which may take no time"
    )


def _divisors(table: Table, name: str, highest: float) -> None:
    for scope in table.where(name, lambda value: value and not LEAST_DIVISOR <= value <= highest):
        scope.between(name, LEAST_DIVISOR, highest)


def _validate_lot_rules(table: Table) -> None:
    table.up_to(MAX_QUANTITY, "min_quantity", "max_quantity")
    _divisors(table, "multiple", MAX_QUANTITY)

    def is_tight(least: float, most: float, multiple: float) -> bool:
        is_in_range = 0 <= least <= MAX_QUANTITY and LEAST_DIVISOR <= (multiple or 1) <= MAX_QUANTITY
        return is_in_range and 0 < most < least + (multiple or 1)

    for scope in table.where(LOT_RULES, is_tight):
        rules: LotRules = scope.message
        if not keeps_lot_rules(lot := smallest_lot(rules), rules):
            text = f"is below {lot:.10g}, the least that min_quantity and multiple allow; raise it"
            scope.fail("max_quantity", text)


def _validate_steps(steps: Table, known: Known) -> None:
    steps.reference("item", known.items, "item")
    steps.names("id")
    steps.up_to(MAX_SECONDS, "setup_seconds", "seconds_per_unit", "wait_seconds", "seconds_per_batch")
    _divisors(steps, "batch_size", MAX_QUANTITY)
    for scope in steps.where(
        ("batch_size", "seconds_per_batch"), lambda size, time: bool(size) != bool(time)
    ):
        missing = "seconds_per_batch" if scope.message.batch_size else "batch_size"
        scope.fail(missing, "is missing; give batch_size and seconds_per_batch together, or neither")

    def lacks_units(needs: tuple[str, ...]) -> bool:
        """Hall's condition: some of the needs have fewer units between them than they are."""
        scarce = [units for need in needs if 0 < len(units := known.named.get(need, ())) < len(needs)]
        choices = (
            some for size in range(2, len(scarce) + 1) for some in itertools.combinations(scarce, size)
        )
        return any(len(set().union(*some)) < len(some) for some in choices)

    for scope in steps.where(
        "needs", lambda needs: len(needs) > MAX_NEEDS or set(needs) - known.named.keys() or lacks_units(needs)
    ):
        if len(scope.message.needs) > MAX_NEEDS:
            scope.fail("needs", f"{len(scope.message.needs)} needs exceed the limit of {MAX_NEEDS}")
        elif scope.reference("needs", known.named, RESOURCE):
            scope.fail(
                "needs", "there are too few units to give each need its own; drop a need or add a unit"
            )


def _validate_components(components: Table, known: Known) -> None:
    components.reference("item", known.items, "item")
    components.reference("component", known.items, "item")
    components.positive("quantity", MAX_QUANTITY)
    components.up_to(1, "scrap_rate")

    @functools.cache
    def fault(item: str, routing: str, step: str) -> tuple[str, str] | None:
        if not (routing or step) or item not in known.items:
            return None
        routings = known.routings(item)
        if routing and routing not in routings:
            return "routing", f"{item!r} has no routing {routing!r}{suggestion(routing, routings)}"
        steps = {each.id for name, own in routings.items() if routing in ("", name) for each in own.steps}
        if step and step not in steps:
            return (
                "step",
                f"{item!r} has no step {step!r}{suggestion(step, steps) or '; add it or clear this'}",
            )
        return None

    for scope in components.where(("item", "routing", "step"), fault):
        scope.fail(*fault(scope.message.item, scope.message.routing, scope.message.step) or ("", ""))
    _bills_are_finite(components)


def _bills_are_finite(components: Table) -> None:
    rows: defaultdict[str, dict[str, int]] = defaultdict(dict)
    for idx, row in enumerate(components.rows):
        rows[row.item][row.component] = idx
    while True:
        try:
            bottom_up = list(graphlib.TopologicalSorter(rows).static_order())
            break
        except graphlib.CycleError as error:
            loop = error.args[1][::-1]
            item, component = max(itertools.pairwise(loop), key=lambda pair: rows[pair[0]][pair[1]])
            first = loop.index(item)
            names = [*loop[first:-1], *loop[: first + 1]]
            chain = " needs ".join(names if len(names) <= MAX_LEVELS else [*names[:5], "...", *names[-5:]])
            text = f"closes a loop in the bills: {chain}; remove one of these rows"
            components.at(rows[item].pop(component)).fail("component", text)
    levels: dict[str, int] = {}
    for item in bottom_up:
        levels[item] = 1 + max(map(levels.__getitem__, rows[item]), default=-1)
        if levels[item] > MAX_LEVELS:
            text = f"the bill of {item!r} is more than {MAX_LEVELS} levels deep; merge some levels"
            components.at(rows[item][max(rows[item], key=levels.__getitem__)]).fail("item", text)
            return


def _validate_supplies(scope: Scope, known: Known) -> None:
    offers, receipts = Table(scope, "offers"), Table(scope, "receipts")
    for table in offers, receipts:
        table.reference("item", known.items, "item")
        for row in table.where("item", known.kits.__contains__):
            row.fail("item", _not_for_kits(row.message.item))
    offers.names("supplier")
    offers.up_to(MAX_YEARS * 365, "lead_days")
    offers.up_to(MAX_QUANTITY, "unit_price")
    _validate_lot_rules(offers)
    receipts.ids()
    receipts.positive("quantity", MAX_QUANTITY)
    known.dates(receipts, "date")


def _validate_released_work(released: Table, known: Known) -> None:
    released.ids()
    released.reference("item", known.items, "item")
    released.positive("quantity", MAX_QUANTITY)
    released.up_to(MAX_SECONDS, "remaining_seconds")
    known.dates(released, "ready_time", has_time=True, is_required=False)
    users: dict[str, str] = {}
    for idx, row in enumerate(released.rows):
        scope = released.at(idx)
        steps = steps_left(scope, row, known)
        if not row.HasField("remaining_seconds"):
            scope.require(not row.running_on, "remaining_seconds", "is missing for the step that is running")
            continue
        scope.require(not row.ready_time, "ready_time", "has no effect while a step is running; clear it")
        if steps is not None and scope.require(
            steps, "remaining_seconds", "is given, but all steps are done"
        ):
            known.units_can_do(scope, "running_on", steps[0])
        for unit in row.running_on:
            if (user := users.setdefault(unit, row.id)) != row.id:
                scope.fail(
                    "running_on", f"{user!r} is running on {unit!r} too, but a unit does one thing at a time"
                )


def steps_left(scope: Scope, released: Factory.ReleasedWorkOrder, known: Known) -> list[Step] | None:
    """The steps of a released work order that are not done. None if it names something unknown."""
    if (routing := known.routing(scope, released.item, released.routing)) is None:
        return None
    ids = [step.id for step in routing.steps]
    if released.last_done_step and not scope.reference("last_done_step", ids, "step"):
        return None
    return routing.steps[routing.num_done(released) :]
