"""Sourcing under risk, coordinated schedules and material supply, beside Sawik's printed models on SCIP.

Each row is drawn three times from the book's recipes. A solve stops at its target gap or its target time. The
printed model gets the same time, building included, and is cut off if it overruns. It is not built above
100,000 scenarios. At the book's size of the coordinated schedule it runs on the first draw only, which keeps
the suite within eleven minutes. Weights of the coordinated schedules are those of Tables 13.3 and 14.2 that
treat the goals most evenly. No files are needed.
"""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

from benchmarks.baselines import printed_coordination, printed_material_supply, printed_portfolio
from benchmarks.harness import Table, isolated, measure, percent
from orderloom import catalog
from orderloom.supply_portfolio.coordination import example as coordination
from orderloom.supply_portfolio.material_supply import example as material_supply
from orderloom.supply_portfolio.portfolio import example as portfolio

SEEDS = (0, 1, 2)
MAX_PRINTED_SCENARIOS = 100_000
GRACE_SECONDS = 3
PORTFOLIOS: list[tuple[str, Callable[[int], Any], float, float]] = [
    ("14 suppliers", lambda seed: portfolio.example(14, seed), 1e-4, 1),
    ("24 suppliers", lambda seed: portfolio.example(24, seed), 1e-4, 15),
    ("100 suppliers", lambda seed: portfolio.example(100, seed), 0.02, 30),
    ("3 suppliers x 3 periods", lambda seed: portfolio.example_with_delays(3, seed), 1e-4, 1),
]
SCHEDULES = [
    (
        "chapter 13",
        False,
        {"tardy_orders": 0.4, "holding_cost": 0.35, "startup_cost": 0.25, "shipment_cost": 0.25},
    ),
    ("chapter 14", True, {"lost_revenue": 0.5, "holding_cost": 0.5}),
]


def run(cases: Path | None) -> None:
    portfolios()
    schedules()
    material_supplies()


def portfolios(rows: list = PORTFOLIOS, seeds: tuple[int, ...] = SEEDS) -> None:
    table = Table("CVaR, 50 orders", "Draw", "Target", "CVaR", "Gap", "Seconds", "MB", "Met", "Printed model")
    for name, draw, gap, seconds in rows:
        for seed in seeds:
            problem = draw(seed)
            problem.ClearField("objective")
            problem.objective.add(cvar=1)
            found = measure(catalog.kind_named("portfolio").wrap(problem), seconds, relative_gap=gap)
            if (num_scenarios := printed_portfolio.num_scenarios(problem)) > MAX_PRINTED_SCENARIOS:
                printed = f"cannot be built: {num_scenarios:.1e} scenarios"
            else:
                printed = _baseline(printed_portfolio.solve_printed, problem, seconds)
            is_met = found.value() is not None and found.gap() <= gap
            figures = found.value(), percent(found.gap()), found.seconds, found.megabytes
            table.add(name, seed, f"{gap:.2%} in {seconds} s", *figures, is_met, printed)


def schedules(rows: list = SCHEDULES, seeds: tuple[int, ...] = SEEDS, seconds: float = 60) -> None:
    headers = "First plan, s", "Value", "Gap", "Seconds", "MB", "Met", "Printed model"
    table = Table("Coordination, 521 orders", "Draw", "Target", *headers)
    for name, is_pooled, weights in rows:
        for seed in seeds:
            problem = coordination.example(521, seed, is_pooled=is_pooled, max_load=math.inf)
            problem.objective.add(**weights)
            found = measure(catalog.kind_named("coordination").wrap(problem), seconds, relative_gap=0.03)
            is_first = seed == seeds[0]
            printed = (
                _baseline(printed_coordination.solve_printed, problem, seconds) if is_first else "not run"
            )
            is_met = found.value() is not None and found.first_plan_seconds <= 5 and found.gap() <= 0.03
            figures = found.first_plan_seconds, found.value(), percent(found.gap()), found.seconds
            table.add(name, seed, "a plan in 5 s, 3% in 60 s", *figures, found.megabytes, is_met, printed)


def material_supplies(seeds: tuple[int, ...] = SEEDS, seconds: float = 2) -> None:
    table = Table(
        "Material supply", "Draw", "Target", "Cost", "Proven", "Seconds", "MB", "Met", "Printed model"
    )
    for seed in seeds:
        problem = material_supply.example(1000, seed, num_periods=60)
        found = measure(catalog.kind_named("material_supply").wrap(problem), seconds)
        printed = _baseline(printed_material_supply.solve_printed, problem, seconds)
        figures = found.value(), found.is_proven, found.seconds, found.megabytes
        is_met = found.is_proven and found.seconds <= seconds
        table.add("1,000 items x 60 periods", seed, f"optimal in {seconds} s", *figures, is_met, printed)


def _baseline(solve: Callable[..., Any], problem: Any, seconds: float) -> str:
    printed = isolated(solve, problem, seconds, timeout=seconds + GRACE_SECONDS)
    if printed is None:
        return "cut off"
    if printed.value is None:
        return "no plan in time"
    return f"{printed.value:,.2f}, gap {1 - printed.bound / printed.value:.2%}"
