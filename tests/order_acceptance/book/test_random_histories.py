"""Random sequences of live operations never leave a promise without a plan, move one silently, or put
one at risk with no disturbance.
"""

import copy

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule

from orderloom.plant.book import days_between, is_open
from tests.pipeline import Services
from tests.plants import at, day, event, joinery, line, order, timber, workshop
from tests.promises import assert_promises_are_backed

ABOUT_ORDERS = "place_order", "confirm_order", "cancel_order"
NAMES = st.sampled_from("ABCDEF")
DAYS = st.integers(0, 5)
UNITS = st.integers(1, 12)


@st.composite
def sales_orders(draw, lines):
    name = draw(NAMES)
    return {
        "id": name,
        "lines": [
            each | {"id": f"{name}{idx}"}
            for idx, each in enumerate(draw(st.lists(lines, min_size=1, max_size=2)))
        ],
        "ship_together": draw(st.booleans()),
        "hold_seconds": draw(st.sampled_from([0, 0, 60])),
    }


def batches(lines, *others):
    changes = st.one_of(
        st.builds(dict, place_order=sales_orders(lines)),
        st.builds(dict, place_order=sales_orders(lines)),
        st.builds(dict, confirm_order=NAMES),
        st.builds(dict, cancel_order=NAMES),
        st.builds(lambda date: {"disrupt_supplier": {"supplier": "mill", "last_date": day(date)}}, DAYS),
        st.builds(lambda units: {"count_stock": {"material": "timber", "quantity": units}}, UNITS),
        *others,
    )
    return st.lists(changes, min_size=1, max_size=4)


class OrderBookMachine(RuleBasedStateMachine):
    def __init__(self, setup):
        super().__init__()
        self.plant = Services(setup, plan_work=0.01, promise_work=0.03)
        self.before = self.plant.book
        self.concerned = set()
        self.num_inquiries = 0
        self.is_disturbed = False

    def deliver(self, changes):
        events = [event(**change) for change in changes]
        self.concerned = {each.place_order.id or each.cancel_order for each in events}
        self.is_disturbed = any(each.WhichOneof("change") not in ABOUT_ORDERS for each in events)
        self.plant.deliver(*events)

    @property
    def today(self):
        setup = self.plant.book.setup
        return setup.plant.calendar.start_date or setup.factory.start_date

    @rule()
    def close_today(self):
        self.deliver([{"close_day": self.today}])

    @rule()
    def let_holds_expire(self):
        self.plant.now += 61
        self.plant.deliver()

    @rule()
    def run_the_later_services(self):
        self.plant.settle()

    @rule(
        changes=st.lists(st.builds(dict, place_order=sales_orders(st.builds(line, UNITS, DAYS))), max_size=2)
    )
    def adopt_results_that_are_out_of_date(self, changes):
        elsewhere = copy.deepcopy(self.plant)
        elsewhere.settle()
        self.deliver(changes)
        self.plant.deliver(elsewhere.plan, elsewhere.supplies, elsewhere.schedule)

    @rule(units=UNITS, days_ahead=st.integers(0, 3))
    def inquire_then_order(self, units, days_ahead):
        self.num_inquiries += 1
        name, due = f"new-{self.num_inquiries}", days_between(day(0), self.today) + days_ahead
        inquiry = self.plant.inquire(line(units, due))
        promised = self.plant.send(place_order=order(name, units, due)).promises[0].line.promised_date
        if inquiry.earliest_date:
            assert "" < promised <= inquiry.earliest_date
        if inquiry.is_proven_earliest:
            assert promised == inquiry.earliest_date

    @invariant()
    def promises_are_backed_and_never_move_silently(self):
        plant = self.plant
        assert_promises_are_backed(plant.book)
        for old in filter(is_open, self.before.promises):
            now = plant[old.line.id]
            if old.sales_order not in self.concerned:
                assert now.line.promised_date == old.line.promised_date
                assert is_open(now) or now.state in (now.STATE_COMPLETED, now.STATE_EXPIRED)
            assert self.is_disturbed or old.is_at_risk or not now.is_at_risk
            if now != old:
                assert now == [each for each in plant.history if each.line.id == old.line.id][-1]
        together = {
            (each.sales_order, each.expected_date)
            for each in plant.book.promises
            if is_open(each) and each.line.sales_order
        }
        assert len(together) == len(dict(together))
        self.before, self.concerned, self.is_disturbed = plant.book, set(), False


class LineMachine(OrderBookMachine):
    def __init__(self):
        super().__init__(workshop(days=4, day_seconds=12, **timber(stock=25, lead_days=2)))

    @rule(
        changes=batches(
            st.builds(line, UNITS, DAYS, ready_date=st.integers(0, 2).map(day), max_days=st.integers(1, 2)),
            st.builds(
                dict,
                report_production=st.builds(dict, order=NAMES.map("{}0".format), completed_quantity=UNITS),
            ),
            st.builds(dict, move_clock=st.integers(0, 12).map(lambda second: f"{day(0)}T00:00:{second:02}")),
            st.builds(
                dict,
                change_capacity=st.builds(
                    dict, stage=st.just("bench"), first_date=DAYS.map(day), usable_seconds=st.integers(0, 12)
                ),
            ),
        )
    )
    def send(self, changes):
        self.deliver(changes)


class FactoryMachine(OrderBookMachine):
    def __init__(self):
        super().__init__(joinery(days=6, timber=25, lead_days=2, setup={"frozen_seconds": 12 * 3600}))

    @rule(
        changes=batches(
            st.builds(line, UNITS, DAYS),
            st.builds(
                dict, ship_line=st.builds(dict, order=NAMES.map("{}0".format), quantity=st.integers(0, 3))
            ),
            st.builds(dict, move_clock=st.builds(at, st.integers(0, 2), st.integers(0, 23))),
            st.builds(
                lambda date, hours: {
                    "set_downtime": {"resource": "bench", "start": at(date, 8), "end": at(date, 8 + hours)}
                },
                DAYS,
                UNITS,
            ),
        )
    )
    def send(self, changes):
        self.deliver(changes)

    @rule(
        rank=st.integers(0, 3),
        report=st.sampled_from(
            [
                ("start_operation", {}),
                ("progress_operation", {"completed_quantity": 1}),
                ("scrap_operation", {"scrapped_quantity": 2}),
                ("finish_operation", {}),
            ]
        ),
    )
    def report_work(self, rank, report):
        for row in self.plant.book.factory_plan.operations[rank : rank + 1]:
            self.deliver([{report[0]: {"work_order": row.work_order, "time": row.start} | report[1]}])


TestLine, TestFactory = LineMachine.TestCase, FactoryMachine.TestCase
TestLine.settings = settings(max_examples=max(30, settings().max_examples // 4), stateful_step_count=20)
TestFactory.settings = settings(max_examples=max(15, settings().max_examples // 8), stateful_step_count=20)
