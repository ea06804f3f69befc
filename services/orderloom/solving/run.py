"""One solve in progress: the gate through which every plan, bound and proof must pass."""

import functools
import importlib.metadata
import math
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

from orderloom.solving.budget import Budget
from orderloom.solving.checking import exceeds, violation
from orderloom.solving.errors import InputError
from orderloom.solving.kind import PlanT, ProblemKind
from orderloom.solving.objective import is_better
from orderloom.solving.verdict import LIMIT_RULE, judge
from orderloom.v1 import solving_pb2
from orderloom.v1.problem_pb2 import Result
from orderloom.v1.solving_pb2 import Level, SolveOptions, Summary, Violation

T = TypeVar("T")

DEFECT_WARNING = "Please report this defect: "
REFUSAL_WARNING = f"{DEFECT_WARNING}the checker refused a plan, which was dropped. "
FALSE_PROOF_WARNING = f"{DEFECT_WARNING}a checked plan contradicts a proof, which was dropped."


def _ignore(*_: object) -> None:
    pass


@dataclass(frozen=True)
class Observer:
    """What a caller wants to hear about while a solve runs."""

    on_plan: Callable[[Result], None] = field(default=_ignore)
    """Called with each better plan, checked but not yet explained."""

    on_compiling: Callable[[bool], None] = field(default=_ignore)
    """Called when compiling starts (True) and ends (False). The clock stands still in between."""


class _Bound(NamedTuple):
    level: int
    value: float
    given: tuple[float, ...]


