"""One-off solves over a real gRPC channel."""

import json
import subprocess
import sys
import textwrap
from pathlib import Path

import grpc
import psutil
import pytest
from google.longrunning import operations_pb2 as ops
from google.rpc import code_pb2
from grpc_health.v1 import health_pb2, health_pb2_grpc

import orderloom
from orderloom import InputError, ServiceError, SolveOptions
from orderloom.files.documents import to_json
from orderloom.v1.operations_pb2 import SolveProgress, SolveRequest, WatchRequest
from orderloom.v1.problem_pb2 import Result
from tests.hosts import KINDS, endless_problem, metric, progress_of, small_problem
from tests.parts import eventually
from tools.generate_stubs import IMPORTS, ROOT, copy_google_protos

pytestmark = pytest.mark.xdist_group("host")

QUICK = SolveOptions(work_limit=0.1, workers=1)


def start_endless(client, seconds=600):
    request = SolveRequest(problem=endless_problem(), options={"time_limit_seconds": seconds, "workers": 1})
    return client.machine_scheduling.Solve(request).name


def wait_for_a_plan(client, name):
    return next(
        each
        for each in client.machine_scheduling.Watch(WatchRequest(name=name))
        if progress_of(each).summary.levels
    )


def cancel(client, name):
    client.operations.CancelOperation(ops.CancelOperationRequest(name=name))
    return client.operations.WaitOperation(ops.WaitOperationRequest(name=name))


def solver_process(host):
    return psutil.Process(host._runner.pool.processes[0]._process.pid)


def health(host, service=""):
    with grpc.insecure_channel(host.address) as channel:
        return (
            health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest(service=service)).status
        )


@pytest.mark.parametrize("name", KINDS)
def test_a_service_gives_the_same_plan_as_a_solve_in_process(client, name):
    problem = small_problem(name)
    result = client.solve(problem, QUICK)
    assert getattr(result, name) == getattr(orderloom.solve(problem, QUICK), name)
    assert client.check(problem, result).is_valid


def test_a_starting_plan_reaches_the_solver(client):
    good = client.solve(endless_problem(), SolveOptions(work_limit=0.5, workers=1))
    again = client.solve(endless_problem(), SolveOptions(work_limit=0.001, workers=1), starting_plan=good)
    assert again.flow_line.measures.makespan <= good.flow_line.measures.makespan


def test_cancelling_ends_the_process_and_keeps_the_best_plan(host, client):
    name = start_endless(client)
    assert progress_of(wait_for_a_plan(client, name)).state == SolveProgress.STATE_RUNNING
    process = solver_process(host)
    assert not client.operations.WaitOperation(
        ops.WaitOperationRequest(name=name, timeout={"nanos": 1000})
    ).done
    operation = cancel(client, name)
    assert (operation.error.code, progress_of(operation).state) == (
        code_pb2.CANCELLED,
        SolveProgress.STATE_CANCELLED,
    )
    assert orderloom.check(endless_problem(), progress_of(operation).best_result).is_valid
    eventually(lambda: not process.is_running())


def test_a_full_queue_is_refused_and_a_queued_solve_can_be_cancelled(client):
    running = start_endless(client)
    wait_for_a_plan(client, running)
    queued = [start_endless(client), start_endless(client)]
    with pytest.raises(ServiceError) as refusal:
        start_endless(client)
    assert (refusal.value.code, refusal.value.reason) == ("RESOURCE_EXHAUSTED", "QUEUE_FULL")
    with pytest.raises(ServiceError, match="FAILED_PRECONDITION"):
        client.operations.DeleteOperation(ops.DeleteOperationRequest(name=running))
    open_ones = client.operations.ListOperations(ops.ListOperationsRequest(filter="done=false")).operations
    assert [each.name for each in open_ones] == [running, *queued]
    for name in (*queued, running):
        assert cancel(client, name).error.code == code_pb2.CANCELLED


@pytest.mark.parametrize(("harm", "warning"), [("kill", "crashed"), ("suspend", "overran")])
def test_a_solver_that_crashes_or_hangs_costs_only_that_solve(host, client, harm, warning):
    name = start_endless(client, seconds=4)
    wait_for_a_plan(client, name)
    getattr(solver_process(host), harm)()
    assert health(host) == health_pb2.HealthCheckResponse.SERVING
    result = Result.FromString(
        client.operations.WaitOperation(ops.WaitOperationRequest(name=name)).response.value
    )
    assert warning in result.summary.warnings[-1]
    assert result.flow_line.loads
    assert orderloom.check(endless_problem(), result).is_valid
    assert client.solve(small_problem(), QUICK).HasField("flow_line")
    assert metric(host, "orderloom_solver_failures_total")


def test_a_request_id_makes_a_retry_safe(client):
    request = SolveRequest(problem=small_problem(), options=QUICK, request_id="once")
    name = client.machine_scheduling.Solve(request).name
    assert client.machine_scheduling.Solve(request).name == name
    request.options.seed = 1
    with pytest.raises(ServiceError, match="ALREADY_EXISTS"):
        client.machine_scheduling.Solve(request)
    client.operations.WaitOperation(ops.WaitOperationRequest(name=name))
    client.operations.DeleteOperation(ops.DeleteOperationRequest(name=name))
    with pytest.raises(ServiceError, match="NOT_FOUND"):
        client.operations.GetOperation(ops.GetOperationRequest(name=name))


