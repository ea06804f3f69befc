"""Workbooks and CSV files as grids of cells, within stated limits."""

import csv
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from orderloom.files.sheets.layout import SETTINGS
from orderloom.files.sheets.spellings import protected
from orderloom.files.text import MAX_FILE_BYTES, read_bytes, read_text
from orderloom.solving.errors import Fault, InputError

MAX_ROWS = 1_000_000
MAX_COLUMNS = 16_384
MAX_CELLS = 10_000_000
MAX_SHEETS = 100
MAX_UNZIPPED_BYTES = 4 * MAX_FILE_BYTES
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
TEXT_SUFFIXES = (".csv", ".tsv")
_DELIMITERS = ",;\t|"
_UNCALCULATED = re.compile(
    rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)


@dataclass(frozen=True)
class Grid:
    name: str
    rows: Sequence[Sequence[Any]]
    """Text, numbers, dates and None. A workbook's whole numbers keep the zeros that their format shows."""
    source: str = ""
    """What an error calls it."""
    has_commas_between_cells: bool = False
    hints: dict[str, str] = field(default_factory=dict)
    """By a header or a setting's name, what a workbook shows when it is pointed at."""
    errors: dict[tuple[int, int], Fault] = field(default_factory=dict)
    """By row number and column index, the cells of a workbook that show an error such as #N/A."""

    def refuse_errors(self) -> None:
        if self.errors:
            raise InputError(self.errors.values())


def read_grids(path: Path, encoding: str | None, *, with_errors: bool = False) -> list[Grid]:
    """Cells that show an error are refused, unless the caller takes them on."""
    if path.suffix.lower() in WORKBOOK_SUFFIXES and not path.is_dir():
        grids = _read_workbook(path)
        for grid in () if with_errors else grids:
            grid.refuse_errors()
        return grids
    files = [path]
    if path.is_dir():
        files = sorted(
            each for each in path.iterdir() if each.suffix.lower() in TEXT_SUFFIXES and each.name[0] != "."
        )
        if len(files) > MAX_SHEETS or sum(each.stat().st_size for each in files) > MAX_UNZIPPED_BYTES:
            raise InputError.at(
                str(path), f"has over {MAX_SHEETS} files or {MAX_UNZIPPED_BYTES // 2**20} MiB"
            )
    return [_read_csv(each, encoding) for each in files]


def write_grids(path: Path, grids: Sequence[Grid]) -> None:
    """A workbook if the name says so, and otherwise a folder of CSV files."""
    if path.suffix.lower() == ".xlsx":
        _write_workbook(path, grids)
        return
    path.mkdir(parents=True, exist_ok=True)
    for grid in grids:
        # The byte-order mark is how Excel knows UTF-8.
        with (path / f"{grid.name}.csv").open("w", encoding="utf-8-sig", newline="") as file:
            csv.writer(file).writerows(
                [protected(cell, from_formulas=True) if isinstance(cell, str) else cell for cell in row]
                for row in grid.rows
            )


def _read_csv(path: Path, encoding: str | None) -> Grid:
    text = read_text(path, encoding)
    if "\0" in text[:1000] or text.startswith("PK\x03\x04"):
        raise InputError.at(str(path), "is not a text file; save it as .xlsx or as CSV")
    if stated := re.match(r'"?sep=(.)"?\n', text):
        delimiter, text = stated[1], text[stated.end() - 1 :]
    else:
        delimiter = max(_DELIMITERS, key=lambda each: _regularity(text[:100_000], each))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        return Grid(path.stem, _within_limits(reader, str(path)), str(path), delimiter == ",")
    except csv.Error as error:
        raise InputError.at(f"{path}, row {reader.line_num}", f"is not valid CSV: {error}") from None


def _regularity(sample: str, delimiter: str) -> tuple[int, int]:
    """How many of the first rows have one same width above 1, and that width."""
    try:
        rows = list(zip(range(200), csv.reader(io.StringIO(sample), delimiter=delimiter), strict=False))
    except csv.Error:
        return 0, 0
    widths = Counter(len(row) for _, row in rows if len(row) > 1)
    return max(((count, width) for width, count in widths.items()), default=(0, 0))


def _within_limits(rows: Iterable[Sequence[Any]], source: str) -> list[Sequence[Any]]:
    kept, num_cells = [], 0
    for row in rows:
        kept.append(row)
        num_cells += len(row)
        if len(kept) > MAX_ROWS or len(row) > MAX_COLUMNS or num_cells > MAX_CELLS:
            limits = f"{MAX_ROWS:,} rows, {MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells"
            raise InputError.at(source, f"exceeds the limit of {limits}")
    return kept


