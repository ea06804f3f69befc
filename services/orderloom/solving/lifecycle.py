"""What every solve does: validate, search, check, explain."""

import contextlib
import copy
import itertools
import math
from typing import Any

from orderloom.solving import tradeoffs
from orderloom.solving.budget import Budget, Clock
from orderloom.solving.errors import Fault, InputError
from orderloom.solving.garbage import uncollected
from orderloom.solving.kind import ProblemKind
from orderloom.solving.objective import validate_objective
from orderloom.solving.options import validate_options, with_defaults
from orderloom.solving.run import Observer, Run
from orderloom.solving.validation import Scope
from orderloom.solving.verdict import judge, plan_in
from orderloom.v1.problem_pb2 import Result
from orderloom.v1.solving_pb2 import METHOD_AUTO, METHOD_SEARCH, SolveOptions

# A process's first solve loads the libraries, which must not use up a short time limit.
LEAST_SECONDS_AFTER_LOADING = 0.7
FIRST_EXAMPLE_SIZE = 1000


def validate(
    kind: ProblemKind, problem: Any, options: SolveOptions | None = None, start: Result | None = None
) -> None:
    """Raise an InputError that lists everything wrong with a request."""
    scope = Scope(problem, kind.name)
    options_scope = Scope(options or SolveOptions(), "options", scope.faults)
    scope.sound_values()
    options_scope.sound_values()
    scope.raise_faults()

    validate_options(options_scope)
    validate_objective(problem, scope)
    tradeoffs.validate_tradeoff(kind.objective(problem), options_scope.child("tradeoff"))
    kind.validate(problem, scope)
    scope.raise_faults()

    if start is not None:
        _, findings = judge(kind, problem, plan_in(start, kind, "starting_plan"))
        if findings.violations:
            raise InputError(Fault("starting_plan", found.message) for found in findings.violations)


def solve(
    kind: ProblemKind, problem: Any, options: SolveOptions, start: Result | None, observer: Observer
) -> Result:
    """The best checked plan within the limits of `options`. Ctrl-C ends the search and keeps that plan."""
    clock = Clock()
    validate(kind, problem, options, start)
    options = with_defaults(options)
    # Imported here, because checking alone needs no Numba.
    from orderloom.solving.compiling import load_compiler, paused_while_compiling

    load_compiler()
    solver, seconds = kind.solve, options.time_limit_seconds
    deadline = max(seconds, clock.seconds + min(seconds, LEAST_SECONDS_AFTER_LOADING))
    budget = Budget(clock, deadline, options.work_limit or math.inf)

    def solve_once(variant: Any, part: Budget, plans: list[Any], listener: Observer) -> Result:
        run: Run = Run(kind, variant, options, part, listener)
        for plan in plans:
            run.offer(copy.deepcopy(plan))
        try:
            if not run.is_finished:
                solver(variant, run)
        except KeyboardInterrupt:
            budget.deadline = 0
            run.warn("The solve was interrupted.")
        return run.result()

    plans = [] if start is None else [getattr(start, kind.name)]
    with paused_while_compiling(clock, observer.on_compiling):
        if options.tradeoff.WhichOneof("kind"):
            explorer = tradeoffs.Explorer(kind, problem, solve_once, plans, observer)
            result = explorer.explore(options.tradeoff, budget)
        else:
            result = solve_once(problem, budget, plans, observer)
        explain(kind, problem, result)
    result.summary.seconds = clock.seconds
    return result


@uncollected()
def explain(kind: ProblemKind, problem: Any, result: Result) -> None:
    for part in (result, *result.frontier):
        if part.HasField(kind.name):  # type: ignore[arg-type]
            kind.explain(problem, getattr(part, kind.name))


def example(kind: ProblemKind, size: int, seed: int) -> Any:
    """A generated problem within its limits. Smaller ones go first, to refuse a huge size quickly."""
    trial = min(size, FIRST_EXAMPLE_SIZE)
    while True:
        problem = kind.example(trial, seed)
        try:
            validate(kind, problem)
        except InputError as error:
            cause = error.faults[0].message.partition(";")[0]
            message = f"{size:,} is too large for an example of {kind.name}; at size {trial:,}, {cause}"
            raise InputError.at("size", message) from None
        if trial == size:
            return problem
        trial = min(size, 4 * trial)


def compile_kernels(kind: ProblemKind, observer: Observer) -> None:
    """Compile a problem's kernels, or load them from the cache, by solving small samples."""
    samples = kind.example(kind.small_size, 0), *kind.kernel_samples()
    for problem, method in itertools.product(samples, (METHOD_SEARCH, METHOD_AUTO)):
        with contextlib.suppress(InputError):  # A problem may have no search.
            solve(kind, problem, SolveOptions(work_limit=0.05, workers=2, method=method), None, observer)
