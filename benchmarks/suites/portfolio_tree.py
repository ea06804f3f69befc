"""The portfolio's own simplex and branch and cut, beside SCIP with the same cuts.

Both prove the least CVaR for 50 orders to 0.01% on one worker, after the same relaxation and search. The
figures are processor seconds for the whole solve, which is cut off after a minute. The own code is worth
keeping while it is at least three times as fast where a solve takes seconds. No files are needed.
"""

import itertools
import time
from pathlib import Path
from unittest import mock

import orderloom
from benchmarks.harness import Table
from orderloom.solving import lifecycle
from orderloom.solving.run import Observer
from orderloom.supply_portfolio.portfolio import solve as solver
from orderloom.supply_portfolio.portfolio.definition import KIND
from orderloom.v1.problem_pb2 import Problem
from orderloom.v1.solving_pb2 import STATUS_OPTIMAL, SolveOptions

SIZES = (14, 20, 24)
SEEDS = range(3)
OPTIONS = SolveOptions(time_limit_seconds=60, workers=1)


def run(cases: Path | None) -> None:
    lifecycle.compile_kernels(KIND, Observer())
    table = Table("Suppliers", "Draw", "Own, s", "Proven", "SCIP, s", "Proven", "Ratio (target 3)")
    for size, seed in itertools.product(SIZES, SEEDS):
        problem = KIND.wrap(KIND.example(size, seed))
        problem.portfolio.ClearField("objective")
        problem.portfolio.objective.add(cvar=1)
        own = _prove(problem)
        with mock.patch.object(solver, "suits_switch_tree", return_value=False):
            peer = _prove(problem)
        table.add(size, seed, *own, *peer, peer[0] / own[0])


def _prove(problem: Problem) -> tuple[float, bool]:
    start = time.process_time()
    status = orderloom.solve(problem, OPTIONS).summary.status
    return time.process_time() - start, status == STATUS_OPTIMAL