def _read_workbook(path: Path) -> list[Grid]:
    import openpyxl  # Slow to import, and most commands do without.

    data = io.BytesIO(read_bytes(path))
    try:
        _inspect_archive(zipfile.ZipFile(data), path)
        with warnings.catch_warnings(
            action="ignore"
        ):  # About styles and extensions, which play no part here.
            sheets = openpyxl.load_workbook(data, read_only=True, data_only=True).worksheets
            if len(sheets) > MAX_SHEETS:
                raise InputError.at(str(path), f"has more than {MAX_SHEETS} sheets")
            return [_read_sheet(sheet, f"{path}, sheet {sheet.title}") for sheet in sheets]
    except InputError:
        raise
    except Exception as error:  # A damaged archive can make openpyxl raise almost anything.
        cure = "save it as .xlsx, without a password"
        raise InputError.at(
            str(path), f"cannot be read as a workbook ({type(error).__name__}); {cure}"
        ) from None


def _inspect_archive(archive: zipfile.ZipFile, path: Path) -> None:
    if sum(member.file_size for member in archive.infolist()) > MAX_UNZIPPED_BYTES:
        raise InputError.at(str(path), f"unzips to more than the limit of {MAX_UNZIPPED_BYTES // 2**20} MiB")
    for name in archive.namelist():
        # A formula that was never calculated would read as an empty cell.
        if name.startswith("xl/worksheets/") and (found := _UNCALCULATED.search(archive.read(name))):
            place = f"{path}, {Path(name).stem}, cell {found[1].decode()}"
            raise InputError.at(place, "holds a formula with no result; open and save the workbook once")


def _read_sheet(sheet: Any, source: str) -> Grid:
    errors = {}

    def value(cell: Any) -> Any:
        if cell.data_type == "e":
            place = f"{source}, cell {cell.coordinate}"
            errors[cell.row, cell.column - 1] = Fault(place, f"shows the error {cell.value}")
        if type(cell.value) is int and re.fullmatch("00+", cell.number_format or ""):
            return str(cell.value).zfill(len(cell.number_format))
        return cell.value

    sheet.reset_dimensions()  # The size that a file states is often wrong.
    return Grid(
        sheet.title,
        _within_limits(([value(cell) for cell in row] for row in sheet.rows), source),
        source,
        True,
        errors=errors,
    )


def _write_workbook(path: Path, grids: Sequence[Grid]) -> None:
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell
    from openpyxl.comments import Comment
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    for grid in grids:
        texts = (cell for row in grid.rows for cell in row if isinstance(cell, str))
        if (
            len(grid.rows[0]) > MAX_COLUMNS
            or len(grid.rows) > MAX_ROWS
            or any(map(ILLEGAL_CHARACTERS_RE.search, texts))
        ):
            cure = "write a folder of CSV files or JSON instead"
            raise InputError.at(
                str(path), f"{grid.name} is too large for a sheet or has control characters; {cure}"
            )

    def to_cell(sheet: Any, value: Any, is_header: bool, hint: str | None) -> Any:
        if isinstance(value, float) and float(f"{value:.16g}") != value:
            value = repr(value)  # openpyxl would drop its last digit.
        if not isinstance(value, str):
            return value
        cell = WriteOnlyCell(sheet, protected(value, from_formulas=False))
        cell.data_type, cell.number_format = "s", "@"  # Text, whatever it starts with, also after an edit.
        if is_header:
            cell.font = Font(bold=True)
        if hint:
            cell.comment = Comment(hint, "orderloom", height=130, width=360)
        return cell

    workbook = openpyxl.Workbook(write_only=True)
    for grid in grids:
        sheet = workbook.create_sheet(grid.name)
        sheet.freeze_panes = "A2"
        for number, column in enumerate(zip(*grid.rows[:100], strict=True), start=1):
            sheet.column_dimensions[get_column_letter(number)].width = min(
                80, 2 + max(len(str(c or "")) for c in column)
            )
        for number, row in enumerate(grid.rows):
            hints = grid.hints if number == 0 or grid.name == SETTINGS else {}
            sheet.append([to_cell(sheet, value, number == 0, hints.get(value)) for value in row])
    workbook.save(path)
