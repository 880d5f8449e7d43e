"""Tables in xlsx workbooks."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ccbm_fd.common.errors import InputError
from ccbm_fd.common.limits import MOST_COLUMNS, MOST_TABLE_BYTES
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
    try:
        with warnings.catch_warnings(action="ignore"):  # openpyxl warns of styles that it drops
            grids = _grids(path, content, worksheet, schema)
    except InputError:
        raise
    except Exception as error:  # a damaged archive fails in zlib, XML or openpyxl, each its own way
        raise InputError(f"{path}: this is not a readable xlsx workbook ({error})") from error
    if not grids:
        raise InputError(f"{path}: {schema.missing}")
    if len(grids) > 1:
        raise InputError(
            f"{path}: the worksheets {quoted(list(grids))} each hold a table; "
            'choose one with worksheet = "..." beside its file'
        )
    return next(iter(grids.values()))


def _grids(path: Path, content: bytes, worksheet: str | None, schema: Schema) -> dict[str, Grid]:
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
    names = [sheet.title for sheet in results.worksheets]
    if worksheet is not None and worksheet not in names:
        raise InputError(
            f"{path}: no worksheet {quoted(worksheet)}; {suggestion(worksheet, names)}"
        )
    return {
        name: grid
        for name in ([worksheet] if worksheet else names)
        if (grid := cell_grid(path, _rows(results[name], formulas[name], pending), schema))
    }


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
    width = 0
    pairs = zip(results.iter_rows(), _formulas(formulas), strict=True)
    for line, (computed, typed) in enumerate(pairs, start=1):
        cells = [
            _cell(cell, typed.get(column), pending)
            for column, cell in enumerate(computed[: MOST_COLUMNS + 1], start=1)
        ]
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            width = max(width, len(cells))
            yield line, [*cells, *[""] * (width - len(cells))]
        elif line > MOST_LINES:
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
