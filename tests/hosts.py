"""Services in the test's own process, behind a real gRPC port."""

import contextlib
import random
import urllib.request

from prometheus_client.parser import text_string_to_metric_families

from orderloom import Client, ServiceError, catalog
from orderloom.app import SERVICES
from orderloom.erp.ingest import IngestNode
from orderloom.runtime.host import Host
from orderloom.runtime.settings import Settings
from orderloom.v1.operations_pb2 import SolveProgress
from orderloom.v1.services_pb2 import PlantRequest
from tests.support import problem_of

# The problems that the pipeline solves. Loading the others' kernels would only slow each start.
KINDS = ("quote", "order_plan", "material_supply", "portfolio", "flow_line")


@contextlib.contextmanager
def running(database_url, services=tuple(SERVICES), *, wait=True, **settings):
    defaults = {"port": 0, "metrics_port": 0, "drain_seconds": 0, "plan_work": 0.1, "kafka_partitions": 3}
    kinds = [catalog.kind_named(name) for name in KINDS]
    host = Host(
        Settings(database_url=database_url, **defaults | settings), {s: SERVICES[s] for s in services}, kinds
    )
    host.start()
    try:
        assert not wait or host.is_ready.wait(600)
        with Client(host.address) as host.client:
            yield host
    finally:
        host.stop()


@contextlib.contextmanager
def following(settings, mapping, plant="north"):
    """`orderloom ingest` on the mapping's topics."""
    node = IngestNode(settings, mapping, plant)
    node.start()
    try:
        yield node
    finally:
        node.stop()


def endless_problem():
    """A flow shop that is far too hard to prove, so that its solve runs until it is stopped."""
    rng, stages = random.Random(0), [f"S{number}" for number in range(20)]
    jobs = [
        {"id": f"J{n}", "processing_times": {stage: rng.randint(1, 99) for stage in stages}}
        for n in range(50)
    ]
    return problem_of(
        flow_line={"stages": [{"id": stage} for stage in stages], "jobs": jobs, "job_order": "common"}
    )


def small_problem(name="flow_line"):
    kind = catalog.kind_named(name)
    return kind.wrap(kind.example(kind.small_size, 0))


def progress_of(operation):
    return SolveProgress.FromString(operation.metadata.value)


def lines_of(client, plant):
    with contextlib.suppress(ServiceError):
        return [
            each.line.id for each in client.order_acceptance.GetOrderBook(PlantRequest(plant=plant)).promises
        ]


def scrape(address):
    with urllib.request.urlopen(f"http://{address}/metrics") as page:
        return [
            sample
            for family in text_string_to_metric_families(page.read().decode())
            for sample in family.samples
        ]


def metric(host, name, **labels):
    samples = scrape(host.metrics_address)
    return sum(each.value for each in samples if each.name == name and labels.items() <= each.labels.items())
