"""Annealing for one machine that changes over at most once a period, as a sequence of small jobs.

A change early in such a line shifts everything after it, which moves between lots cannot follow. Here each
job is made as late as it and its successors allow, and later only if the line is behind.
"""

import functools
from typing import NamedTuple

import numpy as np

from orderloom.aggregate_scheduling.lot_sizing.arrays import Draft, Lot, Plant, prices
from orderloom.aggregate_scheduling.lot_sizing.checker import check
from orderloom.aggregate_scheduling.lot_sizing.search.annealing import blended_weights, cooling
from orderloom.aggregate_scheduling.lot_sizing.search.stretches import exchange_stretches
from orderloom.solving.budget import Budget
from orderloom.solving.checking import Findings
from orderloom.solving.compiling import lean_helper, lean_kernel
from orderloom.solving.draws import allowance, new_stream
from orderloom.solving.run import Run
from orderloom.v1.lot_sizing_pb2 import LotSizingPlan

JOB_MOVES_PER_WORK_UNIT = 100_000_000
MAX_JOB_PERIODS = 50_000
JOBS_PER_PERIOD = 2
DUST = 1e-9
HOT, COLD = 1.0, 0.02
"""Temperatures, as shares of what a changeover is worth."""


class Line(NamedTuple):
    """Time runs on through the periods. Jobs are numbered by product and then by due period."""

    period_start: np.ndarray
    last_job: np.ndarray
    duration: np.ndarray
    due_time: np.ndarray
    price: np.ndarray
    """Per unit of a job's time, by the period in which it is made. The last column is for never."""
    setups: np.ndarray
    """Time and price, by state and product."""
    opening_state: int
    num_frozen_periods: int


def suits_single_line(plant: Plant) -> bool:
    has_side_rules = (
        plant.has_whole_units
        or plant.has_full_periods
        or plant.num_shifts
        or plant.least_lot
        or plant.pins
        or plant.min_total.any()
        or plant.must_set_up.any()
        or plant.standby_cost.any()
        or np.ptp(plant.speed)
    )
    is_line = plant.num_machines == 1 and plant.carries_setups and plant.max_changeovers.max() == 1
    if has_side_rules or not (is_line and plant.max_lots > 1 and plant.capacity.any()):
        return False
    return bool(0 < _num_jobs(plant).sum() * plant.num_periods <= MAX_JOB_PERIODS)


def _work(plant: Plant) -> np.ndarray:
    return plant.demand * plant.unit_time[0, :, None] / plant.speed[0, 0]


def _num_jobs(plant: Plant) -> np.ndarray:
    return np.ceil(_work(plant) * JOBS_PER_PERIOD / plant.capacity.max())


class SingleLineAnnealing:
    def __init__(self, plant: Plant, run: Run[LotSizingPlan]) -> None:
        self._plant, self._run, self._rng = plant, run, np.random.default_rng(run.seed)
        counts, price = _num_jobs(plant).astype(np.int64), prices(blended_weights(run))
        product, due_period = (index.ravel().repeat(counts.ravel()) for index in np.indices(counts.shape))
        self._rate = plant.speed[0, 0] / plant.unit_time[0]
        self._by_due_period = product[np.argsort(due_period, kind="stable")]
        time, cost = np.moveaxis(plant.setups[0] + plant.machine_setup[0], -1, 0)
        charge = time * price["setup_time"] + cost * price["setup_cost"] + price["changeovers"]
        owing = plant.backlog_cost * price["interim_backlog_cost"]
        owing[:, -1] = plant.backlog_cost[:, -1] * price["final_backlog_cost"]
        holding = plant.holding_cost * price["holding_cost"]
        self._step = float(charge.mean() + time.mean() * (owing.mean(axis=1) * self._rate).mean()) or 1.0

        fine = 100 * (self._step / plant.capacity.max() / self._rate + holding * plant.num_periods)
        owed_until = np.pad(np.where(plant.may_owe, owing, fine[:, None]).cumsum(axis=1), ((0, 0), (1, 0)))
        late = (owed_until[product] - owed_until[product, due_period, None]).clip(min=0)
        early = holding[product, None] * (due_period[:, None] - np.arange(plant.num_periods + 1)).clip(min=0)
        job_price = (late + early) * self._rate[product, None]
        job_price[:, :-1] += plant.running_cost[0] * price["running_cost"]
        period_start = np.append(0, plant.capacity[0].cumsum())
        self._line = Line(
            period_start=period_start,
            last_job=counts.sum(axis=1).cumsum() - 1,
            duration=(_work(plant) / counts.clip(min=1))[product, due_period],
            due_time=period_start[due_period + 1],
            price=job_price,
            setups=np.stack([time, charge], axis=-1),
            opening_state=int(plant.opening_state[0]),
            num_frozen_periods=plant.problem.num_frozen_periods,
        )

    def cool_once(self, budget: Budget) -> None:
        chains = [_Chain.of(self._plant, self._by_due_period, self._rng) for _ in range(self._run.workers)]
        moves_per_second = JOB_MOVES_PER_WORK_UNIT / (len(self._by_due_period) + self._plant.num_periods + 20)
        for progress, seconds in cooling(self._run, budget):
            settings = int(seconds * moves_per_second), self._step * HOT * (COLD / HOT) ** progress
            self._run.in_parallel(
                [functools.partial(_anneal, self._line, chain, *settings) for chain in chains]
            )
        for chain in chains:
            if chain.best_cost[0] < np.inf:
                self._offer(chain)

    def _offer(self, chain: "_Chain") -> None:
        draft, state = Draft(), self._line.opening_state
        for period, (running, entered) in enumerate(
            zip(chain.running, chain.changed_to.tolist(), strict=True)
        ):
            before = sorted(np.flatnonzero(running).tolist(), key=lambda product: product != state)
            products = [product for product in before if product != entered] + [entered] * (entered >= 0)
            draft.lots[0, period] = [
                Lot(product, running[product] * self._rate[product]) for product in products
            ]
            state = products[-1] if products else state
        plan, findings = self._plant.plan(draft), Findings()
        check(self._plant.problem, plan, findings)
        if not findings.violations:  # The search only fines forbidden backlog, and knows no min_quantity.
            self._run.offer(plan)


