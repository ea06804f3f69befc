"""Dates for a draft's requests: one by one if they are few, and by the solver where that may do better."""

from collections.abc import Sequence

import numpy as np

from orderloom.order_acceptance.book.planner import Answer
from orderloom.order_acceptance.line.draft import Draft
from orderloom.order_acceptance.quote.arrays import plan_of
from orderloom.order_acceptance.quote.definition import KIND
from orderloom.order_acceptance.quote.solve import FEW_REQUESTS
from orderloom.plant.arrays import NEVER, Ints
from orderloom.plant.calendar import add_days, date_of
from orderloom.plant.reasons import NO_SINGLE_CAUSE, Commitments, why_late
from orderloom.runtime.handling import Context
from orderloom.solving.objective import is_better
from orderloom.solving.verdict import judge
from orderloom.v1.quote_pb2 import QuoteProblem


def requests_of(draft: Draft) -> list[Ints]:
    """The shipments that are not promised: the highest priority first, and then as they are listed."""
    book = draft.book
    shipments = [book.lines_of(each) for each in np.unique(book.shipment[~book.is_promised]).tolist()]
    return sorted(shipments, key=lambda lines: -book.priority[lines].max())


def fill(draft: Draft, problem: QuoteProblem, soonest: Ints, context: Context, work: float) -> None:
    """Give the requests the best dates that are found, by the problem's objective."""
    book = draft.book
    requests = [
        lines for lines in requests_of(draft) if soonest[book.shipment[lines[0]]] <= book.last[lines].max()
    ]
    if len(waiting := _left_out(draft, requests)) <= FEW_REQUESTS:
        insert_all(draft, waiting, soonest)
    # A plant's own objective may prefer no date to a late one.
    good_enough = book.due if problem.objective else np.maximum(book.due, soonest[book.shipment])
    if all(draft.finish_of(lines) <= good_enough[lines[0]] for lines in requests):
        return

    start = draft.save()
    ready = draft.ready_book([line for lines in _left_out(draft, requests) for line in lines], as_wanted=True)
    staged, dates = QuoteProblem(), [*draft.shop.dates, add_days(draft.shop.dates[-1], 1)]
    staged.CopyFrom(problem)
    for line in np.flatnonzero(ready.first > book.first).tolist():
        staged.orders[book.position[line]].ready_date = dates[ready.first[line]]
    plan = context.solve(KIND, staged, work, plan_of(problem, book, draft.placement)).quote
    draft.take(book.placement_of(plan.production))

    unsettled = _clear_overruns(draft, list(draft.overruns_since(start)), requests)
    if is_trimmed := bool(unsettled) or unsettled is None:
        if unsettled is None or draft.overruns_since(start):
            draft.restore(start)
            unsettled = _left_out(draft, requests)
        insert_all(draft, unsettled, soonest)
    # Material that was set aside for a request that came out late may now serve another.
    _try_sooner(
        draft, [lines for lines in requests if (ready.first[lines] > book.first[lines]).any()], soonest
    )
    if is_trimmed and is_better(
        _cost(draft, problem, start.placement), _cost(draft, problem, draft.placement)
    ):
        draft.restore(start)


def insert_all(draft: Draft, shipments: Sequence[Ints], soonest: Ints) -> None:
    for lines in shipments:
        draft.insert(lines, int(soonest[draft.book.shipment[lines[0]]]))


def clear_day(draft: Draft, day: int, shipments: Sequence[Ints]) -> list[Ints]:
    """Take shipments off a day, from the last listed on, until it can be timed. Returns those taken."""
    taken, there = [], draft.work_on(day)
    for lines in reversed(shipments):
        if any(draft.book.ids[line] in there for line in lines):
            if not draft.overrun(day):
                break
            draft.remove(lines)
            taken.append(lines)
    return taken[::-1]


def answers(draft: Draft) -> dict[str, Answer]:
    """The date of each request, and why it is not the one wanted."""
    book, found = draft.book, {}
    leaves, taken = book.shipping_ordinals(draft.placement), None
    for lines in requests_of(draft):
        day, reason = int(leaves[lines[0]]), ""
        if day > book.wanted_ordinal[lines].min():
            taken = taken or Commitments.of(book, draft.placement)
            reason = _why_late(draft, lines, day, taken)
        for line in lines.tolist():
            date = date_of(day) if day < NEVER else ""
            found[book.ids[line]] = Answer(date, reason if day > book.wanted_ordinal[line] else "")
    return found


def _left_out(draft: Draft, shipments: Sequence[Ints]) -> list[Ints]:
    is_placed = draft.is_placed
    return [lines for lines in shipments if not is_placed[lines[0]]]


def _clear_overruns(draft: Draft, days: Sequence[int], requests: Sequence[Ints]) -> list[Ints] | None:
    """The requests that had to go so that the days can be timed. None if that was not enough."""
    for day in days:
        draft.relieve(day)
    taken = [lines for day in days for lines in clear_day(draft, day, requests)]
    return None if any(map(draft.overrun, days)) else taken


def _try_sooner(draft: Draft, shipments: Sequence[Ints], soonest: Ints) -> None:
    book = draft.book
    for lines in shipments:
        finish, bound = draft.finish_of(lines), int(soonest[book.shipment[lines[0]]])
        if finish > max(bound, book.due[lines[0]]):
            before = draft.save()
            draft.remove(lines)
            if not draft.place(lines, bound, finish - 1) or draft.overruns_since(before):
                draft.restore(before)


def _cost(draft: Draft, problem: QuoteProblem, placement: Ints) -> tuple[float, ...]:
    return KIND.objective(problem).values(judge(KIND, problem, plan_of(problem, draft.book, placement))[0])


def _why_late(draft: Draft, lines: Ints, leaves: int, taken: Commitments) -> str:
    book, due = draft.book, int(draft.book.due[lines[0]])
    if leaves > book.due_ordinal[lines[0]] and (cause := _lack_of_material(draft, lines)):
        return cause
    reason = why_late(book, lines, leaves, taken, draft.placement)
    untimed = [draft.untimed[line] for line in lines.tolist() if line in draft.untimed]
    if reason.startswith(NO_SINGLE_CAUSE) and untimed:
        date = draft.shop.dates[min(untimed, key=lambda day: abs(day - due))]
        return f"The stages have the hours on {date}, but its lots cannot be timed within that day."
    return reason


def _lack_of_material(draft: Draft, lines: Ints) -> str:
    """Materials are the cause if a line cannot have them by its due day."""
    book, stores = draft.book, draft.stores
    use = draft.use - draft.use_by(lines)
    for line in lines.tolist():
        needed, bill, units = max(0, book.due[line]), draft.bills[line], int(book.remaining[line])
        if draft.material_day(line, use) > max(needed, book.first[line]):
            cause = stores.why_short(use, bill, units, draft.shop.dates[needed])
            return f"{book.ids[line] if len(lines) > 1 else 'It'} {cause}"
        stores.add(use, bill, units, draft.calendar_days[needed])
    return ""
