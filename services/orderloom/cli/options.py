"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from orderloom.files.sheets.spellings import DateOrder, DecimalMark

MAX_INT = 2**31 - 1
_READING = "Reading files"

Seed = Annotated[int, typer.Option(min=0, max=MAX_INT, help="Seed of every random choice.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the answer alone, as JSON.")]
Report = Annotated[Path | None, typer.Option(help="Write an HTML report to this file.")]

Format = Annotated[
    str | None, typer.Option(help="A public format, such as taillard.", rich_help_panel=_READING)
]
Orders = Annotated[
    Path | None,
    typer.Option(
        help="Take the orders from this table, or Odoo, ERPNext or SAP export.", rich_help_panel=_READING
    ),
]
Columns = Annotated[
    Path | None,
    typer.Option(help="A YAML map of an export's own headers, statuses and units.", rich_help_panel=_READING),
]
Encoding = Annotated[
    str | None, typer.Option(help="Of text that is not UTF-8, such as cp1250.", rich_help_panel=_READING)
]
Decimal = Annotated[
    DecimalMark | None,
    typer.Option(help="The decimal mark, where 1.234 is ambiguous.", rich_help_panel=_READING),
]
Dates = Annotated[
    DateOrder | None,
    typer.Option(help="Day or month first, where 03/04/2027 is ambiguous.", rich_help_panel=_READING),
]