class Run(Generic[PlanT]):
    """Keeps the best checked plan and the proven bounds, and derives the status from them.

    A solver cannot set a status or a measure. It offers plans and reports what it has proven.
    """

    def __init__(
        self, kind: ProblemKind, problem: Any, options: SolveOptions, budget: Budget, observer: Observer
    ) -> None:
        self.objective = kind.objective(problem)
        self.budget = budget
        self.method = options.method
        self.seed = options.seed
        self.workers = options.workers
        self.relative_gap = options.relative_gap
        self.best: PlanT | None = None
        """The best plan so far, with its measures. At first, the starting plan if there is one."""
        self.values: tuple[float, ...] = ()
        """The best plan's value at each level."""
        self._kind = kind
        self._problem = problem
        self._observer = observer
        self._bounds: list[_Bound] = []
        self._conflicts: list[Violation] = []
        self._warnings: list[str] = []
        self._lock = threading.RLock()

    @property
    def may_search(self) -> bool:
        return self.method != solving_pb2.METHOD_EXACT

    @property
    def may_use_exact_model(self) -> bool:
        return self.method != solving_pb2.METHOD_SEARCH

    def refuse_method(self, reason: str) -> InputError:
        """The error to raise when the chosen method cannot honour the problem."""
        return InputError.at("options.method", f"{reason}; use METHOD_AUTO")

    def side_run(self, problem: Any, budget: Budget, workers: int) -> "Run[PlanT]":
        """A run on a part or variant of the problem. It shares this run's warnings, but no plan or proof."""
        options = SolveOptions(
            method=self.method, seed=self.seed, workers=workers, relative_gap=self.relative_gap
        )
        side: Run[PlanT] = Run(self._kind, problem, options, budget, Observer())
        side._warnings = self._warnings
        return side

    def offer(self, plan: PlanT, *, wins_ties: bool = False) -> bool:
        """Check a plan and keep it if it is the best so far. The plan must not be changed afterwards.

        A plan over a limit is just dropped. One that breaks a rule shows a defect, and leaves a warning.
        `wins_ties` is for a plan that is better in a way that no measure shows.
        """
        measures, findings = judge(self._kind, self._problem, plan)
        if broken := [found for found in findings.violations if found.rule != LIMIT_RULE]:
            if not any(text.startswith(REFUSAL_WARNING) for text in self._warnings):
                self.warn(f"{REFUSAL_WARNING}{broken[0].rule}: {broken[0].message}")
            return False
        plan.measures.CopyFrom(measures)  # type: ignore[attr-defined]
        values = self.objective.values(measures)
        with self._lock:
            is_gain = self.best is None or is_better(values, self.values)
            if findings.violations or not (is_gain or (wins_ties and not is_better(self.values, values))):
                return False
            self.best, self.values = plan, values
            if is_gain and self._observer.on_plan is not _ignore:
                self._observer.on_plan(self.result())
        return True

    def is_valid(self, plan: PlanT) -> bool:
        """Whether a plan keeps all rules and limits, for a search that knowingly overlooks some."""
        return not judge(self._kind, self._problem, plan)[1].violations

    def prove_bound(self, level: int, value: float, given: Sequence[float] = ()) -> None:
        """Record that no plan of the whole problem is below `value` at a level, counted from 0.

        `given` holds the caps on the earlier levels that the proof assumed, if it assumed any.
        """
        with self._lock:
            self._bounds.append(_Bound(level, float(value), tuple(given)))

    def prove_infeasible(self, conflicts: Iterable[Violation] = ()) -> None:
        """Record that the whole problem has no plan, and the few rules that are to blame."""
        self._conflicts = list(conflicts) or self._suspects()

    def warn(self, text: str) -> None:
        if text not in self._warnings:
            self._warnings.append(text)

    def bound(self, level: int) -> float:
        """The best bound that applies to plans as good as the best one on the earlier levels."""
        return max(self._proven(level), default=0.0)

    def is_settled(self, level: int) -> bool:
        """Whether the best plan is as close to this level's bound as was asked for."""
        return self._is_within(level, max(self.relative_gap, self._kind.tolerance))

    @property
    def is_finished(self) -> bool:
        """Whether to stop: every level is settled, no plan can exist, or the budget is spent."""
        if self._conflicts or self.budget.is_spent:
            return True
        return all(self.is_settled(level) for level in range(len(self.objective.levels)))

    def in_parallel(self, tasks: Sequence[Callable[[], T]]) -> list[T]:
        """Run tasks that release the GIL on the run's workers. Results come back in the tasks' order."""
        if self.workers == 1 or len(tasks) == 1:
            return [task() for task in tasks]
        with ThreadPoolExecutor(self.workers) as pool:
            return list(pool.map(lambda task: task(), tasks))

    def result(self) -> Result:
        if self._conflicts and self.best is not None:
            self.warn(FALSE_PROOF_WARNING)
        summary = Summary(
            status=self._status(),
            levels=[self._level(level) for level in range(len(self.values))],
            seconds=self.budget.clock.seconds,
            seed=self.seed,
            version=version(),
            conflicts=self._conflicts if self.best is None else [],
            warnings=self._warnings,
        )
        result = Result(summary=summary)
        if self.best is not None:
            getattr(result, self._kind.name).CopyFrom(self.best)
        return result

    def _proven(self, level: int) -> list[float]:
        def applies(given: tuple[float, ...]) -> bool:
            return len(given) <= len(self.values) and not any(map(exceeds, self.values, given))

        proven = [bound.value for bound in self._bounds if bound.level == level and applies(bound.given)]
        ceiling = self.values[level] + 1e-4 * max(1.0, self.values[level]) if self.values else math.inf
        if max(proven, default=0.0) > ceiling:
            self.warn(FALSE_PROOF_WARNING)
        return [value for value in proven if value <= ceiling]

    def _is_within(self, level: int, relative_gap: float) -> bool:
        if self.best is None:
            return False
        value, bound = self.values[level], self.bound(level)
        if relative_gap <= 1e-6 and value.is_integer() and bound.is_integer():
            return value <= bound
        return value - bound <= max(relative_gap * value, 1e-7)

    def _level(self, level: int) -> Level:
        value = self.values[level]
        is_known = self._proven(level) or not value
        return Level(value=value, bound=max(0.0, min(value, self.bound(level))) if is_known else None)

    def _status(self) -> solving_pb2.Status.ValueType:
        if self.best is None:
            return solving_pb2.STATUS_INFEASIBLE if self._conflicts else solving_pb2.STATUS_NO_PLAN_FOUND
        is_proven = all(self._is_within(level, self._kind.tolerance) for level in range(len(self.values)))
        return solving_pb2.STATUS_OPTIMAL if is_proven else solving_pb2.STATUS_FEASIBLE

    def _suspects(self) -> list[Violation]:
        """What to name when a proof comes without a cause: the limits and pins that the user added."""
        suspects = [
            violation(LIMIT_RULE, f"No plan keeps {name} within {limit:g} along with the other rules.", name)
            for name, limit in self.objective.limits.items()
        ]
        if self._problem.pinned:
            suspects.append(violation("pinned", "No plan holds the pinned rows along with the other rules."))
        return suspects or [violation("rules", "The exact model proves that the rules cannot all hold.")]


@functools.cache
def version() -> str:
    return importlib.metadata.version("orderloom")
