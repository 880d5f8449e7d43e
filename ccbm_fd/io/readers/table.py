"""A table of probes or of readings, as numbers in the units of its own header."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from pathlib import Path

import numpy as np

from ccbm_fd.common.arrays import Floats, Indices, Mask
from ccbm_fd.common.errors import InputError
from ccbm_fd.common.limits import MOST_TABLE_BYTES
from ccbm_fd.common.mistakes import abridged, gathering, located, quoted, refuse
from ccbm_fd.io.readers.files import decode, read_bytes
from ccbm_fd.io.readers.grid import BLANKS, Grid, Row, starts_as_number, text_grid
from ccbm_fd.io.readers.headers import (
    READINGS,
    Cell,
    Column,
    Columns,
    Schema,
    choose_columns,
    is_unit_row,
)
from ccbm_fd.io.readers.numerals import Notation
from ccbm_fd.io.readers.section import Section, text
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
    """NaN marks an empty potential, and infinity one that overflowed."""
    labels: dict[Column, list[str]]

    @property
    def where(self) -> str:
        return self.at(self.header_line)

    @property
    def has_resistances(self) -> bool:
        """Whether it gives V / I in place of the potentials."""
        return any(column.name == READINGS.instead for column in self.columns.potentials)

    def at(self, line: int) -> str:
        return f"{self.path}, line {line}"


def table_of(section: Section, schema: Schema, key: str = "file") -> Table | None:
    """The table in the text file or workbook that `key` names; None if none can be read."""
    path = section.get(key, section.beside)
    worksheet = section.get("worksheet" if key == "file" else f"{key}_worksheet", text)
    if path is not None:
        with gathering(section.mistakes):
            content = read_bytes(path, MOST_TABLE_BYTES)
            if is_workbook(content):
                grid = workbook_grid(path, content, worksheet, schema)
            else:
                grid = text_grid(path, decode(path, content), schema)
            return tabulate(path, grid, schema, section.mistakes, section.warnings)
    return None


def tabulate(
    path: Path, grid: Grid, schema: Schema, mistakes: list[str], warnings: list[str]
) -> Table:
    """The sound rows of a grid. Faulty rows add to `mistakes`."""
    header_line, header = grid.header
    rows = [row for row in grid.rows if list(row[1]) != list(header)]  # joined files repeat it
    unit_row = rows.pop(0)[1] if rows and is_unit_row(schema, header, rows[0][1]) else ()
    warnings += drop_closing_remarks(path, rows, grid.separator)
    with located(f"{path}, line {header_line}"):
        columns = choose_columns(schema, header, unit_row)
    warnings += [
        f"{path}, line {header_line}: the potential is column f, so {quoted(c.heading)} is ignored"
        for c in columns.passed_over
    ]
    if not rows:
        raise InputError(f"{path}, line {header_line}: there are no rows below the header")

    faults: list[str] = []
    rows = _aligned(path, grid, rows, columns, faults)
    numeric = [column for column in columns.used if column.name not in schema.labels]
    sound, values = _numbers(path, rows, grid, numeric, columns.potentials, faults)
    if not sound.any():
        refuse(faults)
    mistakes += faults
    lost = np.isinf(values[:, [c not in columns.potentials for c in numeric]]).any(axis=1)
    warnings += abridged(
        [f"{path}, line {n}: a row with an overflow was left out" for n, _ in compress(rows, lost)],
        1,
    )
    if not (sound := sound & ~lost).any():
        raise InputError(f"{path}, line {header_line}: every row has an overflow")
    rows = list(compress(rows, sound))
    labels = {
        column: [label(cells[column.index]) for _, cells in rows]
        for column in columns.used
        if column not in numeric
    }
    lines = np.array([line for line, _ in rows], np.int64)
    return Table(
        path, header_line, columns, lines, dict(zip(numeric, values[sound].T, strict=True)), labels
    )


def label(cell: Cell) -> str:
    """A workbook holds the name 3 as the number 3.0."""
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def drop_closing_remarks(path: Path, rows: list[Row], separator: str) -> list[str]:
    """Take them off the end of `rows`, and give a warning for each."""
    warnings = []
    while rows and _is_remark(rows[-1][1], separator):
        warnings.append(f"{path}, line {rows.pop()[0]}: this line has no numbers, and was skipped")
    return warnings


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
    path: Path,
    rows: list[Row],
    grid: Grid,
    used: Sequence[Column],
    may_be_empty: Sequence[Column],
    faults: list[str],
) -> tuple[Mask, Floats]:
    """Which rows are sound, and the numbers of all."""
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
        optional = column in may_be_empty
        hint = "; leave the cell empty if nothing was measured" if optional else ""
        wrong = []
        for row, (line, cells) in enumerate(rows):
            cell = cells[column.index]
            try:
                if cell != "":
                    values[row, place] = notation.reading(cell)
                elif not optional:
                    raise InputError("the cell is empty")
            except InputError as error:
                sound[row] = False
                wrong.append(f"{path}, line {line}, column {quoted(column.heading)}: {error}{hint}")
        unreadable += abridged(wrong)
    faults += abridged(unreadable, MOST_FAULTS)
    return sound, values
