"""Simulated annealing over lots, for every problem. It starts from the best plan, or from the pins alone."""

import functools
from collections import Counter
from collections.abc import Iterator

import numpy as np

from orderloom.aggregate_scheduling.lot_sizing.arrays import Draft, Plant
from orderloom.aggregate_scheduling.lot_sizing.search.costing import LEAST_BREACH
from orderloom.aggregate_scheduling.lot_sizing.search.metropolis import anneal
from orderloom.aggregate_scheduling.lot_sizing.search.shop import MAX_TOUCHED, Ledger, Lots, Shop
from orderloom.solving.budget import Budget
from orderloom.solving.objective import Weights
from orderloom.solving.run import Run
from orderloom.v1.lot_sizing_pb2 import LotSizingPlan

MOVES_PER_WORK_UNIT = 1_000_000
SLICE_SECONDS = 0.02
MIN_SLICES = 30
SLICES_PER_OFFER = 50
LEVEL_DISCOUNT = 1e-3
COOLING = 0.01
POLISHING_HEAT = 0.1
MIN_WIDTH = 24


def cooling(run: Run, budget: Budget) -> Iterator[tuple[float, float]]:
    """Cuts a budget into slices: how far through it each one is, from 0 to 1, and its seconds."""
    total = budget.left
    seconds = min(SLICE_SECONDS, total / MIN_SLICES)
    while not (run.is_finished or budget.is_spent):
        yield 1 - budget.left / total, seconds
        budget.spend(seconds)


def blended_weights(run: Run) -> dict[str, float]:
    """One weighted sum in which each level only breaks the ties of the one before."""
    weights: Counter[str] = Counter()
    for rank, level in enumerate(run.objective.levels):
        weights.update(
            {name: weight / max(level.values()) * LEVEL_DISCOUNT**rank for name, weight in level.items()}
        )
    return dict(weights)


class Annealing:
    def __init__(self, plant: Plant, run: Run[LotSizingPlan]) -> None:
        self._plant, self._run, self._rng = plant, run, np.random.default_rng(run.seed)
        self._limit_weight = 0.0

    def cool_once(self, budget: Budget) -> None:
        best = self._run.best
        self._cool(self._plant.draft(best) if best else Draft(self._plant.pins), 1.0, budget)

    def polish(self, start: Draft, budget: Budget) -> None:
        """Mends and improves lots that may break rules, at a heat that keeps their outline."""
        self._cool(start, POLISHING_HEAT, budget)

    def _cool(self, start: Draft, first_heat: float, budget: Budget) -> None:
        plant, run = self._plant, self._run
        weights = blended_weights(run)
        for name in run.objective.limits:
            weights[name] = weights.get(name, 0.0) + self._limit_weight
        chains = [_Chain(plant, weights, start, self._rng) for _ in range(run.workers)]
        is_kept = False
        for idx, (progress, seconds) in enumerate(cooling(run, budget), start=1):
            heat = first_heat * (COOLING / first_heat) ** progress
            run.in_parallel([functools.partial(chain.run, seconds, heat) for chain in chains])
            if idx % SLICES_PER_OFFER == 0 or run.best is None:
                is_kept |= self._offer(chains)
        is_kept |= self._offer(chains)
        # Limits enter as prices, which rise until plans keep them.
        self._limit_weight = self._limit_weight / 2 if is_kept else min(1e9, max(0.1, 5 * self._limit_weight))

    def _offer(self, chains: list["_Chain"]) -> bool:
        chain = min(chains, key=lambda chain: chain.best_cost)
        if chain.best_cost >= chain.offered_cost:
            return False
        chain.offered_cost = chain.best_cost
        return self._run.offer(self._plant.plan(chain.best.draft()))


class _Chain:
    """One worker's lots. It may break rules for a fine, which follows how often it does."""

    def __init__(self, plant: Plant, weights: Weights, start: Draft, rng: np.random.Generator) -> None:
        self._shop, self._ledger = Shop.of(plant, weights), Ledger.of(plant, rng)
        roomy = max(MIN_WIDTH, 3 * plant.num_products // plant.num_machines)
        width = max(min(plant.max_lots, roomy), *map(len, start.lots.values()), 1)
        self._lots, self.best = Lots.of(plant, start, width), Lots.of(plant, start, width)
        self._saved = Lots.empty(MAX_TOUCHED, 1, width)
        self._step = _typical_step(self._shop)
        # At first, overfilling a period even slightly must cost more than the backlog saved.
        backlog_saved = (self._shop.backlog_price.sum(axis=1) / self._shop.period_share).max()
        self._fine = self._first_fine = float(100 * self._step + 2 * backlog_saved / LEAST_BREACH)
        self.offered_cost = np.inf

    @property
    def best_cost(self) -> float:
        return float(self._ledger.best_cost[0])

    def run(self, seconds: float, heat: float) -> None:
        ledger, lots = self._ledger, self._lots
        for totals in (ledger.made, ledger.num_holders, ledger.num_open, ledger.counts):
            totals.fill(0)
        effort = 0.6 + lots.num_lots.shape[1] / 50 + lots.num_lots.mean() / 8
        num_moves = max(1, int(seconds * MOVES_PER_WORK_UNIT / effort))
        valid_share = anneal(
            self._shop, lots, self.best, self._saved, ledger, num_moves, heat * self._step, self._fine
        )
        factor = 0.5 if valid_share == 1 else 0.8 if valid_share > 0.3 else 1.5 if valid_share else 3
        self._fine = min(max(self._fine * factor, self._step), 1e4 * self._first_fine)


def _typical_step(shop: Shop) -> float:
    """What one setup more or less is worth, which sets the scale of temperatures."""
    num_products = len(shop.required)
    time, cost = shop.setups[0, :num_products].mean(axis=(0, 1)) + shop.machine_setup.mean(axis=0)
    price = time * shop.setup_time_price + cost * shop.setup_cost_price + shop.changeover_price
    lost_output = time / shop.period_time * (shop.backlog_price.mean(axis=1) / shop.period_share).mean()
    holding = (shop.holding_price * shop.required[:, -1]).mean() / shop.required.shape[1]
    return float(0.3 * price + 0.02 * lost_output or 0.1 * (holding + shop.shift_price) or 1.0)
