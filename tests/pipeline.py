"""The four handlers, wired together in memory as the topics wire them."""

import copy
from operator import attrgetter

from orderloom.aggregate_scheduling import handlers as planning
from orderloom.files.messages import to_message
from orderloom.machine_scheduling import handlers as scheduling
from orderloom.order_acceptance import handlers as acceptance
from orderloom.order_acceptance.book import questions
from orderloom.plant.view import PlantView
from orderloom.runtime.changes import Change, by_key, replay
from orderloom.runtime.handling import Arrival, Context
from orderloom.runtime.settings import Settings
from orderloom.supply_portfolio import handlers as sourcing
from orderloom.v1.pipeline_pb2 import MachineSchedule, OrderBook, ProductionPlan, SupplyPlan
from orderloom.v1.services_pb2 import InquireRequest
from tests.plants import event


def assert_no_defect(context):
    defects = [text for _, summary in context.solves for text in summary.warnings if "defect" in text]
    assert not defects, defects


def rows_of(book):
    """A book whose tables may be in any order."""
    head, tables = copy.deepcopy(book), {}
    for path, key_of in acceptance.PIPE.tables.items():
        tables[path] = by_key(attrgetter(path)(book), key_of)
        head.ClearField(path.partition(".")[0])
    return head, tables


class Residents:
    """The book in the process that promises and in the one that answers inquiries. A copy opens its own."""

    book = settings = None

    def __deepcopy__(self, _):
        return Residents()

    def of(self, services):
        if (self.book, self.settings) != (services.book, services.settings):
            self.book, self.settings = copy.deepcopy(services.book), services.settings
            self.context = Context(self.settings, "plant")
            self.follower_context = Context(
                self.settings, "plant", None, services.now, questions.NO_TIME_PASSES
            )
            self.leader = acceptance.PIPE.resident(self.book, self.context)
            self.follower = acceptance.PIPE.resident(self.book, self.follower_context)
        return self


class Services:
    def __init__(self, setup=None, **settings):
        self.settings = Settings(**{"plan_work": 0.1} | settings)
        self.now = 1_800_000_000.0
        self.book, self.plan = OrderBook(), ProductionPlan()
        self.supplies, self.schedule = SupplyPlan(), MachineSchedule()
        self.history = []
        self._residents = Residents()
        if setup:
            self.send(set_plant=setup)

    def __getitem__(self, line_id):
        return next(promise for promise in self.book.promises if promise.line.id == line_id)

    @property
    def view(self):
        return PlantView(self.book, self.plan, self.supplies, self.schedule)

    def deliver(self, *messages, **times):
        """Have order acceptance handle one batch."""
        subjects = {subject for message in messages for subject in acceptance.PIPE.subjects_of(message)}
        journal = [each.SerializeToString() for each in self.history if each.sales_order in subjects]
        outcome = self._change_book(messages, Arrival(journal=journal, **times))
        self.history += [promise for _, promise in outcome.journal]
        return outcome

    def send(self, **change):
        """Apply one event, and return its receipt or raise its refusal."""
        outcome = self.deliver(event(**change))
        if outcome.refusals:
            raise outcome.refusals[0]
        return outcome.replies[0]

    def run_round(self):
        """Run the other three services on the current book, and hand their results back."""
        self.plan = self._call(planning, self.plan, [self.book]).state or self.plan
        self.supplies = self._call(sourcing, self.supplies, [self.plan]).state or self.supplies
        self.schedule = self._call(scheduling, self.schedule, [self.plan]).state or self.schedule
        self.deliver(self.plan, self.supplies, self.schedule)

    def settle(self):
        """A proposal that is adopted takes another round."""
        for _ in range(6):
            self.run_round()
            if self.view.is_current:
                break
        assert self.view.is_current

    def inquire(self, *lines):
        request = to_message({"plant": "plant", "lines": list(lines)}, InquireRequest())
        residents = self._residents.of(self)
        residents.follower_context.renew(None, questions.NO_TIME_PASSES, self.now)
        return questions.inquire(residents.follower, request)

    def _change_book(self, messages, arrival):
        """The book is the one that the changes give, and must be the one that both processes hold."""
        residents = self._residents.of(self)
        residents.context.renew(None, arrival, self.now)
        residents.book = None
        outcome = residents.leader.handle(copy.deepcopy(messages))
        assert_no_defect(residents.context)
        if outcome.change:
            stored, tables = outcome.change.to_bytes(), acceptance.PIPE.tables
            self.book = outcome.state = copy.deepcopy(self.book)
            replay(self.book, [Change.from_bytes(stored, OrderBook, tables)], tables)
            residents.follower.follow(Change.from_bytes(stored, OrderBook, tables))
        assert rows_of(self.book) == rows_of(residents.leader.whole()) == rows_of(residents.follower.whole())
        residents.book = copy.deepcopy(self.book)
        return outcome

    def _call(self, service, state, messages, arrival=None):
        context = Context(self.settings, "plant", now=self.now, arrival=arrival)
        outcome = service.handle(copy.deepcopy(state), copy.deepcopy(messages), context)
        assert_no_defect(context)
        return outcome
