"""Running a problem's checker, with the rules that all problems share."""

import contextlib
from typing import Any

from orderloom.solving.checking import Findings, UnreadablePlanError, exceeds
from orderloom.solving.errors import InputError
from orderloom.solving.garbage import uncollected
from orderloom.solving.kind import ProblemKind
from orderloom.solving.objective import by_name
from orderloom.solving.validation import Scope
from orderloom.v1.problem_pb2 import Result
from orderloom.v1.solving_pb2 import CheckReport

LIMIT_RULE = "limit"


@uncollected()
def judge(kind: ProblemKind, problem: Any, plan: Any) -> tuple[Any, Findings]:
    """The plan's measures (None if it is too malformed to measure), and the rules and limits it breaks."""
    findings = Findings()
    with contextlib.suppress(UnreadablePlanError):
        measures = kind.check(problem, plan, findings)
        for name, limit in by_name(problem.limits).items():
            if exceeds(value := getattr(measures, name), limit):
                findings.violate(
                    LIMIT_RULE, f"{name} is {value:.10g}, above its limit of {limit:.10g}.", name
                )
        return measures, findings
    return None, findings


def plan_in(result: Result, kind: ProblemKind, path: str) -> Any:
    """The plan of a result that a user supplied."""
    found = result.WhichOneof("kind")
    if found != kind.name:
        held = f"a {found} plan" if found else "no plan"
        raise InputError.at(path, f"holds {held}, but a {kind.name} plan is needed")
    scope = Scope(getattr(result, kind.name), f"{path}.{kind.name}")
    scope.sound_values()
    scope.raise_faults()
    return scope.message


def check_result(kind: ProblemKind, problem: Any, result: Result) -> CheckReport:
    """Judge a user's result for a valid problem. What it states about itself must be true as well."""
    plan = plan_in(result, kind, "result")
    measures, findings = judge(kind, problem, plan)
    if measures is None:
        return CheckReport(violations=findings.violations)

    claims = [(name, stated, getattr(measures, name)) for name, stated in by_name(plan.measures).items()]
    values = kind.objective(problem).values(measures)
    # Counted from the end, because a Chebyshev compromise puts its distance first.
    for rank, level in zip(range(len(values), 0, -1), reversed(result.summary.levels), strict=False):
        claims.append((f"level {rank}", level.value, values[rank - 1]))
    for name, stated, true in claims:
        if exceeds(stated, true) or exceeds(true, stated):
            findings.violate(
                "stated_measure", f"{name} is stated as {stated:.10g}, but is {true:.10g}.", name
            )
    return CheckReport(
        is_valid=not findings.violations, violations=findings.violations, measures=by_name(measures)
    )
