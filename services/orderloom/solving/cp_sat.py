"""The CP-SAT backend."""

import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any

from ortools.sat.python import cp_model

from orderloom.solving.budget import Budget
from orderloom.solving.exact import Coverage, ExactModel, Outcome
from orderloom.solving.objective import Weights
from orderloom.solving.run import Run

MAX_COEFFICIENT = 10**7
# CP-SAT refuses a sum that could overflow anywhere in its variables' domains.
MAX_SUM = 2**60
# CP-SAT's unit of deterministic time takes a few seconds.
DETERMINISTIC_TIME_PER_WORK_UNIT = 0.4

ValueOf = Callable[[Any], int]
"""Gives an expression's value in a solution."""


def new_solver(run: Run, budget: Budget, **parameters: Any) -> cp_model.CpSolver:
    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds = budget.seconds_left
    solver.parameters.num_workers = run.workers
    solver.parameters.random_seed = run.seed
    solver.parameters.relative_gap_limit = run.relative_gap
    if budget.is_counted:
        solver.parameters.max_deterministic_time = budget.left * DETERMINISTIC_TIME_PER_WORK_UNIT
        solver.parameters.num_workers = 1  # Racing workers would not repeat.
    for name, value in parameters.items():
        setattr(solver.parameters, name, value)
    return solver


def optimise(
    solver: cp_model.CpSolver,
    model: cp_model.CpModel,
    budget: Budget,
    callback: cp_model.CpSolverSolutionCallback | None = None,
) -> cp_model.CpSolverStatus:
    status = solver.solve(model, callback)
    if status == cp_model.MODEL_INVALID:
        raise RuntimeError(f"CP-SAT refused the model: {model.validate() or solver.solution_info()}")
    budget.spend(0.005 + solver.deterministic_time / DETERMINISTIC_TIME_PER_WORK_UNIT)
    return status


class CpSatModel(ExactModel):
    """A CP-SAT model. `read_plan` turns a solution into a plan, or into None if it is no plan.

    Expressions are whole numbers, so a measure with fractions is given multiplied by its entry in `scales`.
    """

    def __init__(
        self,
        run: Run,
        model: cp_model.CpModel,
        measures: Mapping[str, Any],
        read_plan: Callable[[ValueOf], Any],
        coverage: Coverage = Coverage.WHOLE,
        scales: Mapping[str, int] | None = None,
        **parameters: Any,
    ) -> None:
        super().__init__(run, coverage)
        self._model = model
        self._measures = measures
        self._read_plan = read_plan
        self._scales = scales or {}
        self._parameters = parameters

    def cap(self, weights: Weights, limit: float) -> None:
        expression, scale = self._whole_sum(weights)
        self._model.add(expression <= math.floor(min(MAX_SUM, limit * scale * (1 + 1e-12) + 1e-6)))

    def minimise_level(self, weights: Weights, budget: Budget, floor: float) -> Outcome:
        expression, scale = self._whole_sum(weights)
        self._model.minimize(expression)
        solver = new_solver(self.run, budget, **self._parameters)
        status = optimise(solver, self._model, budget, _Offering(self.run, self._read_plan, floor * scale))
        if status == cp_model.INFEASIBLE:
            return Outcome(is_infeasible=True)
        bound = max(0.0, solver.best_objective_bound / scale)
        if status == cp_model.UNKNOWN:
            return Outcome(bound=bound)
        self._model.clear_hints()
        self._model.proto.solution_hint.vars.extend(range(len(solver.response_proto.solution)))
        self._model.proto.solution_hint.values.extend(solver.response_proto.solution)
        return Outcome(solver.objective_value / scale, bound)

    def _whole_sum(self, weights: Weights) -> tuple[Any, float]:
        """The weighted sum with whole coefficients, and the factor by which it was multiplied.

        Weights with too many digits are rounded down, which keeps bounds and caps on the safe side.
        """
        exact = {name: Fraction(str(weight)) / self._scales.get(name, 1) for name, weight in weights.items()}
        scale = Fraction(math.lcm(*(weight.denominator for weight in exact.values())))
        if scale > 1 and max(exact.values()) * scale > MAX_COEFFICIENT:
            scale = max(Fraction(1), MAX_COEFFICIENT / max(exact.values()))
        reach = sum(weight * _reach(self._measures[name]) for name, weight in exact.items())
        if max(reach, *exact.values()) * scale > MAX_SUM:
            scale = Fraction(MAX_SUM) / max(reach, *exact.values())
        terms = [math.floor(weight * scale) * self._measures[name] for name, weight in exact.items()]
        return cp_model.LinearExpr.sum(terms), float(scale)


def _reach(expression: Any) -> int:
    """The largest size that an expression's terms can add up to."""
    flat = cp_model.FlatIntExpr(cp_model.LinearExpr.sum([expression]))
    sizes = (max(map(abs, variable.proto.domain)) for variable in flat.vars)
    return abs(flat.offset) + sum(abs(factor) * size for factor, size in zip(flat.coeffs, sizes, strict=True))


class _Offering(cp_model.CpSolverSolutionCallback):
    def __init__(self, run: Run, read_plan: Callable[[ValueOf], Any], floor: float) -> None:
        super().__init__()
        self._run = run
        self._read_plan = read_plan
        self._floor = floor

    def on_solution_callback(self) -> None:
        plan = self._read_plan(self.value)
        if plan is not None:
            self._run.offer(plan)
        if self.objective_value <= self._floor + 1e-6:
            self.stop_search()
