"""The numbers of a table's chosen columns, in volts and amperes."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ccbm_fd.common.arrays import Floats
from ccbm_fd.common.errors import InputError
from ccbm_fd.common.mistakes import abridged, quoted, refuse
from ccbm_fd.io.readers.headers import Cell
from ccbm_fd.io.readers.numerals import Notation
from ccbm_fd.io.readers.overflow import is_overflow
from ccbm_fd.io.sweeps.cells import is_gap, is_number, parts
from ccbm_fd.io.sweeps.columns import Column
from ccbm_fd.io.sweeps.tables import Table
from ccbm_fd.io.sweeps.units import PREFIXES, measure


def values_of(path: Path, table: Table, used: Sequence[tuple[str, Column]]) -> Floats:
    """A row for each column, given with its kind: NaN for no reading, infinite for an overflow."""
    block, mistakes = table.block, []
    lines = [line for line, _ in table.rows]
    notation = Notation(block.decimal)
    if not block.decimal:
        cells = (
            (n, parts(cell)[0]) for _, c in used for n, cell in zip(lines, c.cells, strict=True)
        )
        try:
            notation = Notation.of(cells, block.separator)
        except InputError as error:
            raise InputError(f"{path}, {error}") from None
    width = len(table.columns)
    for line, row in table.rows:
        ragged = len(row) < width and block.separator == " "
        if ragged or any(map(is_number, row[width:])):
            others = "the header has" if table.header.headings else "others have"
            mistakes.append(
                f"{path}, line {line}: this row has {len(row)} cells, but {others} {width}"
            )
    values = np.full((len(used), len(lines)), np.nan)
    for numbers, (kind, column) in zip(values, used, strict=True):
        for k, (cell, unit) in enumerate(zip(column.cells, column.cell_units, strict=True)):
            try:
                if is_overflow(cell) or not is_gap(cell):
                    numbers[k] = _value(cell, unit, kind, column, notation)
            except InputError as error:
                mistakes.append(f"{path}, line {lines[k]}: column {column}: {error}")
    refuse(abridged(mistakes))
    return values


def _value(cell: Cell, unit: str, kind: str, column: Column, notation: Notation) -> float:
    """A cell's own unit goes before that of its column."""
    number, _, prefix = parts(cell)
    value = notation.reading(number) * PREFIXES[prefix]
    if unit and measure(unit)[0] != kind:
        raise InputError(f"{quoted(unit)} is not a unit of {kind}")
    if measure(column.some_unit)[1] != 1 and not (unit or column.unit) and 0 < abs(value) < np.inf:
        raise InputError(f"{quoted(cell)} needs a unit, as other cells have theirs")
    return value * measure(unit or column.unit)[1]