def test_operations_are_listed_page_by_page_and_validating_adds_none(client):
    for _ in range(3):
        client.solve(small_problem(), QUICK)
    whole = client.operations.ListOperations(ops.ListOperationsRequest()).operations
    assert client.machine_scheduling.Solve(SolveRequest(problem=small_problem(), validate_only=True)).done
    paged, token = [], ""
    while token or not paged:
        page = client.operations.ListOperations(ops.ListOperationsRequest(page_size=2, page_token=token))
        paged, token = [*paged, *page.operations], page.next_page_token
    assert paged == list(whole)
    with pytest.raises(InputError, match="page_token"):
        client.operations.ListOperations(ops.ListOperationsRequest(page_token="!"))


def test_a_malformed_request_names_all_its_fields(client):
    problem = small_problem("quote")
    problem.quote.orders[0].quantity = -1
    problem.quote.orders[1].product = "nothing"
    with pytest.raises(InputError) as refusal:
        client.solve(problem, SolveOptions(workers=-1))
    assert [fault.path for fault in refusal.value.faults] == [
        "options.workers",
        "problem.quote.orders[0].quantity",
        "problem.quote.orders[1].product",
    ]


def test_requests_past_a_limit_or_for_another_service_are_refused(client):
    with pytest.raises(InputError, match="must be at most 3600"):
        client.solve(small_problem(), SolveOptions(time_limit_seconds=4000))
    with pytest.raises(InputError, match="other problems belong to other services"):
        client.order_acceptance.Solve(SolveRequest(problem=small_problem()))
    with pytest.raises(ServiceError, match="RESOURCE_EXHAUSTED"):
        client.machine_scheduling.Solve(SolveRequest(request_id="x" * 2**21))


@pytest.mark.parametrize(
    "data", [b"\xff\xff\xff", SolveRequest(problem=small_problem()).SerializeToString() + b"\xf8\x07\x01"]
)
def test_bytes_that_are_no_request_or_have_unknown_fields_are_invalid(host, data):
    with grpc.insecure_channel(host.address) as channel, pytest.raises(grpc.RpcError) as refusal:
        channel.unary_unary("/orderloom.v1.MachineSchedulingService/Solve")(data)
    assert refusal.value.code() == grpc.StatusCode.INVALID_ARGUMENT


def test_health_and_metrics_describe_the_services(host, client):
    client.solve(small_problem("portfolio"), QUICK)
    for service in ("", "liveness", "orderloom.v1.SupplyPortfolioService"):
        assert health(host, service) == health_pb2.HealthCheckResponse.SERVING
    assert metric(
        host, "orderloom_requests_total", method="orderloom.v1.SupplyPortfolioService.Solve", code="OK"
    )
    eventually(lambda: metric(host, "orderloom_solve_gap_ratio_count", problem="portfolio"))


def test_buf_curl_solves_watches_and_cancels_by_reflection(host):
    def curl(method, body):
        url = f"http://{host.address}/{method}"
        command = [
            Path(sys.executable).with_name("buf"),
            "curl",
            "--protocol=grpc",
            "--http2-prior-knowledge",
        ]
        return subprocess.Popen([*command, "-d", json.dumps(body), url], stdout=subprocess.PIPE, text=True)

    request = {"problem": json.loads(to_json(endless_problem())), "options": {"time_limit_seconds": 600}}
    name = json.loads(curl("orderloom.v1.MachineSchedulingService/Solve", request).communicate()[0])["name"]
    with curl("orderloom.v1.MachineSchedulingService/Watch", {"name": name}) as watch:
        assert any("STATUS_FEASIBLE" in line for line in watch.stdout)
        curl("google.longrunning.Operations/CancelOperation", {"name": name}).communicate()
        assert "STATE_CANCELLED" in watch.stdout.read()


def test_a_client_generated_from_the_protos_alone_solves_watches_and_cancels(host, tmp_path):
    copy_google_protos()
    protos = [str(path) for path in (ROOT / "protos").rglob("*.proto")]
    outputs = [f"--python_out={tmp_path}", f"--grpc_python_out={tmp_path}"]
    protoc = [sys.executable, "-m", "grpc_tools.protoc", f"-I{ROOT / 'protos'}", f"-I{IMPORTS}"]
    subprocess.run([*protoc, *outputs, *protos], check=True)
    (tmp_path / "orderloom" / "__init__.py").touch()  # Hides the installed package.
    program = f"""
        import grpc, orderloom
        from google.longrunning import operations_pb2, operations_pb2_grpc
        from orderloom.v1 import operations_pb2 as solves, services_pb2_grpc

        assert not hasattr(orderloom, "solve")
        channel = grpc.insecure_channel("{host.address}")
        service = services_pb2_grpc.MachineSchedulingServiceStub(channel)
        request = solves.SolveRequest(options={{"time_limit_seconds": 600}})
        request.problem.ParseFromString({endless_problem().SerializeToString()!r})
        name, progress = service.Solve(request).name, solves.SolveProgress()
        for operation in service.Watch(solves.WatchRequest(name=name)):
            operation.metadata.Unpack(progress)
            if progress.summary.levels:
                cancel = operations_pb2.CancelOperationRequest(name=name)
                operations_pb2_grpc.OperationsStub(channel).CancelOperation(cancel)
        print(operation.error.code, len(progress.best_result.flow_line.operations))
    """
    (tmp_path / "program.py").write_text(textwrap.dedent(program))
    assert subprocess.check_output([sys.executable, tmp_path / "program.py"], text=True).split() == [
        "1",
        "1000",
    ]
