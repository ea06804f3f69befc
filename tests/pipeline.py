"""The four handlers, wired together in memory as the topics wire them."""

import copy

from orderloom.aggregate_scheduling import handlers as planning
from orderloom.files.messages import to_message
from orderloom.machine_scheduling import handlers as scheduling
from orderloom.order_acceptance import handlers as acceptance
from orderloom.order_acceptance.book import questions
from orderloom.plant.view import PlantView
from orderloom.runtime.handling import Arrival, Context
from orderloom.runtime.settings import Settings
from orderloom.supply_portfolio import handlers as sourcing
from orderloom.v1.pipeline_pb2 import MachineSchedule, OrderBook, ProductionPlan, SupplyPlan
from orderloom.v1.services_pb2 import InquireRequest
from tests.plants import event


class Services:
    def __init__(self, setup=None, **settings):
        self.settings = Settings(**{"plan_work": 0.1} | settings)
        self.now = 1_800_000_000.0
        self.book, self.plan = OrderBook(), ProductionPlan()
        self.supplies, self.schedule = SupplyPlan(), MachineSchedule()
        self.history = []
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
        outcome = self._call(acceptance, self.book, messages, Arrival(journal=journal, **times))
        self.book = outcome.state or self.book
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
        context = Context(self.settings, "plant", now=self.now, arrival=questions.NO_TIME_PASSES)
        book = acceptance.PIPE.resident(copy.deepcopy(self.book), context)
        book.handle([])
        return questions.inquire(book, request)

    def _call(self, service, state, messages, arrival=None):
        context = Context(self.settings, "plant", now=self.now, arrival=arrival)
        outcome = service.handle(copy.deepcopy(state), copy.deepcopy(messages), context)
        defects = [text for _, summary in context.solves for text in summary.warnings if "defect" in text]
        assert not defects, defects
        return outcome
