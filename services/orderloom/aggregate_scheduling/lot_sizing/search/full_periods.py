"""Annealing for one machine whose lots fill whole periods and may not be late, as in pigment sequencing.

Demand is cut into jobs of one period each. Their order is the whole decision, because each is best made as
late as it and its successors allow.
"""

import functools
from typing import NamedTuple

import numpy as np

from orderloom.aggregate_scheduling.lot_sizing.arrays import Draft, Lot, Plant, prices
from orderloom.aggregate_scheduling.lot_sizing.search.annealing import (
    SLICES_PER_OFFER,
    blended_weights,
    cooling,
)
from orderloom.aggregate_scheduling.lot_sizing.search.stretches import exchange_stretches
from orderloom.solving.budget import Budget
from orderloom.solving.compiling import lean_inlined, lean_kernel
from orderloom.solving.draws import new_stream, uniform
from orderloom.solving.run import Run
from orderloom.v1.lot_sizing_pb2 import LotSizingPlan

MOVES_PER_WORK_UNIT = 6_000_000
MAX_REACH = 40
HOT, COLD = 0.45, 0.04
"""Temperatures, as shares of a mean changeover's price."""


class Jobs(NamedTuple):
    """Jobs are numbered by product and then by due period."""

    product: np.ndarray
    due_period: np.ndarray
    holding_price: np.ndarray
    """By product, for a job made one period early."""
    setup_price: np.ndarray
    opening_state: int


def suits_full_periods(plant: Plant) -> bool:
    has_side_rules = (
        plant.may_owe.any()
        or plant.min_quantity.any()
        or plant.min_total.any()
        or plant.must_set_up.any()
        or not plant.max_changeovers.all()
        or plant.least_lot
        or plant.pins
    )
    is_steady = np.ptp(plant.capacity * plant.speed) == 0 and plant.capacity.all()
    takes_no_setup_time = not (plant.setups[..., 0].any() or plant.machine_setup[0, 0])
    is_line = plant.num_machines == 1 and plant.has_full_periods and plant.carries_setups
    return bool(is_line and is_steady and takes_no_setup_time and not has_side_rules and plant.required.any())


class FullPeriodAnnealing:
    def __init__(self, plant: Plant, run: Run[LotSizingPlan]) -> None:
        self._plant, self._run, self._rng = plant, run, np.random.default_rng(run.seed)
        self._batch = plant.capacity[0, 0] * plant.speed[0, 0] / plant.unit_time[0]
        num_due = np.ceil(plant.required / self._batch[:, None] - 1e-9).astype(np.int64)
        counts = np.diff(num_due, axis=1, prepend=0).ravel()
        product, due_period = (index.ravel().repeat(counts) for index in np.indices(num_due.shape))
        price = prices(blended_weights(run))
        setup_price = (plant.setups[0, ..., 1] + plant.machine_setup[0, 1]) * price["setup_cost"] + price[
            "changeovers"
        ]
        setup_price[plant.free] = 0
        np.fill_diagonal(setup_price, 0)
        holding_price = plant.holding_cost * self._batch * price["holding_cost"]
        self._jobs = Jobs(product, due_period, holding_price, setup_price, int(plant.opening_state[0]))
        self._step = float(setup_price[: plant.num_products].mean() or holding_price.mean() or 1.0)

    def cool_once(self, budget: Budget) -> None:
        run, by_due_period = self._run, np.argsort(self._jobs.due_period, kind="stable")
        if (self._periods(by_due_period) < 0).any():
            return
        # A chain's rows: its order, its best order, and scratch space.
        chains = [np.tile(by_due_period, (6, 1)) for _ in range(run.workers)]
        costs = [np.zeros(16) for _ in chains]
        streams = [new_stream(self._rng) for _ in chains]
        last_jobs = [np.zeros(self._plant.num_products + 16, dtype=np.int64) for _ in chains]
        self._offer(by_due_period)
        for idx, (progress, seconds) in enumerate(cooling(run, budget), start=1):
            settings = int(seconds * MOVES_PER_WORK_UNIT), self._step * HOT * (COLD / HOT) ** progress
            states = zip(chains, costs, streams, last_jobs, strict=True)
            run.in_parallel([functools.partial(_anneal, self._jobs, *state, *settings) for state in states])
            if idx % SLICES_PER_OFFER == 0:
                self._offer(chains[0][1])
        for chain in chains:
            self._offer(chain[1])

    def _periods(self, order: np.ndarray) -> np.ndarray:
        positions = np.arange(len(order))
        return np.minimum.accumulate((self._jobs.due_period[order] - positions)[::-1])[::-1] + positions

    def _offer(self, order: np.ndarray) -> None:
        placed = zip(self._periods(order).tolist(), self._jobs.product[order].tolist(), strict=True)
        lots = {(0, period): [Lot(product, self._batch[product])] for period, product in placed}
        self._run.offer(self._plant.plan(Draft(lots)))


@lean_kernel
def _anneal(
    jobs: Jobs,
    chain: np.ndarray,
    costs: np.ndarray,
    stream: np.ndarray,
    last_job: np.ndarray,
    num_moves: int,
    temperature: float,
) -> None:
    """Exchanges two stretches of the order. `costs` holds the current and the best, relative to the start."""
    order, best, period, new_order, new_period = chain[0], chain[1], chain[2], chain[3], chain[4]
    products, num_jobs, latest = chain[5], len(order), 1 << 30
    for position in range(num_jobs - 1, -1, -1):
        products[position] = jobs.product[order[position]]
        latest = period[position] = min(latest - 1, jobs.due_period[order[position]])
    for _ in range(num_moves):
        first, end = exchange_stretches(products, new_order, stream, min(MAX_REACH, num_jobs))
        if first == end:
            continue
        rise = _setup_rise(jobs, products, new_order, first, end)

        # A product's jobs keep their order, whichever of its positions they get.
        for position in range(first, end):
            last_job[products[position]] = order[position]
        position, latest = end - 1, period[end] if end < num_jobs else 1 << 30
        while position >= 0:
            job = order[position]
            rise += jobs.holding_price[jobs.product[job]] * period[position]
            if position >= first:
                job = last_job[new_order[position]]
                last_job[new_order[position]] -= 1
            latest = new_period[position] = min(latest - 1, jobs.due_period[job])
            new_order[position] = job
            rise -= jobs.holding_price[jobs.product[job]] * latest
            if latest < position or (position <= first and latest == period[position]):
                break
            position -= 1
        if (
            latest < position
            or rise > 15 * temperature
            or (rise > 0 and uniform(stream) > np.exp(-rise / temperature))
        ):
            continue
        for changed in range(max(0, position), end):
            order[changed], period[changed] = new_order[changed], new_period[changed]
            products[changed] = jobs.product[order[changed]]
        costs[0] += rise
        if costs[0] < costs[1] - 1e-9:
            costs[1] = costs[0]
            for position in range(num_jobs):
                best[position] = order[position]


@lean_inlined
def _setup_rise(jobs: Jobs, products: np.ndarray, new_products: np.ndarray, first: int, end: int) -> float:
    old_state = new_state = products[first - 1] if first else jobs.opening_state
    rise = 0.0
    for position in range(first, min(end + 1, len(products))):
        old = products[position]
        new = new_products[position] if position < end else old
        rise += jobs.setup_price[new_state, new] - jobs.setup_price[old_state, old]
        old_state, new_state = old, new
    return rise
