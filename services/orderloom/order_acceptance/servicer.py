"""The gRPC methods of order acceptance."""

import functools

import grpc
from google.rpc.status_pb2 import Status

from orderloom.order_acceptance.book import questions
from orderloom.order_acceptance.handlers import PIPE
from orderloom.order_acceptance.quote.definition import KIND as QUOTE
from orderloom.runtime import jobs, records
from orderloom.runtime.auth import current_caller
from orderloom.runtime.errors import RefusalError, faults_in
from orderloom.runtime.inbox import validate_key
from orderloom.runtime.paging import Page
from orderloom.runtime.pipeline import MAX_BATCH
from orderloom.runtime.processes import Job, Pool
from orderloom.runtime.servicer import Servicer
from orderloom.solving.errors import InputError
from orderloom.solving.validation import Scope
from orderloom.v1 import services_pb2
from orderloom.v1.events_pb2 import ErpEvent
from orderloom.v1.pipeline_pb2 import OrderBook, Promise
from orderloom.v1.quote_pb2 import Inquiry
from orderloom.v1.services_pb2 import (
    InquireRequest,
    ListDeadLettersRequest,
    ListDeadLettersResponse,
    ListPlantsRequest,
    ListPlantsResponse,
    ListPromisesRequest,
    ListPromisesResponse,
    OrderHistory,
    OrderHistoryRequest,
    PlantRequest,
    Receipt,
    WhatIfReport,
    WhatIfRequest,
)

QUESTION_SECONDS = 10
MAX_LETTERS = 1000


class OrderAcceptance(Servicer):
    descriptor = services_pb2.DESCRIPTOR.services_by_name["OrderAcceptanceService"]
    pipe = PIPE

    @functools.cached_property
    def _inquiries(self) -> Pool:
        """Inquiries have a process of their own, so that they never wait behind a solve."""
        return Pool(self.settings, 1)

    @functools.cached_property
    def _trials(self) -> Pool:
        return Pool(self.settings, 1, niceness=5)

    def pools(self) -> list[Pool]:
        return [*super().pools(), self._inquiries, self._trials]

    def warm_up(self) -> None:
        self._inquiries.run_in_each(jobs.warm_up_job([QUOTE]))

    def Apply(self, request: ErpEvent, context: grpc.ServicerContext) -> Receipt:
        reply, is_refused = self.pipeline.call(records.ERP, request, context)
        if is_refused:
            raise InputError(faults_in(Status.FromString(reply)))
        return Receipt.FromString(reply)

    def Inquire(self, request: InquireRequest, context: grpc.ServicerContext) -> Inquiry:
        turn = self.pipeline.state_turn(request.plant)
        asking = Job(questions.inquire, (turn, request), QUESTION_SECONDS)
        with self._inquiries.borrow(QUESTION_SECONDS) as process:
            if (answer := process.run(asking)) is not None:
                return answer
            book = questions.require_setup(self.pipeline.state(request.plant))
            process.run(Job(questions.open_desk, (turn, book, self.settings), QUESTION_SECONDS))
            return process.run(asking)

    def WhatIf(self, request: WhatIfRequest, context: grpc.ServicerContext) -> WhatIfReport:
        scope = Scope(request)
        scope.require(0 < len(request.events) <= MAX_BATCH, "events", f"give 1 to {MAX_BATCH:,} events")
        for number, (event, event_scope) in enumerate(scope.each("events"), start=1):
            event_scope.require(
                event.plant in ("", request.plant), "plant", "differs from the request's plant"
            )
            event.id = event.id or f"what-if-{number}"
        scope.raise_faults()
        book = self.pipeline.state(request.plant)
        with self._trials.borrow(QUESTION_SECONDS) as process:
            trial = self.pipeline.job(request.plant, book, list(request.events))
            outcome, _ = process.run(trial, should_stop=lambda: not context.is_active())
        return questions.compare(book, outcome)

    def GetOrderBook(self, request: PlantRequest, context: grpc.ServicerContext) -> OrderBook:
        return self.latest(request)

    def ListPromises(
        self, request: ListPromisesRequest, context: grpc.ServicerContext
    ) -> ListPromisesResponse:
        page = Page(request)
        following = [
            promise
            for promise in self.pipeline.state(request.plant).promises
            if promise.line.id > page.after and (promise.is_at_risk or not request.only_at_risk)
        ]
        promises, token = page.cut(sorted(following, key=_line_id), _line_id)
        return ListPromisesResponse(promises=promises, next_page_token=token)

    def GetOrderHistory(self, request: OrderHistoryRequest, context: grpc.ServicerContext) -> OrderHistory:
        validate_key("sales_order", request.sales_order)
        entries = self.pipeline.journal(request.plant, request.sales_order)
        if not entries:
            raise RefusalError(
                "NOT_FOUND", "ORDER_NOT_FOUND", f"There is no sales order {request.sales_order}."
            )
        return OrderHistory(promises=map(Promise.FromString, entries))

    def ListPlants(self, request: ListPlantsRequest, context: grpc.ServicerContext) -> ListPlantsResponse:
        return ListPlantsResponse(plants=filter(current_caller.get().covers, self.pipeline.plant_ids()))

    def ListDeadLetters(
        self, request: ListDeadLettersRequest, context: grpc.ServicerContext
    ) -> ListDeadLettersResponse:
        newest = dict(list(self.pipeline.dead_letters(request.plant).items())[-MAX_LETTERS:])
        for letter in newest.values():
            for name in ("key", "value", "headers"):
                letter.ClearField(name)
        return ListDeadLettersResponse(letters=newest)


def _line_id(promise: Promise) -> str:
    return promise.line.id
