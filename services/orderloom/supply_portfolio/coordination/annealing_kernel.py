"""Simulated annealing over orders, line set-ups and shipments, with quantities made and sent just in time.

Periods count from the earliest head start. Shortages and overloads are allowed at a price that adapts.
"""

from typing import Any, NamedTuple

import numpy as np

from orderloom.solving.compiling import lean_helper, lean_inlined, lean_kernel
from orderloom.solving.draws import allowance, draw, uniform

MOVES_PER_ROUND = 2000
LEAST_RELIEF = 0.998
ALL_PARTS: Any = np.int64(-1)  # A plain -1 would compile its users a second time.


class Terms(NamedTuple):
    slot_cost: np.ndarray
    """By order, period and supplier. Infinite where the order cannot go."""
    needs: np.ndarray
    work: np.ndarray
    """By order and stage, in typical units of product, like `room` in the state."""
    peers: np.ndarray
    """By order, some orders of the same product that are due at about the same time."""
    rivals: np.ndarray
    """By order, some orders that need about as much of its busiest stage."""
    suppliers: np.ndarray
    """Columns: first departure, end of departures, transport, lines, smallest and largest shipment."""
    shipment_cost: np.ndarray
    parts: np.ndarray
    """By supplier and part: units per running line and per starting line, stock, and the costs of a start-up,
    of holding at the supplier and of holding at the producer."""
    least_price: float
    """No price sinks below it, or a rule that has long held would draw every order once it is broken."""


class State(NamedTuple):
    slots: np.ndarray
    """By order, its period and supplier."""
    lines: np.ndarray
    is_shipped: np.ndarray
    demand: np.ndarray
    """By supplier, part and latest departure. The last part is the total."""
    room: np.ndarray
    """By period and stage."""
    shortage_price: np.ndarray
    """By supplier and part. The last part stands for shipments of the wrong size."""
    overload_price: np.ndarray
    """By period."""
    stream: np.ndarray


@lean_kernel
def anneal(
    terms: Terms,
    state: State,
    best: State,
    best_cost: float,
    temperature: float,
    relief: float,
    num_rounds: int,
) -> tuple[float, bool]:
    """Keeps the cheapest state without shortage or overload in `best`.

    Returns its cost, and whether the last state is also free of both. The price of a rule that holds sinks
    by the factor `relief` in each round.
    """
    is_feasible = False
    for _ in range(num_rounds):
        for _ in range(MOVES_PER_ROUND):
            most_rise, kind = allowance(state.stream, temperature), uniform(state.stream)
            if kind < 0.55:
                _move_orders(terms, state, most_rise)
            elif kind < 0.7:
                _swap_periods(terms, state, most_rise)
            elif kind < 0.995:
                _move_line(terms, state, most_rise)
            else:
                _toggle_shipment(terms, state, most_rise)
        is_feasible = _adapt_prices(terms, state, relief)
        cost = _total(terms, state)
        if is_feasible and cost < best_cost:
            best_cost = cost
            for order in range(len(state.slots)):
                best.slots[order, 0], best.slots[order, 1] = state.slots[order, 0], state.slots[order, 1]
            for supplier, part, period in np.ndindex(state.lines.shape):
                best.lines[supplier, part, period] = state.lines[supplier, part, period]
    return best_cost, is_feasible


@lean_helper
def _part_cost(terms: Terms, state: State, supplier: int, part: int) -> tuple[float, float]:
    """The cost, with any shortage priced in, and the shortage."""
    running, starting = terms.parts[supplier, part, 0], terms.parts[supplier, part, 1]
    waiting = pending = waited = held = startups = 0.0
    for period in range(terms.suppliers[supplier, 1] - 1, terms.suppliers[supplier, 0] - 1, -1):
        waiting += state.demand[supplier, part, period]
        if state.is_shipped[supplier, period]:
            pending, waiting = pending + waiting, 0.0
        lines = state.lines[supplier, part, period]
        started = max(0, lines - state.lines[supplier, part, period - 1]) if period else lines
        pending = max(0.0, pending - (lines - started) * running - started * starting)
        waited, held, startups = waited + waiting, held + pending, startups + started
    short = max(0.0, pending + waiting - terms.parts[supplier, part, 2])
    cost = startups * terms.parts[supplier, part, 3] + held * terms.parts[supplier, part, 4]
    cost += waited * terms.parts[supplier, part, 5]
    return cost + state.shortage_price[supplier, part] * short, short


