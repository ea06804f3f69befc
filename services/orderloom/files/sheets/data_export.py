"""ERPNext's "Data Export" layout, which has a block of advice and several header rows."""

import dataclasses
import itertools
from typing import Any

from orderloom.files.sheets.cells import MAX_TITLE_ROWS, text_of
from orderloom.files.sheets.grids import Grid
from orderloom.files.sheets.spellings import DateOrder

_TABLE_BREAKS = "~", "-"


def as_list_export(grid: Grid) -> tuple[Grid, DateOrder | None]:
    """The same rows under headers such as `items.qty`, and the order that the file states for its dates.

    The captions are translated, so the layout is told by its shape. Any other grid comes back as it is.
    """
    top = [list(map(text_of, row)) for row in grid.rows[: 2 * MAX_TITLE_ROWS]]
    idx = next((idx for idx, row in enumerate(top) if idx > 1 and _has_field_names(row)), None)
    if idx is None:
        return grid, None
    tables, headers, prefix = top[idx - 2], [""], ""
    for column, name in enumerate(top[idx][1:], start=1):
        if name in _TABLE_BREAKS:
            prefix = "".join(tables[column + 2 : column + 3]) + "."
        headers.append(prefix + name if name and name not in _TABLE_BREAKS else "")
    advice = list(itertools.takewhile(lambda row: any(row[:1]), top[idx + 1 :]))
    formats = {cell[:2] for row in advice for cell in row if cell.endswith("yyyy")}
    data = [list(map(_unquoted, row)) for row in grid.rows[idx + 1 + len(advice) :]]
    # The header moves to the top, and every other row keeps its number.
    rows = [headers, *[[]] * (idx + len(advice)), *data]
    order: DateOrder | None = "dmy" if formats == {"dd"} else "mdy" if formats == {"mm"} else None
    return dataclasses.replace(grid, rows=rows), order


def _has_field_names(row: list[str]) -> bool:
    return len(row) > 2 and row[0].endswith(":") and row[1] == "name"


def _unquoted(cell: Any) -> Any:
    """Ids come in a second pair of quotes."""
    return cell[1:-1] if isinstance(cell, str) and len(cell) > 1 and cell[0] == cell[-1] == '"' else cell
