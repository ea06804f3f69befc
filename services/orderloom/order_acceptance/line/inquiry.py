"""Answers inquiries against one version of a line's plan, in milliseconds and without changing it."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from orderloom.order_acceptance.line.draft import Draft
from orderloom.order_acceptance.line.quoting import answers
from orderloom.plant.arrays import Book, Ints
from orderloom.v1.plant_pb2 import Order
from orderloom.v1.quote_pb2 import Inquiry, QuotePlan

# Trials that may move other lines, when looking for the units that could be had in time.
WORK_FOR_QUANTITIES = 0.002


def inquire(promised: Draft, lines: Sequence[Order]) -> Inquiry:
    """The earliest date found for lines that ship together."""
    draft, new = _with_lines(promised, lines)
    without, soonest = draft.save(), int(draft.soonest()[-1])
    draft.insert(new, soonest)
    draft.verify()
    found = answers(draft)
    inquiry = Inquiry(
        decision=QuotePlan.DECISION_ACCEPTED,
        earliest_date=found[lines[0].id].date,
        reason=max(answer.reason for answer in found.values()),
        is_proven_earliest=bool(draft.finish_of(new) <= max(soonest, draft.book.due[new[0]])),
    )
    available = [line.quantity for line in lines]
    if inquiry.reason:
        inquiry.decision = (
            QuotePlan.DECISION_DELAYED if inquiry.earliest_date else QuotePlan.DECISION_REJECTED
        )
        draft.restore(without)
        available = _units_in_time(draft, new)
    for line, quantity in zip(lines, available, strict=True):
        inquiry.lines.add(order=line.id, available_quantity=quantity)
    return inquiry


def _with_lines(promised: Draft, lines: Sequence[Order]) -> tuple[Draft, Ints]:
    book = promised.book.joined(Book.of(promised.shop, lines, is_one_shipment=True))
    (num_promised, width), placement = promised.placement.shape, book.empty_placement()
    placement[:num_promised, :width] = promised.placement
    new = np.arange(num_promised, len(book.ids))
    # An inquiry's ids may be those of promised lines, whose lots they must not be taken for.
    timetable = promised.timetable.with_lines(
        {f"\0{line}": each.product for line, each in zip(new, lines, strict=True)}
    )
    bills = np.concatenate((promised.bills, [promised.stores.product_idx[line.product] for line in lines]))
    draft = Draft(book, placement, promised.stores, timetable, bills.astype(np.int64), promised.work)
    draft.names = [*promised.names, *(f"\0{line}" for line in new)]
    return draft, new


def _units_in_time(draft: Draft, new: Ints) -> list[int]:
    """For one line after another, the most units that are found a place by its own date."""
    book, wanted = draft.book, draft.book.remaining[new].tolist()
    due, last, remaining = book.due_ordinal.copy(), book.last.copy(), book.remaining.copy()
    due[new], last[new] = book.wanted_ordinal[new], draft.shop.last_day_by(book.wanted_ordinal[new])
    shipment = np.concatenate((book.shipment[: new[0]], book.shipment[new[0]] + np.arange(len(new))))
    draft.book = dataclasses.replace(book, due_ordinal=due, last=last, remaining=remaining, shipment=shipment)
    draft.work = WORK_FOR_QUANTITIES
    for line, most in zip(new.tolist(), wanted, strict=True):
        without = best = draft.save()
        fitting, failing, units = 0, most + 1, most
        while fitting + 1 < failing:
            remaining[line] = units
            if draft.insert(np.array([line]), 0):
                fitting, best = units, draft.save()
                draft.restore(without)
            else:
                failing = units
            units = (fitting + failing) // 2
        remaining[line] = fitting
        draft.restore(best)
    draft.verify()
    return remaining[new].tolist()
