"""Generates flow line problems."""

import random

from orderloom.v1.flow_line_pb2 import FlowLineProblem

FAMILIES = ("phone", "router", "tablet", "watch")


def example(size: int, seed: int) -> FlowLineProblem:
    """`size` lots on a board line with buffers, setups, maintenance and breaks. Times are in minutes."""
    rng = random.Random(seed)
    problem = FlowLineProblem()
    problem.stages.add(id="print", buffer_size=2, setup_time=6, operators=1)
    problem.stages.add(id="place", num_machines=3, buffer_size=1, operators=1)
    problem.stages.add(id="reflow", transport_time=2)
    problem.stages.add(id="test", num_machines=2, operators=2)
    ranges = {"print": (4, 14), "place": (15, 45), "reflow": (6, 14), "test": (8, 30)}
    for number in range(1, size + 1):
        times = {stage: rng.randint(*extremes) for stage, extremes in ranges.items()}
        due_time = 100 + rng.randint(0, 14 * size)
        problem.jobs.add(
            id=f"lot-{number}", processing_times=times, family=rng.choice(FAMILIES), due_time=due_time
        )
    families = sorted({job.family for job in problem.jobs})
    for earlier in families:
        for later in families:
            if earlier != later:
                problem.changeovers.add(
                    stage="place", from_family=earlier, to_family=later, setup_time=rng.randint(5, 25)
                )
    problem.downtimes.add(machine="place-1", start=4 * size, end=4 * size + 45)
    for start in range(240, 12 * size, 480):
        problem.downtimes.add(start=start, end=start + 30, interruption=problem.INTERRUPTION_PAUSE)
    return problem


def plain_shop(
    size: int, seed: int, num_stages: int = 5, num_machines: int = 1, is_blocking: bool = False
) -> FlowLineProblem:
    """A textbook flow shop with random times: permutation or blocking with single machines, else hybrid."""
    rng = random.Random(seed)
    problem = FlowLineProblem()
    problem.job_order = problem.JOB_ORDER_COMMON if num_machines == 1 else problem.JOB_ORDER_FREE
    for number in range(1, num_stages + 1):
        problem.stages.add(id=f"S{number}", num_machines=num_machines, buffer_size=0 if is_blocking else None)
    for number in range(1, size + 1):
        problem.jobs.add(
            id=f"J{number}", processing_times={stage.id: rng.randint(1, 99) for stage in problem.stages}
        )
    return problem


def kernel_samples() -> list[FlowLineProblem]:
    batches = plain_shop(2, 0, num_stages=2, num_machines=2, is_blocking=True)
    batches.job_order, batches.jobs[0].quantity = batches.JOB_ORDER_COMMON, 2
    batches.objective.add(total_completion_time=1)
    by_completion = plain_shop(6, 0)
    by_completion.objective.add(total_completion_time=1)
    return [
        batches,
        by_completion,
        plain_shop(12, 0, num_stages=8),
        plain_shop(12, 0, is_blocking=True),
        plain_shop(12, 0, num_machines=2),
    ]
