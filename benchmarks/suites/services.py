"""One-off solves on the four services in a process each, on PostgreSQL and Apache Kafka over loopback.

The load generator, the database and the broker share the machine with them. Baselines run in this process.
"""

from pathlib import Path

import numpy as np
from google.longrunning import operations_pb2

import orderloom
from benchmarks.deployment import Site, milliseconds, servers
from benchmarks.harness import Table
from orderloom.v1.operations_pb2 import SolveRequest, WatchRequest
from tests.hosts import endless_problem, progress_of, small_problem

NUM_SOLVES = 2000


def run(cases: Path | None) -> None:
    with servers() as running, Site(*running) as site:
        table = Table("Work", "Target", "Measured", "Baseline")
        _tiny_solves(site, table)
        _cancellation(site, table)


def _tiny_solves(site: Site, table: Table) -> None:
    problem, memory, served = small_problem("material_supply"), [], []
    client = site.clients["supply-portfolio"]
    direct = np.median([milliseconds(lambda: orderloom.solve(problem)) for _ in range(100)])
    for _ in range(10):
        served += [milliseconds(lambda: client.solve(problem)) for _ in range(NUM_SOLVES // 10)]
        memory.append(site.megabytes())
    added = f"median {np.median(served) - direct:.0f} ms, p99 {np.percentile(served, 99) - direct:.0f} ms"
    table.add("time added to a tiny solve", "under 100 ms", added, f"{direct:.1f} ms in process")
    before = f"{memory[0]:,.0f} MB after {NUM_SOLVES // 10}"
    table.add(f"memory of all processes after {NUM_SOLVES:,} solves", "flat", f"{memory[-1]:,.0f} MB", before)


def _cancellation(site: Site, table: Table) -> None:
    client = site.clients["machine-scheduling"]
    service, operations = client.machine_scheduling, client.operations
    name = service.Solve(SolveRequest(problem=endless_problem(), options={"time_limit_seconds": 60})).name
    next(each for each in service.Watch(WatchRequest(name=name)) if progress_of(each).summary.levels)

    def cancel() -> None:
        operations.CancelOperation(operations_pb2.CancelOperationRequest(name=name))
        operations.WaitOperation(operations_pb2.WaitOperationRequest(name=name))

    table.add("cancel, until the solver process is gone", "1 s", f"{milliseconds(cancel):.0f} ms", "")