@lean_helper
def _shipping_cost(terms: Terms, state: State, supplier: int) -> tuple[float, float]:
    cost = waiting = misfit = 0.0
    for period in range(terms.suppliers[supplier, 1] - 1, terms.suppliers[supplier, 0] - 1, -1):
        waiting += state.demand[supplier, -1, period]
        if state.is_shipped[supplier, period] and waiting:
            # A small shipment is mended as well by emptying it, so one can grow or vanish step by step.
            too_few = min(waiting, terms.suppliers[supplier, 4] - waiting)
            misfit += max(0.0, too_few, waiting - terms.suppliers[supplier, 5])
            cost, waiting = cost + terms.shipment_cost[supplier], 0.0
    return cost + state.shortage_price[supplier, -1] * misfit, misfit


@lean_helper
def _supplier_cost(terms: Terms, state: State, supplier: int, order: int) -> float:
    """Of the parts that an order needs, or of ALL_PARTS."""
    cost = _shipping_cost(terms, state, supplier)[0]
    for part in range(terms.needs.shape[1]):
        if order < 0 or terms.needs[order, part]:
            cost += _part_cost(terms, state, supplier, part)[0]
    return cost


@lean_helper
def _total(terms: Terms, state: State) -> float:
    cost = 0.0
    for order in range(len(state.slots)):
        cost += terms.slot_cost[order, state.slots[order, 0], state.slots[order, 1]]
    for supplier in range(len(terms.suppliers)):
        cost += _supplier_cost(terms, state, supplier, ALL_PARTS)
    return cost


@lean_helper
def _adapt_prices(terms: Terms, state: State, relief: float) -> bool:
    """Raise the price of each rule that is broken, and let the others sink. Returns whether all hold."""
    num_broken, num_parts = 0, terms.needs.shape[1]
    for supplier in range(len(terms.suppliers)):
        for part in range(num_parts + 1):
            if part < num_parts:
                is_broken = _part_cost(terms, state, supplier, part)[1] > 0
            else:
                is_broken = _shipping_cost(terms, state, supplier)[1] > 0
            state.shortage_price[supplier, part] = _adapted(
                terms, state.shortage_price[supplier, part], is_broken, relief
            )
            num_broken += is_broken
    for period in range(len(state.room)):
        is_broken = False
        for stage in range(state.room.shape[1]):
            is_broken |= state.room[period, stage] < -1e-6
        state.overload_price[period] = _adapted(terms, state.overload_price[period], is_broken, relief)
        num_broken += is_broken
    return num_broken == 0


@lean_inlined
def _adapted(terms: Terms, price: float, is_broken: bool, relief: float) -> float:
    return min(1e12, price * 1.02) if is_broken else max(min(price, terms.least_price), price * relief)


@lean_helper
def _book(terms: Terms, state: State, order: int, sign: float) -> float:
    """Add an order to its slot, or take it out. Returns the change in all but the supplier's cost."""
    period, supplier = state.slots[order, 0], state.slots[order, 1]
    departure = max(terms.suppliers[supplier, 0], period - terms.suppliers[supplier, 2])
    for part in range(terms.needs.shape[1]):
        if terms.needs[order, part]:
            state.demand[supplier, part, departure] += sign * terms.needs[order, part]
            state.demand[supplier, -1, departure] += sign * terms.needs[order, part]
    change = sign * terms.slot_cost[order, period, supplier]
    for stage in range(terms.work.shape[1]):
        before = state.room[period, stage]
        state.room[period, stage] -= sign * terms.work[order, stage]
        change += state.overload_price[period] * (min(0.0, before) - min(0.0, state.room[period, stage]))
    return change


@lean_helper
def _place(terms: Terms, state: State, order: int, period: int, supplier: int) -> float:
    change = _book(terms, state, order, -1.0)
    state.slots[order, 0], state.slots[order, 1] = period, supplier
    return change + _book(terms, state, order, 1.0)


