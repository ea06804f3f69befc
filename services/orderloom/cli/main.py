"""The `orderloom` command."""

import sys
import warnings

import typer

from orderloom.cli import console, importing, ingesting, operating, orders, plants, shop_floor, solving
from orderloom.cli.demo import command as demo
from orderloom.cli.terminal import EXIT_BAD_INPUT, EXIT_NO_PLAN, print_error, print_progress
from orderloom.client import ServiceError
from orderloom.solving.errors import InputError

app = typer.Typer(
    help="Checked promises, plans, purchases and machine schedules for make-to-order factories.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.add_typer(solving.app)
app.add_typer(importing.app)
app.add_typer(demo.app)
app.add_typer(console.app)
app.add_typer(orders.app, name="order")
app.add_typer(plants.app, name="plant")
app.add_typer(shop_floor.app, name="work")
app.add_typer(ingesting.app)
app.add_typer(operating.app)


def main() -> None:
    warnings.showwarning = lambda message, *_, **__: print_progress(f"warning: {message}")
    try:
        app()
    except InputError as error:
        for fault in error.faults:
            print_error(str(fault))
        sys.exit(EXIT_BAD_INPUT)
    except ServiceError as error:
        print_error(str(error))
        sys.exit(EXIT_BAD_INPUT if error.code == "NOT_FOUND" else EXIT_NO_PLAN)
