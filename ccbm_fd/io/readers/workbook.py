"""Tables in Excel's workbooks."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ccbm_fd.common.errors import InputError
from ccbm_fd.common.limits import MOST_CELLS, MOST_COLUMNS, MOST_TABLE_BYTES
from ccbm_fd.common.mistakes import quoted, suggestion
from ccbm_fd.io.readers.grid import MOST_LINES, Grid, Row, cell_grid, clean
from ccbm_fd.io.readers.headers import Cell, Schema

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP, _OLD_EXCEL))


def workbook_grid(path: Path, content: bytes, worksheet: str | None, schema: Schema) -> Grid:
    """The table in the named worksheet, or in the only one that has a table."""
    if content.startswith(_OLD_EXCEL):
        raise InputError(f"{path}: this is an old or encrypted workbook; save it as xlsx or CSV")
    with _reading(path, "xlsx"):
        sheets = _worksheets(path, content, worksheet)
        grids = {name: grid for name in sheets if (grid := cell_grid(path, sheets[name], schema))}
    if not grids:
        raise InputError(f"{path}: {schema.missing}")
    if len(grids) > 1:
        raise InputError(
            f"{path}: the worksheets {quoted(list(grids))} each hold a table; "
            'choose one with worksheet = "..." beside its file'
        )
    return next(iter(grids.values()))


def worksheet_rows(path: Path, content: bytes, worksheet: str | None) -> dict[str, list[Row]]:
    """All rows of the named worksheet, or of each. Instruments still write the old format."""
    old, rows, cells = content.startswith(_OLD_EXCEL), {}, 0
    worksheets = _old_worksheets if old else _worksheets
    with _reading(path, "xls" if old else "xlsx"):
        for name, sheet in worksheets(path, content, worksheet).items():
            rows[name] = kept = list[Row]()
            for row in sheet:
                kept.append(row)
                if (cells := cells + len(row[1])) > MOST_CELLS:
                    raise InputError(f"{path}: it is beyond the limit of {MOST_CELLS:,} cells")
    return rows


@contextmanager
def _reading(path: Path, kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # openpyxl warns of styles that it drops
            yield
    except InputError:
        raise
    except Exception as error:  # a damaged archive fails in zlib, XML or openpyxl, each its own way
        raise InputError(f"{path}: this is not a readable {kind} workbook ({error})") from error


def _chosen(path: Path, names: list[str], worksheet: str | None) -> list[str]:
    if worksheet is not None and worksheet not in names:
        raise InputError(
            f"{path}: no worksheet {quoted(worksheet)}; {suggestion(worksheet, names)}"
        )
    return [worksheet] if worksheet else names


def _old_worksheets(path: Path, content: bytes, worksheet: str | None) -> dict[str, Iterator[Row]]:
    import xlrd

    def value(cell: Any) -> Cell:
        if cell.ctype == xlrd.XL_CELL_ERROR:  # its value is a code, which would pass for a number
            return xlrd.error_text_from_code[cell.value]
        return cell.value if cell.ctype == xlrd.XL_CELL_NUMBER else clean(str(cell.value))

    def rows(sheet: Any) -> Iterator[Row]:
        return enumerate((list(map(value, row)) for row in sheet.get_rows()), start=1)

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO())
    return {name: rows(book[name]) for name in _chosen(path, book.sheet_names(), worksheet)}


def _worksheets(path: Path, content: bytes, worksheet: str | None) -> dict[str, Iterator[Row]]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MOST_TABLE_BYTES:
            raise InputError(
                f"{path}: unpacked, the workbook is over the limit of {MOST_TABLE_BYTES >> 20} MiB"
            )
        pending = _awaits_calculation(archive)
    import openpyxl  # slow

    results, formulas = (
        openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only)
        for data_only in (True, False)
    )
    names = _chosen(path, [sheet.title for sheet in results.worksheets], worksheet)
    return {name: _rows(results[name], formulas[name], pending) for name in names}


def _awaits_calculation(archive: zipfile.ZipFile) -> bool:
    """Whether the program that wrote the workbook says that it did not calculate the formulas.

    openpyxl cannot tell: it fills in fullCalcOnLoad where the file does not have it.
    """
    from defusedxml.ElementTree import fromstring

    parts = [name for name in archive.namelist() if re.search(r"workbook\d*\.xml$", name)]
    return any(
        settings.get("fullCalcOnLoad") in ("1", "true")
        or {settings.get("calcCompleted"), settings.get("calcOnSave")} & {"0", "false"}
        for name in parts
        for settings in fromstring(archive.read(name)).iterfind("{*}calcPr")
    )


def _rows(results: Any, formulas: Any, pending: bool) -> Iterator[Row]:
    for sheet in (results, formulas):
        sheet.reset_dimensions()  # some programs state a wrong extent
    width = last = 0
    pairs = zip(results.iter_rows(), _formulas(formulas), strict=True)
    for line, (computed, typed) in enumerate(pairs, start=1):
        cells = [
            _cell(cell, typed.get(column), pending)
            for column, cell in enumerate(computed[: MOST_COLUMNS + 1], start=1)
        ]
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            width, last = max(width, len(cells)), line
            yield line, [*cells, *[""] * (width - len(cells))]
        elif line > last + MOST_LINES:
            return


def _formulas(sheet: Any) -> Iterator[dict[int, str]]:
    """The formulas of each row, by column. An array formula is stored in its first cell only."""
    from openpyxl.utils import range_boundaries

    arrays: dict[int, tuple[int, str]] = {}
    for line, cells in enumerate(sheet.iter_rows(), start=1):
        arrays = {column: array for column, array in arrays.items() if array[0] >= line}
        single = {}
        for cell in cells:
            if cell.data_type == "f" and isinstance(cell.value, str):
                single[cell.column] = cell.value
            elif cell.data_type == "f":
                first, _, last, last_line = range_boundaries(cell.value.ref)
                array = last_line, getattr(cell.value, "text", "=TABLE()")
                arrays |= dict.fromkeys(range(first, last + 1), array)
        yield {column: formula for column, (_, formula) in arrays.items()} | single


def _cell(computed: Any, formula: str | None, pending: bool) -> Cell:
    """A formula without a result is given as typed, so that it passes for neither a gap nor 0."""
    value = computed.value
    absent = value is None and computed.data_type != "str"
    # Where XlsxWriter and its like are given no result, they store 0.
    if formula and (absent or (pending and not value)):
        return formula
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else clean(str(value))
