"""Chooses the searches that suit a line's structure."""

from collections.abc import Callable, Sequence

import numpy as np

from orderloom.machine_scheduling.flow_line.arrays import NEVER, NONE, Shop
from orderloom.machine_scheduling.flow_line.general.searcher import GeneralSearcher
from orderloom.machine_scheduling.flow_line.hybrid.searcher import HybridSearcher
from orderloom.machine_scheduling.flow_line.serial import rules
from orderloom.machine_scheduling.flow_line.serial.reinserter import Reinserter
from orderloom.machine_scheduling.flow_line.serial.searcher import BlockingSearcher, PermutationSearcher
from orderloom.machine_scheduling.flow_line.workers import Searcher, race
from orderloom.solving.budget import Budget
from orderloom.solving.run import Run
from orderloom.v1.flow_line_pb2 import FlowLinePlan

MAX_SEARCHERS = 8
"""More would not be worth their memory."""
COMMON_ORDER_SHARE = 0.7
"""Of the search, where each machine may have an order of its own."""


class Search:
    """May be run several times, and goes on from the run's best plan."""

    def __init__(self, shop: Shop, run: Run[FlowLinePlan], least_makespan: float) -> None:
        self._shop, self._run = shop, run
        self._rngs = np.random.default_rng(run.seed).spawn(min(run.workers, MAX_SEARCHERS))
        self._num_visits = int(shop.is_visited.sum())
        line = shop.line
        first_hindrance = min(line.downtimes.start.min(initial=NEVER), line.jobs.max_flow_time.min())
        self._may_be_unhindered = first_hindrance >= least_makespan
        """Whether a short plan may end before any downtime or flow time comes into play."""

    def improve(self, budget: Budget) -> None:
        shop, levels = self._shop, self._run.objective.levels
        has_free_units = self._may_order_units_freely()
        if has_free_units and set(levels[0]) == {"makespan"} and self._may_be_unhindered and _is_plain(shop):
            self._shorten_plain_line(budget.portion(1 if len(levels) == 1 else 0.5))
        if has_free_units and rules.suits(shop) and self._is_open(budget):
            self._reinsert(budget)
        if self._is_open(budget):
            _, sequence = self._start()
            searchers = [GeneralSearcher(shop, self._run.objective, rng, sequence) for rng in self._rngs]
            race(self._run, budget, searchers, self._num_visits, lambda: False)

    def _is_open(self, budget: Budget) -> bool:
        return not (self._run.is_finished or budget.is_spent)

    def _may_order_units_freely(self) -> bool:
        line = self._shop.line
        return len(line.units) > 2 and not (
            line.num_cycles > 1
            or (line.jobs.lot_size > 1).any()
            or (line.units.previous_pass != NONE).any()
            or (line.units.twin != NONE).any()
            or (line.stages.end_lane > np.arange(len(line.stages)) + 1).any()
        )

    def _reinsert(self, budget: Budget) -> None:
        line, (_, sequence) = self._shop.line, self._start()
        if self._may_be_unhindered or (line.jobs.max_flow_time == NEVER).all():
            has_one_order = line.has_common_order or line.stages.blocks[:-1].all()
            searchers = [Reinserter(self._shop, self._run.objective, rng, sequence) for rng in self._rngs]
            self._race_while_valid(
                budget.portion(1 if has_one_order else COMMON_ORDER_SHARE), searchers, lambda: False
            )

    def _shorten_plain_line(self, budget: Budget) -> None:
        line, run = self._shop.line, self._run
        blocks = line.stages.blocks[:-1]
        is_serial = len(line.machines) == len(line.stages) and (line.times != NONE).all()
        serial_budget = budget.portion(1 if line.has_common_order or blocks.any() else 0.5)
        if is_serial and line.jobs.release_time.any():
            self._reinsert(serial_budget)
        elif is_serial and not blocks.any():
            self._search_serial_line(PermutationSearcher, serial_budget)
        elif is_serial and blocks.all():
            self._search_serial_line(BlockingSearcher, serial_budget)
        has_identical_machines = (line.times == line.least_times[:, line.machines.stage]).all()
        if has_identical_machines and not (blocks.any() or line.has_common_order or run.is_settled(0)):
            starts, _ = self._start()
            searchers = [HybridSearcher(self._shop, rng, starts, idx) for idx, rng in enumerate(self._rngs)]
            self._race_while_valid(budget, searchers, lambda: run.is_settled(0))

    def _search_serial_line(self, kind: type[PermutationSearcher | BlockingSearcher], budget: Budget) -> None:
        run, (_, sequence) = self._run, self._start()
        searchers = [kind(self._shop, rng, sequence, idx) for idx, rng in enumerate(self._rngs)]

        def is_exhausted() -> bool:
            return any(searcher.is_exhausted for searcher in searchers)

        self._race_while_valid(budget, searchers, lambda: is_exhausted() or run.is_settled(0))
        # With up to three machines, some best schedule has a common order anyway.
        if is_exhausted() and (self._shop.line.has_common_order or len(self._shop.line.stages) <= 3):
            least = min(searcher.cost[0] for searcher in searchers if searcher.cost)
            run.prove_bound(0, least * run.objective.levels[0]["makespan"])
            if least > run.objective.limits.get("makespan", least):
                run.prove_infeasible()

    def _race_while_valid(
        self, budget: Budget, searchers: Sequence[Searcher], is_done: Callable[[], bool]
    ) -> None:
        """For searchers that overlook rules which may not bind. They give way if these turn out to."""
        line = self._shop.line
        has_rules = len(line.downtimes) or len(line.pins) or (line.jobs.max_flow_time != NEVER).any()
        is_in_doubt = bool(has_rules or self._run.objective.limits)
        race(self._run, budget, searchers, self._num_visits, is_done, is_in_doubt=is_in_doubt)

    def _start(self) -> tuple[np.ndarray | None, np.ndarray | None]:
        """The starts and the input sequence of the best plan."""
        if self._run.best is None:
            return None, None
        visits, sequence = self._shop.read(self._run.best)
        return visits.start, sequence


def _is_plain(shop: Shop) -> bool:
    line = shop.line
    return not (len(line.setups) or len(line.pins) or line.stages.transport_time.any())
