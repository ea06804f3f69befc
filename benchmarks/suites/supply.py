"""Sourcing under risk and material supply, beside Sawik's printed models on SCIP.

Each row is drawn three times from the book's recipes. A solve stops at its target gap or its target time. The
printed model gets the same time, building included, and is cut off if it overruns. It is not built above
100,000 scenarios. No files are needed.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from benchmarks.baselines import printed_material_supply, printed_portfolio
from benchmarks.harness import Table, isolated, measure, percent
from orderloom import catalog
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


def run(cases: Path | None) -> None:
    portfolios()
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
                printed = baseline(printed_portfolio.solve_printed, problem, seconds)
            is_met = found.value() is not None and found.gap() <= gap
            figures = found.value(), percent(found.gap()), found.seconds, found.megabytes
            table.add(name, seed, f"{gap:.2%} in {seconds} s", *figures, is_met, printed)


def material_supplies(seeds: tuple[int, ...] = SEEDS, seconds: float = 2) -> None:
    table = Table(
        "Material supply", "Draw", "Target", "Cost", "Proven", "Seconds", "MB", "Met", "Printed model"
    )
    for seed in seeds:
        problem = material_supply.example(1000, seed, num_periods=60)
        found = measure(catalog.kind_named("material_supply").wrap(problem), seconds)
        printed = baseline(printed_material_supply.solve_printed, problem, seconds)
        figures = found.value(), found.is_proven, found.seconds, found.megabytes
        is_met = found.is_proven and found.seconds <= seconds
        table.add("1,000 items x 60 periods", seed, f"optimal in {seconds} s", *figures, is_met, printed)


def baseline(solve: Callable[..., Any], problem: Any, seconds: float) -> str:
    printed = isolated(solve, problem, seconds, timeout=seconds + GRACE_SECONDS)
    if printed is None:
        return "cut off"
    if printed.value is None:
        return "no plan in time"
    return f"{printed.value:,.2f}, gap {1 - printed.bound / printed.value:.2%}"
