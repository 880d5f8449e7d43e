"""One sweep, from its file to its resistance."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ccbm_fd.common.arrays import Floats, Indices, Mask
from ccbm_fd.common.errors import InputError
from ccbm_fd.common.mistakes import abridged, located, quoted, refuse
from ccbm_fd.io.readers.numerals import Notation
from ccbm_fd.io.sweeps.blocks import GAP, Block, blocks_by_separator, is_number
from ccbm_fd.io.sweeps.choices import Choices
from ccbm_fd.io.sweeps.columns import (
    CURRENT,
    VOLTAGE,
    Column,
    candidates,
    chosen,
    headed_columns,
    measure,
)
from ccbm_fd.io.sweeps.small_signal import SmallSignal, at_compliance, small_signal

NOT_OHMIC = 0.05
"""A curve that leaves its line by this share of its reach is reported."""
SIGNIFICANT = 5.0
"""A slope below this many standard errors is noise."""
FEWEST_ROWS = 2
YES = ("t", "true", "y", "yes", "1", "1.0")


@dataclass(frozen=True)
class Measured:
    """The resistance of a sweep and its standard deviation, in ohms."""

    resistance: float
    error: float
    warnings: tuple[str, ...]
    unitless: str
    """The place of a header that names no units, or empty."""


@dataclass(frozen=True, eq=False)
class _Table:
    block: Block
    line: int
    columns: list[Column]


def read_sweep(path: Path, choices: Choices) -> Measured:
    """The resistance at small signal, in ohms."""
    table, warnings = _table(path, choices)
    where, lines = f"{path}, line {table.line}", np.array([line for line, _ in table.block.rows])
    with located(where):
        voltage = chosen(table.columns, VOLTAGE, choices.voltage)
        current = chosen(table.columns, CURRENT, choices.current)
        if voltage is current:
            raise InputError(f"column {voltage} cannot hold both the voltage and the current")
    voltages, currents = _values(path, table, (voltage, current))

    kept = np.ones(len(lines), bool)

    def leave_out(rows: Mask, why: str) -> None:
        warnings.extend(_left_out(path, lines[rows & kept], why))
        kept[rows] = False

    leave_out(np.isnan(voltages) | np.isnan(currents), "without a reading")
    leave_out(np.isinf(voltages) | np.isinf(currents), "with an overflow")
    for column in table.columns:
        if column.flags_compliance:
            leave_out(np.array([str(c).casefold() in YES for c in column.cells]), "at compliance")
    if kept.any():
        held = np.zeros(len(lines), bool)
        held[kept] = at_compliance(voltages[kept], currents[kept])
        leave_out(held, "at compliance")
    if min(len(np.unique(values[kept])) for values in (voltages, currents)) < FEWEST_ROWS:
        raise InputError(
            f"{where}: of {len(lines)} rows, fewer than {FEWEST_ROWS} differ and are free of "
            "compliance, overflow and gaps, so there is no slope to take"
        )
    found = small_signal(voltages[kept], currents[kept])
    if not abs(found.resistance) > SIGNIFICANT * found.error:
        raise InputError(
            f"{where}: the current does not follow the voltage; the device may be open or "
            "shorted, or a probe lifted"
        )
    warnings += (f"{where}: {doubt}" for doubt in _doubts(found, voltages[kept]))
    unitless = "" if voltage.unit and current.unit else where
    return Measured(abs(found.resistance), found.error, tuple(warnings), unitless)


def _table(path: Path, choices: Choices) -> tuple[_Table, list[str]]:
    """The table that has both columns; failing that the longest, whose columns can be listed."""
    headed: list[_Table] = []
    for blocks in blocks_by_separator(path, choices.worksheet):
        tables = _joined([_Table(block, *headed_columns(block)) for block in blocks])
        headed += (table for table in tables if table.columns)
        sweeps = [
            table
            for table in tables
            if candidates(table.columns, VOLTAGE, choices.voltage)
            and candidates(table.columns, CURRENT, choices.current)
        ]
        if sweeps:
            table = _picked(path, sweeps, choices.table)
            following = [t for t in tables[tables.index(table) + 1 :][:1] if t not in sweeps]
            return table, [
                text for t in following for text in _cut_short(path, table.block, t.block)
            ]
    if not headed:
        raise InputError(
            f"{path}, line 1: found no table of numbers under a row of names, such as V (V),I (mA)"
        )
    return max(headed, key=lambda table: len(table.block.rows)), []


def _joined(tables: list[_Table]) -> list[_Table]:
    """A line of remarks among the numbers does not end a table."""
    joined: list[_Table] = []
    for table in tables:
        block, last = table.block, joined[-1].block if joined else None
        if (
            last
            and last.worksheet == block.worksheet
            and block.above
            and all(str(c[0]).startswith("#") or sum(map(bool, c)) == 1 for _, c in block.above)
            and not any(column.kind for column in table.columns)
            and is_number(block.rows[0][1][0])
            and len(block.rows[0][1]) == len(last.rows[-1][1])
        ):
            last.rows += block.rows
            joined[-1] = _Table(last, *headed_columns(last))
        else:
            joined.append(table)
    return joined


def _cut_short(path: Path, block: Block, following: Block) -> list[str]:
    """A warning, if the numbers seem to go on below some text."""
    alike = len(following.rows[0][1]) == len(block.rows[-1][1]) and len(following.rows) > 1
    if not alike or following.worksheet != block.worksheet:
        return []
    return [
        f"{path}, line {block.rows[-1][0]}: the sweep ends here; the numbers below were not read"
    ]


def _picked(path: Path, sweeps: list[_Table], number: int | None) -> _Table:
    if 1 <= (number or len(sweeps) == 1) <= len(sweeps):
        return sweeps[(number or 1) - 1]
    places = [
        f"{k} at line {t.line}" + (f" of {quoted(t.block.worksheet)}" if t.block.worksheet else "")
        for k, t in enumerate(sweeps, start=1)
    ]
    raise InputError(
        f"{path}, line {sweeps[0].line}: the sweeps in this file are "
        f"{', '.join(abridged(places, 12))}; choose one with table = 1 in [[sweep]]"
    )


def _values(path: Path, table: _Table, used: tuple[Column, Column]) -> Floats:
    """In volts and amperes: NaN where there is no reading, and infinite for an overflow."""
    block, mistakes = table.block, []
    lines = [line for line, _ in block.rows]
    notation = Notation(block.decimal)
    if not block.decimal:
        try:
            cells = (pair for c in used for pair in zip(lines, c.cells, strict=True))
            notation = Notation.of(cells, block.separator)
        except InputError as error:
            raise InputError(f"{path}, {error}") from None
    width = len(table.columns)
    for line, row in block.rows:
        ragged = len(row) < width and block.separator == " "
        if ragged or any(map(is_number, row[width:])):
            mistakes.append(
                f"{path}, line {line}: this row has {len(row)} cells, but the header has {width}"
            )
    values = np.full((2, len(lines)), np.nan)
    for numbers, column in zip(values, used, strict=True):
        for k, cell in enumerate(column.cells):
            try:
                if not (isinstance(cell, str) and GAP.fullmatch(cell)):
                    numbers[k] = notation.reading(cell)
            except InputError as error:
                mistakes.append(f"{path}, line {lines[k]}: column {column}: {error}")
        numbers *= measure(column.unit)[1]
    refuse(abridged(mistakes))
    return values


def _left_out(path: Path, lines: Indices, why: str) -> list[str]:
    return abridged([f"{path}, line {line}: a row {why} was left out" for line in lines], 1)


def _doubts(found: SmallSignal, voltages: Floats) -> list[str]:
    doubts = []
    if found.departure > NOT_OHMIC:
        doubts.append(
            f"the sweep is not ohmic: it leaves its line by {found.departure:.0%}. The resistance "
            "is that at zero bias"
        )
    if np.abs(voltages).min() > np.abs(voltages).max() / 2:
        doubts.append("the sweep stays far from zero, so its slope may not be that at zero bias")
    if found.resistance < 0:
        doubts.append(
            "the current falls as the voltage rises; it was taken to be that of the other terminal"
        )
    return doubts
