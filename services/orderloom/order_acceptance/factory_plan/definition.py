"""Registers the problem."""

from orderloom.factory.book_validation import validate
from orderloom.factory.checker import check
from orderloom.order_acceptance.factory_plan.example import example, kernel_samples
from orderloom.order_acceptance.factory_plan.explanation import explain, headline
from orderloom.solving.kind import ProblemKind

KIND = ProblemKind(
    package=__package__,
    default_objective=[
        {"rejected_orders": 1000, "delayed_orders": 10, "total_delay": 1},
        {"moved_operations": 1, "second_choices": 1},
        {"safety_shortfall": 1},
        {"purchase_cost": 1, "average_stock": 1, "setup_seconds": 0.01},
    ],
    decisions="operations",
    validate=validate,
    check=check,
    explain=explain,
    headline=headline,
    example=example,
    example_size=60,
    small_size=3,
    kernel_samples=kernel_samples,
)
