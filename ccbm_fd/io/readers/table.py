"""A table of probes, as numbers in the units of its own header."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ccbm_fd.common.arrays import Floats, Indices
from ccbm_fd.common.errors import InputError
from ccbm_fd.common.limits import MOST_TABLE_BYTES
from ccbm_fd.common.mistakes import abridged, quoted, refuse
from ccbm_fd.io.readers.files import decode, read_bytes
from ccbm_fd.io.readers.grid import BLANKS, Grid, Row, starts_as_number, text_grid
from ccbm_fd.io.readers.headers import Cell, Column, Columns, choose_columns, is_unit_row
from ccbm_fd.io.readers.numerals import Notation
from ccbm_fd.io.readers.workbook import is_workbook, workbook_grid

MOST_FAULTS = 20
"""Unreadable cells that are listed for one table."""


@dataclass(frozen=True, eq=False)
class Table:
    path: Path
    header_line: int
    columns: Columns
    lines: Indices
    values: dict[Column, Floats]
    """NaN marks an empty potential."""

    @property
    def where(self) -> str:
        return f"{self.path}, line {self.header_line}"


def read_table(
    path: Path, worksheet: str | None, mistakes: list[str], warnings: list[str]
) -> Table:
    """The sound rows of a text file or a workbook. Faulty rows add to `mistakes`."""
    content = read_bytes(path, MOST_TABLE_BYTES)
    if is_workbook(content):
        grid = workbook_grid(path, content, worksheet)
    else:
        grid = text_grid(path, decode(path, content))
    header_line, header = grid.header
    rows = [row for row in grid.rows if list(row[1]) != list(header)]  # joined files repeat it
    unit_row = rows.pop(0)[1] if rows and is_unit_row(header, rows[0][1]) else ()
    while rows and _is_remark(rows[-1][1], grid.separator):
        warnings.append(f"{path}, line {rows.pop()[0]}: this line has no numbers, and was skipped")
    try:
        columns = choose_columns(header, unit_row)
    except InputError as error:
        raise InputError(*(f"{path}, line {header_line}: {m}" for m in error.mistakes)) from None
    warnings += [
        f"{path}, line {header_line}: the potential is column f, so {quoted(c.heading)} is ignored"
        for c in columns.passed_over
    ]
    if not rows:
        raise InputError(f"{path}, line {header_line}: there are no rows below the header")

    faults: list[str] = []
    lines, values = _numbers(
        path, _aligned(path, grid, rows, columns, faults), grid, columns, faults
    )
    if not len(lines):
        refuse(faults)
    mistakes += faults
    return Table(path, header_line, columns, lines, dict(zip(columns.used, values.T, strict=True)))


def _is_remark(cells: Sequence[Cell], separator: str) -> bool:
    filled = [cell for cell in cells if cell != ""]
    if separator == BLANKS:
        return not any(map(starts_as_number, filled))
    return len(filled) == 1 and not starts_as_number(filled[0])


def _aligned(
    path: Path, grid: Grid, rows: list[Row], columns: Columns, faults: list[str]
) -> list[Row]:
    """The rows whose cells certainly stand under their headings, padded to the header's width."""
    header = grid.header[1]
    width = max(index for index, cell in enumerate(header) if cell != "") + 1
    # Were a cell missing in the middle of a row, a number from its right would take its place.
    needed = 1 + max(
        *(column.index for column in columns.used),
        *(
            index
            for index in range(width)
            if any(index < len(cells) and starts_as_number(cells[index]) for _, cells in rows)
        ),
        0,
    )
    if grid.separator == BLANKS:  # where a gap can only be left out
        while needed - 1 in [column.index for column in columns.potentials]:
            needed -= 1
    aligned: list[Row] = []
    ragged = []
    for line, cells in rows:
        surplus = any(map(starts_as_number, cells[len(header) :]))
        if grid.separator and (len(cells) < needed or surplus):
            commas = surplus and grid.separator == ","
            hint = "; decimal commas need semicolons between cells" if commas else ""
            ragged.append(f"{path}, line {line}: {len(cells)} cells under {width} headings{hint}")
        else:
            aligned.append((line, [*cells, *[""] * (width - len(cells))]))
    faults += abridged(ragged)
    return aligned


def _numbers(
    path: Path, rows: list[Row], grid: Grid, columns: Columns, faults: list[str]
) -> tuple[Indices, Floats]:
    used = columns.used
    try:
        notation = Notation.of(
            ((line, cells[column.index]) for line, cells in rows for column in used), grid.separator
        )
    except InputError as error:
        raise InputError(*faults, f"{path}, {error}") from None
    values = np.full((len(rows), len(used)), np.nan)
    sound = np.ones(len(rows), bool)
    unreadable: list[str] = []
    for place, column in enumerate(used):
        optional = column in columns.potentials
        hint = "; leave the cell empty if nothing was measured" if optional else ""
        wrong = []
        for row, (line, cells) in enumerate(rows):
            cell = cells[column.index]
            try:
                if cell != "":
                    values[row, place] = notation.read(cell)
                elif not optional:
                    raise InputError("the cell is empty")
            except InputError as error:
                sound[row] = False
                wrong.append(f"{path}, line {line}, column {quoted(column.heading)}: {error}{hint}")
        unreadable += abridged(wrong)
    faults += abridged(unreadable, MOST_FAULTS)
    return np.array([line for line, _ in rows], np.int64)[sound], values[sound]