@lean_helper
def _move_orders(terms: Terms, state: State, most_rise: float) -> None:
    """Move an order, or let it change places with a peer."""
    order, num_periods = draw(state.stream, len(state.slots)), len(state.room)
    old_period, old_supplier = state.slots[order, 0], state.slots[order, 1]
    peer = (
        terms.peers[order, draw(state.stream, terms.peers.shape[1])] if uniform(state.stream) < 0.4 else order
    )
    period, supplier = state.slots[peer, 0], state.slots[peer, 1]
    if peer == order:
        period = (
            draw(state.stream, num_periods)
            if uniform(state.stream) < 0.2
            else period + draw(state.stream, 3) - 1
        )
        supplier = draw(state.stream, len(terms.suppliers)) if uniform(state.stream) < 0.6 else supplier
    if not 0 <= period < num_periods or (period == old_period and supplier == old_supplier):
        return
    if terms.slot_cost[order, period, supplier] + terms.slot_cost[peer, old_period, old_supplier] == np.inf:
        return

    change = 0.0
    for sign in (-1, 1):
        change += sign * _supplier_cost(terms, state, supplier, order)
        if supplier != old_supplier:
            change += sign * _supplier_cost(terms, state, old_supplier, order)
        if sign < 0:
            change += _place(terms, state, peer, old_period, old_supplier) if peer != order else 0.0
            change += _place(terms, state, order, period, supplier)
    if change > most_rise:
        if peer != order:
            _place(terms, state, peer, period, supplier)
        _place(terms, state, order, old_period, old_supplier)


@lean_helper
def _swap_periods(terms: Terms, state: State, most_rise: float) -> None:
    """Two rivals keep their suppliers and change periods, which even a full stage may allow."""
    order = draw(state.stream, len(state.slots))
    rival = terms.rivals[order, draw(state.stream, terms.rivals.shape[1])]
    period, supplier = state.slots[order, 0], state.slots[order, 1]
    rival_period, rival_supplier = state.slots[rival, 0], state.slots[rival, 1]
    slot_costs = (
        terms.slot_cost[order, rival_period, supplier] + terms.slot_cost[rival, period, rival_supplier]
    )
    if period == rival_period or slot_costs == np.inf:
        return
    change = _move_cost(terms, state, order, rival_period) + _move_cost(terms, state, rival, period)
    if change > most_rise:
        _place(terms, state, rival, rival_period, rival_supplier)
        _place(terms, state, order, period, supplier)


@lean_helper
def _move_cost(terms: Terms, state: State, order: int, period: int) -> float:
    """Move an order to another period, and return the change in cost."""
    supplier = state.slots[order, 1]
    before = _supplier_cost(terms, state, supplier, order)
    change = _place(terms, state, order, period, supplier)
    return change + _supplier_cost(terms, state, supplier, order) - before


@lean_helper
def _move_line(terms: Terms, state: State, most_rise: float) -> None:
    """Take a line from one part, or from the idle ones, for another, over a few periods."""
    supplier, idle = draw(state.stream, len(terms.suppliers)), terms.needs.shape[1]
    start, stop = terms.suppliers[supplier, 0], terms.suppliers[supplier, 1]
    first = start + draw(state.stream, max(0, stop - start))
    end = min(stop, first + 1 + int(uniform(state.stream) ** 3 * 8))
    giver, taker = min(idle, draw(state.stream, idle + 2)), min(idle, draw(state.stream, idle + 2))
    if giver == taker or (taker < idle and not terms.parts[supplier, taker, 0]):
        return
    for period in range(first, end):
        if not state.lines[supplier, giver, period]:
            return

    change = 0.0
    for sign in (-1, 1):
        for part in (giver, taker):
            change += sign * _part_cost(terms, state, supplier, part)[0] if part < idle else 0.0
        if sign < 0 or change > most_rise:
            for period in range(first, end):
                state.lines[supplier, giver, period] += sign
                state.lines[supplier, taker, period] -= sign


@lean_helper
def _toggle_shipment(terms: Terms, state: State, most_rise: float) -> None:
    supplier, period = draw(state.stream, len(terms.suppliers)), draw(state.stream, len(state.room))
    before = _supplier_cost(terms, state, supplier, ALL_PARTS)
    state.is_shipped[supplier, period] ^= 1
    if _supplier_cost(terms, state, supplier, ALL_PARTS) - before > most_rise:
        state.is_shipped[supplier, period] ^= 1
