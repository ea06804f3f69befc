"""Prometheus metrics. Labels hold services, methods, problems and codes, never a user's text."""

from prometheus_client import Counter, Gauge, Histogram

from orderloom.solving.run import REFUSAL_WARNING
from orderloom.v1.solving_pb2 import Status, Summary

SECONDS = (0.005, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2, 5, 10, 30, 60, 300, 1800)
GAPS = (0, 0.0001, 0.001, 0.005, 0.01, 0.02, 0.05, 0.1, 0.25, 0.5, 1)

requests = Counter("orderloom_requests_total", "gRPC calls, by how they ended.", ["method", "code"])
request_seconds = Histogram(
    "orderloom_request_seconds", "Duration of gRPC calls.", ["method"], buckets=SECONDS
)
queued_operations = Gauge(
    "orderloom_queued_operations", "One-off solves that wait for a process.", ["service"]
)
solves = Counter("orderloom_solves_total", "Solves, one-off and live, by status.", ["problem", "status"])
solve_seconds = Histogram("orderloom_solve_seconds", "Duration of solves.", ["problem"], buckets=SECONDS)
solve_gap = Histogram(
    "orderloom_solve_gap_ratio", "Distance of the first level from its bound.", ["problem"], buckets=GAPS
)
checker_refusals = Counter("orderloom_checker_refusals_total", "Solves with a refused plan.", ["problem"])
solver_failures = Counter("orderloom_solver_failures_total", "Solver processes that were lost.", ["cause"])
events = Counter("orderloom_events_total", "Messages handled.", ["service"])
event_seconds = Histogram(
    "orderloom_event_seconds", "From a message's arrival to its result.", ["service"], buckets=SECONDS
)
queued_events = Gauge("orderloom_queued_events", "Messages that wait in the inbox.", ["service"])
consumer_lag = Gauge(
    "orderloom_consumer_lag", "Messages on the bus that this replica has not read.", ["service"]
)
offset_resets = Counter(
    "orderloom_offset_resets_total",
    "Times that unread records were gone from Kafka.",
    ["service"],
)
missing_topics = Gauge(
    "orderloom_missing_topics", "Topics to read that do not exist, or may not be read.", ["service"]
)
outbox_age = Gauge("orderloom_outbox_age_seconds", "Age of the oldest undelivered message.", ["service"])
dead_letters = Gauge("orderloom_dead_letters", "Dead letters not yet replayed or discarded.", ["service"])
promises_at_risk = Gauge("orderloom_promises_at_risk", "Promises that no checked plan keeps, in all plants.")
snapshots = Counter("orderloom_snapshots_total", "Snapshots made of plants' states.", ["service"])
snapshot_failures = Counter(
    "orderloom_snapshot_failures_total", "Snapshots that failed their check, or were not made.", ["service"]
)
store_full = Gauge("orderloom_store_full", "1 while the store has no room for writes.")
ready = Gauge("orderloom_ready", "1 when solver processes can start and the store and the bus answer.")


def record_solve(problem: str, summary: Summary) -> None:
    solves.labels(problem, Status.Name(summary.status)).inc()
    solve_seconds.labels(problem).observe(summary.seconds)
    checker_refusals.labels(problem).inc(any(text.startswith(REFUSAL_WARNING) for text in summary.warnings))
    if summary.levels and (level := summary.levels[0]).HasField("bound"):
        solve_gap.labels(problem).observe((level.value - level.bound) / max(level.value, 1e-9))
