"""Random sequences of live operations never leave a promise without a plan, move one silently, or put
one at risk with no disturbance.
"""

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule

from orderloom.plant.book import days_between, is_open
from tests.pipeline import Services
from tests.plants import day, event, line, order, timber, workshop
from tests.promises import assert_promises_are_backed

ABOUT_ORDERS = "place_order", "confirm_order", "cancel_order"
NAMES = st.sampled_from("ABCDEF")
DAYS = st.integers(0, 5)
UNITS = st.integers(1, 12)
LINES = st.builds(
    lambda units, due, ready, max_days: line(units, due, ready_date=day(ready), max_days=max_days),
    UNITS,
    DAYS,
    st.integers(0, 2),
    st.integers(1, 2),
)


@st.composite
def sales_orders(draw):
    name = draw(NAMES)
    lines = [
        each | {"id": f"{name}{idx}"}
        for idx, each in enumerate(draw(st.lists(LINES, min_size=1, max_size=2)))
    ]
    return {
        "id": name,
        "lines": lines,
        "ship_together": draw(st.booleans()),
        "hold_seconds": draw(st.sampled_from([0, 0, 60])),
    }


CHANGES = st.one_of(
    st.builds(dict, place_order=sales_orders()),
    st.builds(dict, place_order=sales_orders()),
    st.builds(dict, confirm_order=NAMES),
    st.builds(dict, cancel_order=NAMES),
    st.builds(
        lambda name, units: {"report_production": {"order": f"{name}0", "completed_quantity": units}},
        NAMES,
        UNITS,
    ),
    st.builds(
        lambda date, seconds: {
            "change_capacity": {"stage": "bench", "first_date": day(date), "usable_seconds": seconds}
        },
        DAYS,
        st.integers(0, 12),
    ),
    st.builds(lambda date: {"disrupt_supplier": {"supplier": "mill", "last_date": day(date)}}, DAYS),
    st.builds(lambda units: {"count_stock": {"material": "timber", "quantity": units}}, UNITS),
)


class OrderBookMachine(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.plant = Services(workshop(days=4, day_seconds=12, **timber(stock=25, lead_days=2)))
        self.before = self.plant.book
        self.concerned = set()
        self.num_inquiries = 0
        self.is_disturbed = False

    @rule(changes=st.lists(CHANGES, min_size=1, max_size=4))
    def send(self, changes):
        events = [event(**change) for change in changes]
        self.concerned = {each.place_order.id or each.cancel_order for each in events}
        self.is_disturbed = any(each.WhichOneof("change") not in ABOUT_ORDERS for each in events)
        self.plant.deliver(*events)

    @rule()
    def close_today(self):
        self.is_disturbed = True
        self.plant.send(close_day=self.plant.book.setup.plant.calendar.start_date)

    @rule()
    def let_holds_expire(self):
        self.plant.now += 61
        self.plant.deliver()

    @rule()
    def run_the_later_services(self):
        self.plant.run_round()

    @rule(units=UNITS, days_ahead=st.integers(0, 3))
    def inquire_then_order(self, units, days_ahead):
        plant = self.plant
        self.num_inquiries += 1
        due = days_between(day(0), plant.book.setup.plant.calendar.start_date) + days_ahead
        placing = event(
            place_order=order(f"new-{self.num_inquiries}", units, due, id=f"new-{self.num_inquiries}")
        )
        inquiry = plant.inquire(line(units, due))
        promised = plant.deliver(placing).replies[0].promises[0].line.promised_date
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
        self.before, self.concerned, self.is_disturbed = plant.book, set(), False


TestOrderBook = OrderBookMachine.TestCase
TestOrderBook.settings = settings(max_examples=max(30, settings().max_examples // 4), stateful_step_count=20)
