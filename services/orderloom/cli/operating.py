"""The operator's commands. They import the runtime when called, so that the others start quickly."""

import contextlib
import json
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from orderloom.cli.options import AsJson
from orderloom.cli.terminal import print_line
from orderloom.files.documents import to_document
from orderloom.solving.errors import InputError

if TYPE_CHECKING:
    from orderloom.runtime.bus import Bus
    from orderloom.v1.dead_letter_pb2 import DeadLetter

app = typer.Typer()
letters_app = typer.Typer(help="Messages that could not be handled.", no_args_is_help=True)
app.add_typer(letters_app, name="dead-letters")

Database = Annotated[str | None, typer.Option(help="The store's URL. Default: ORDERLOOM_DATABASE_URL.")]
Kafka = Annotated[
    str | None, typer.Option(help="HOST:PORT of Kafka. Default: ORDERLOOM_KAFKA_SERVERS, or none.")
]
Numbers = Annotated[list[int] | None, typer.Argument(help="The letters' numbers, as listed.")]
Every = Annotated[bool, typer.Option("--all", help="All letters.")]


SERVICE_NAMES = ("order-acceptance", "aggregate-scheduling", "supply-portfolio", "machine-scheduling")


@app.command()
def serve(
    service: Annotated[
        str | None, typer.Argument(help=f"One of {', '.join(SERVICE_NAMES)}. Default: all.")
    ] = None,
    host: Annotated[str | None, typer.Option(help="Default: 127.0.0.1.")] = None,
    port: Annotated[int | None, typer.Option(help="The gRPC port. Default: 50051.")] = None,
    metrics_port: Annotated[int | None, typer.Option(help="Default: 9464.")] = None,
    database: Database = None,
    kafka: Kafka = None,
) -> None:
    """Run the services until SIGTERM or Ctrl-C. Other settings come from the environment."""
    from orderloom.runtime import forking

    forking.start_early()
    from orderloom.app import SERVICES, new_host
    from orderloom.runtime.logs import configure_logging
    from orderloom.runtime.settings import read_settings

    names = [service.replace("-", "_")] if service else list(SERVICES)
    if names[0] not in SERVICES:
        raise InputError.at("SERVICE", f"must be one of {', '.join(SERVICE_NAMES)}")
    settings = read_settings(
        host=host, port=port, metrics_port=metrics_port, database_url=database, kafka_servers=kafka
    )
    configure_logging(settings)
    new_host(settings, names).run()


@app.command()
def migrate(database: Database = None) -> None:
    """Create the store's tables, or bring them up to date."""
    with _open_bus(database, migrate_on_start=True):
        print_line("The store is up to date.")


@app.command()
def republish(database: Database = None) -> None:
    """Have the services publish each plant's latest results again, as after a restore."""
    from orderloom.app import SERVICES
    from orderloom.runtime import republishing

    with _open_bus(database) as bus:
        count = sum(republishing.republish(bus, name, servicer.pipe) for name, servicer in SERVICES.items())
    print_line(f"{count:,} results will be published once the services run.")


@letters_app.command("list")
def list_letters(database: Database = None, as_json: AsJson = False) -> None:
    """List the dead letters and their reasons."""
    with _open_bus(database) as bus:
        letters = _chosen(bus, None, True)
    if as_json:
        print(json.dumps({number: to_document(letter) for number, letter in letters.items()}, indent=2))
        return
    print_line(f"{len(letters):,} dead letters.", "bold")
    for number, letter in letters.items():
        print_line(f"{number}  {letter.create_time.ToJsonString()}  {letter.topic}  {letter.plant[:80]}")
        for line in letter.reason.splitlines():
            print_line(f"      {line}", "dim")


@letters_app.command()
def replay(numbers: Numbers = None, every: Every = False, database: Database = None) -> None:
    """Have dead letters handled again, once their cause is cured. The running service sends them on."""
    from orderloom.runtime import dead_letters

    with _open_bus(database) as bus:
        letters = _chosen(bus, numbers, every)
        for number, letter in letters.items():
            dead_letters.replay(bus, number, letter)
    print_line(f"Replayed {len(letters):,} letters.")


@letters_app.command()
def discard(numbers: Numbers = None, every: Every = False, database: Database = None) -> None:
    """Delete dead letters from the store."""
    from orderloom.runtime import dead_letters

    with _open_bus(database) as bus:
        letters = _chosen(bus, numbers, every)
        for number in letters:
            dead_letters.discard(bus.store, number)
    print_line(f"Discarded {len(letters):,} letters.")


@contextlib.contextmanager
def _open_bus(database: str | None, migrate_on_start: bool = False) -> Iterator["Bus"]:
    from orderloom.runtime.kafka_bus import open_bus
    from orderloom.runtime.settings import read_settings
    from orderloom.runtime.store import open_store

    settings = read_settings(database_url=database, migrate_on_start=migrate_on_start)
    with contextlib.closing(open_store(settings)) as store:
        yield open_bus(settings, store)


def _chosen(bus: "Bus", numbers: list[int] | None, every: bool) -> dict[int, "DeadLetter"]:
    from orderloom.runtime import dead_letters

    if bool(numbers) == every:
        raise InputError.at("", "give the letters' numbers or --all")
    letters = dead_letters.list_letters(bus.store)
    if unknown := set(numbers or ()) - letters.keys():
        raise InputError.at("", f"there is no dead letter {min(unknown)}")
    return {number: letters[number] for number in numbers or letters}
