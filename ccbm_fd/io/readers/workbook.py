"""Tables in xlsx workbooks."""

import io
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
        if (grid := cell_grid(path, _rows(results[name], formulas[name]), schema))
    }


def _rows(results: Any, formulas: Any) -> Iterator[Row]:
    for sheet in (results, formulas):
        sheet.reset_dimensions()  # some programs state a wrong extent
    width = 0
    pairs = zip(results.iter_rows(), formulas.iter_rows(values_only=True), strict=True)
    for line, (computed, typed) in enumerate(pairs, start=1):
        cells = list(map(_cell, computed[: MOST_COLUMNS + 1], typed))
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            width = max(width, len(cells))
            yield line, [*cells, *[""] * (width - len(cells))]
        elif line > MOST_LINES:
            return


def _cell(computed: Any, typed: object) -> Cell:
    # A formula that was never calculated must show as a mistake, not pass for a gap.
    value = typed if computed.value is None and computed.data_type != "str" else computed.value
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else clean(str(value))