class _Chain(NamedTuple):
    """One worker's sequences of products: the current, a trial and the best. The rest describes the best."""

    sequences: np.ndarray
    jobs: np.ndarray
    next_job: np.ndarray
    latest: np.ndarray
    """By position, the latest start of the job and of the changeover before it."""
    running: np.ndarray
    changed_to: np.ndarray
    best_cost: np.ndarray
    stream: np.ndarray

    @classmethod
    def of(cls, plant: Plant, sequence: np.ndarray, rng: np.random.Generator) -> "_Chain":
        return cls(
            sequences=np.tile(sequence, (3, 1)),
            jobs=np.zeros_like(sequence),
            next_job=np.zeros(plant.num_products + 16, dtype=np.int64),
            latest=np.zeros((len(sequence), 2)),
            running=np.zeros((plant.num_periods, plant.num_products)),
            changed_to=np.zeros(plant.num_periods, dtype=np.int64),
            best_cost=np.full(1, np.inf),
            stream=new_stream(rng),
        )


@lean_kernel
def _anneal(line: Line, chain: _Chain, num_moves: int, temperature: float) -> None:
    current, trial, best = chain.sequences[0], chain.sequences[1], chain.sequences[2]
    cost = np.inf
    for move in range(num_moves + 2):
        # The first round prices the current sequence, and the last records the best.
        is_last, first, end = move == num_moves + 1, 0, 0
        if move and not is_last:
            first, end = exchange_stretches(current, trial, chain.stream, len(current) * 2 // 3)
            if first == end:
                continue
        _time_backwards(line, chain, best if is_last else trial)
        trial_cost = _run_forwards(line, chain, best if is_last else trial, is_last)
        if not is_last and trial_cost <= cost + allowance(chain.stream, temperature):
            cost = trial_cost
            for position in range(first, end):
                current[position] = trial[position]
            if cost < chain.best_cost[0]:
                chain.best_cost[0] = cost
                for position in range(len(current)):
                    best[position] = current[position]
        for position in range(first, end):
            trial[position] = current[position]


@lean_helper
def _time_backwards(line: Line, chain: _Chain, products: np.ndarray) -> None:
    for product in range(len(line.last_job)):
        chain.next_job[product] = line.last_job[product]
    time, period = np.inf, len(line.period_start) - 2
    for position in range(len(products) - 1, -1, -1):
        product = products[position]
        job = chain.jobs[position] = chain.next_job[product]
        chain.next_job[product] -= 1
        time = chain.latest[position, 0] = min(time, line.due_time[job]) - line.duration[job]
        state = products[position - 1] if position else line.opening_state
        if state != product and state != len(line.last_job):
            setup_time = line.setups[state, product, 0]
            while (
                period > 0
                and min(time, line.period_start[period + 1]) - setup_time < line.period_start[period]
            ):
                period -= 1
            time = chain.latest[position, 1] = min(time, line.period_start[period + 1]) - setup_time
            period = max(0, period - 1)


@lean_helper
def _run_forwards(line: Line, chain: _Chain, products: np.ndarray, records: bool) -> float:
    starts, num_periods = line.period_start, len(line.period_start) - 1
    for period in range(num_periods if records else 0):
        chain.changed_to[period] = -1
        for product in range(len(line.last_job)):
            chain.running[period, product] = 0.0
    cost, time, period, state, next_change = 0.0, 0.0, 0, line.opening_state, line.num_frozen_periods
    for position in range(len(products)):
        product, job = products[position], chain.jobs[position]
        if state != product and state != len(line.last_job) and period < num_periods:
            setup_time, time = line.setups[state, product, 0], max(time, chain.latest[position, 1])
            period = max(period, next_change)
            while period < num_periods and max(time, starts[period]) + setup_time > starts[period + 1] + DUST:
                period += 1
            if period < num_periods:
                cost += line.setups[state, product, 1]
                time, next_change = max(time, starts[period]) + setup_time, period + 1
                if records:
                    chain.changed_to[period] = product
        state, left, time = product, line.duration[job], max(time, chain.latest[position, 0])
        while left > DUST and period < num_periods:
            taken = min(left, starts[period + 1] - time)
            if taken > DUST:
                cost, left, time = cost + taken * line.price[job, period], left - taken, time + taken
                if records:
                    chain.running[period, product] += taken
            else:
                period += 1
        cost += left * line.price[job, num_periods]
    return cost
