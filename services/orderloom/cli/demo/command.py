"""The command."""

from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer()


@app.command()
def demo(
    output: Annotated[Path, typer.Option(help="The folder for the report and the logs.")] = Path(
        "orderloom-demo"
    ),
    kafka: Annotated[str | None, typer.Option(help="HOST:PORT of Kafka. Default: the local bus.")] = None,
    database: Annotated[
        str | None, typer.Option(help="The store's URL. Default: a new demo.db in the output folder.")
    ] = None,
    line: Annotated[bool, typer.Option("--line", help="Play a line, and not a factory.")] = False,
) -> None:
    """Start the services, send them a plant, its orders and some surprises, and report what they planned."""
    from orderloom.cli.demo import stories
    from orderloom.cli.demo.play import play  # Loads the runtime, which most commands do without.

    play(stories.line() if line else stories.factory(), output, kafka, database)
