"""The case of a wafer, from a table in Python."""

import math
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

from ccbm_fd.common.errors import InputError
from ccbm_fd.common.limits import MOST_WAFER_ROWS
from ccbm_fd.common.mistakes import quoted
from ccbm_fd.data.case import Case
from ccbm_fd.io.case_arrays import as_toml
from ccbm_fd.io.readers.grid import Grid, too_many_rows
from ccbm_fd.io.readers.headers import Cell
from ccbm_fd.io.readers.section import Section
from ccbm_fd.io.readers.structure import read_structure

NAME = Path("case_from_table")


def case_from_table(
    table: Any,
    *,
    structure: Mapping[str, Any],
    wafer: Mapping[str, Any],
    contact: Mapping[str, Any] | None = None,
    tolerance: Mapping[str, Any] | None = None,
) -> Case:
    """The case that a file with [wafer] would give. Messages count the rows from 1.

    Args:
        table: A dictionary of columns, or a pandas DataFrame, with a row for each device.
        structure: The keys of [structure].
        wafer: The keys of [wafer], but for `file`. Sweeps are found from the current folder.
        contact: The keys of [contact].
        tolerance: The keys of [tolerance].

    Returns:
        The case, for `resistivity`.

    Raises:
        InputError: For mistakes in the table or the keys.
    """
    try:
        columns = {str(name): list(map(_cell, column)) for name, column in table.items()}
    except (AttributeError, TypeError):
        raise InputError(f"table must be a dictionary of columns, not {quoted(table)}") from None
    lengths = {name: len(column) for name, column in columns.items()}
    if len(set(lengths.values())) != 1:
        raise InputError(f"the table needs columns of one length, not {quoted(lengths)}")
    if max(lengths.values()) > MOST_WAFER_ROWS:
        raise too_many_rows(NAME, MOST_WAFER_ROWS)
    keys = {"structure": structure, "wafer": wafer, "contact": contact, "tolerance": tolerance}
    root = Section(NAME, {key: as_toml(value or {}) for key, value in keys.items()}, {})
    rows = enumerate(zip(*columns.values(), strict=True), start=1)
    return read_structure(root, Grid((0, list(columns)), list(rows), ""))


def _cell(value: object) -> Cell:
    if isinstance(value, Real) and not isinstance(value, bool):
        return "" if math.isnan(value) else float(value) if math.isfinite(value) else "inf"
    return "" if value is None or str(value) == "<NA>" else str(value).strip()
