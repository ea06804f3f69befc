"""Calls whose replica goes away, or whose work is too large for it."""

import contextlib
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import pytest

from orderloom import Client, ServiceError, catalog
from orderloom.v1.problem_pb2 import Result
from orderloom.v1.solving_pb2 import SolveOptions
from tests.hosts import endless_problem, running

MACHINES = ["machine_scheduling"]


def test_a_solve_is_followed_on_the_next_replica(database_url):
    has_plan = Event()
    with ThreadPoolExecutor(1) as pool, contextlib.ExitStack() as stack:
        with running(database_url, MACHINES) as first:
            client = stack.enter_context(Client(first.address))
            options = SolveOptions(time_limit_seconds=6, workers=1)
            call = pool.submit(client.solve, endless_problem(), options, on_progress=lambda _: has_plan.set())
            assert has_plan.wait(120)
        assert not call.done()
        with running(database_url, MACHINES, port=int(first.address.rpartition(":")[2])):
            assert call.result(120).HasField("flow_line")


def test_a_check_keeps_the_memory_cap_and_leaves_the_server_up(database_url):
    kind = catalog.kind_named("quote")
    problem = kind.wrap(kind.example(40_000, 0))
    with running(database_url, ["order_acceptance"], wait=False, solver_memory_megabytes=64) as host:
        for _ in range(2):
            with pytest.raises(ServiceError) as refusal:
                host.client.check(problem, Result(quote={}))
            assert refusal.value.reason == "SOLVER_MEMORY"
