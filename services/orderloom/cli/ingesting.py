"""`orderloom ingest`. It imports the runtime when called, so that the other commands start quickly."""

from pathlib import Path
from typing import Annotated

import typer

from orderloom.cli.connection import PlantId
from orderloom.cli.operating import Database, Kafka
from orderloom.cli.options import Encoding
from orderloom.cli.terminal import EXIT_NO_PLAN, print_line

app = typer.Typer()


@app.command()
def ingest(
    mapping: Annotated[
        str, typer.Option(envvar="ORDERLOOM_MAPPING", help="sap, odoo, erpnext or a mapping file.")
    ],
    plant: PlantId,
    file: Annotated[
        Path | None, typer.Argument(help="JSON Lines. Default: follow the mapping's topics.")
    ] = None,
    encoding: Encoding = None,
    database: Database = None,
    kafka: Kafka = None,
) -> None:
    """Turn an ERP's feed into orderloom's events. Exits with 1 if part of a file went to dead letters."""
    from orderloom.erp.ingest import IngestNode, ingest_file
    from orderloom.erp.mapping import load_mapping
    from orderloom.runtime.logs import configure_logging
    from orderloom.runtime.settings import read_settings

    settings = read_settings(database_url=database, kafka_servers=kafka)
    configure_logging(settings)
    if file is None:
        IngestNode(settings, load_mapping(mapping), plant).run()
        return
    tally, omissions = ingest_file(settings, load_mapping(mapping), plant, file, encoding)
    print_line(f"Read {tally.records:,} records and published {tally.events:,} events.")
    if tally.unmapped:
        print_line(f"Skipped {tally.unmapped:,} records of tables or types that the mapping does not name.")
    if tally.stale:
        print_line(f"Skipped {tally.stale:,} changes that are older than what is known.")
    for reason, count in omissions.most_common():
        print_line(f"Left out {count:,}: {reason}.")
    if tally.refused:
        print_line(f"Refused {tally.refused:,} records; see `orderloom dead-letters list`.")
        raise typer.Exit(EXIT_NO_PLAN)
