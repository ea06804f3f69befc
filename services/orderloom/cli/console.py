"""The command that serves the planner's console."""

import contextlib
import gc
from collections.abc import Callable, Sequence
from typing import Annotated

import typer

from orderloom.cli.connection import DEFAULT_SERVER, connect
from orderloom.cli.terminal import print_progress
from orderloom.v1.events_pb2 import PlantSetup, SalesOrder
from orderloom.v1.plant_pb2 import Order

LINE_ORDERS = 300

app = typer.Typer()


@app.command()
def console(
    port: Annotated[
        int, typer.Option(envvar="ORDERLOOM_CONSOLE_PORT", min=0, max=65535, help="0 picks a free one.")
    ] = 8080,
    host: Annotated[str | None, typer.Option(help="Default: 127.0.0.1.")] = None,
    server: Annotated[
        str,
        typer.Option(
            envvar="ORDERLOOM_SERVER", help="HOST:PORT; with separate services all four, by commas."
        ),
    ] = DEFAULT_SERVER,
) -> None:
    """Serve the planner's console and the HTTP API, as a client of running services."""
    from orderloom.console.server import Console  # The web server is slow to import.
    from orderloom.console.settings import read_console_settings
    from orderloom.runtime.logs import configure_logging, log
    from orderloom.runtime.settings import read_settings

    settings = read_settings(host=host, port=port)
    configure_logging(settings)
    with contextlib.ExitStack() as stack:
        clients = [stack.enter_context(connect(each.strip(), with_token=False)) for each in server.split(",")]
        site = Console(clients, settings, read_console_settings(), examples())
        log.info("listening", http=site.url)
        print_progress(f"The console is at {site.url}")
        # Reading a large plan makes many objects at once, which the collector would walk again and again.
        gc.freeze()
        gc.set_threshold(200_000)
        site.serve_forever()


def examples() -> dict[str, Callable[[], tuple[PlantSetup, list[SalesOrder]]]]:
    """The demo's plants before its surprises, the line with fewer orders so that it opens quickly."""
    from orderloom.cli.demo import scenario, stories

    def placed(setup: PlantSetup, lines: Sequence[Order]) -> tuple[PlantSetup, list[SalesOrder]]:
        return setup, [SalesOrder(id=line.id, lines=[line]) for line in lines]

    return {
        "factory": lambda: placed((story := stories.factory()).setup, story.orders),
        "line": lambda: placed(*scenario.opening(LINE_ORDERS)),
    }
