"""One sweep, from its file to its resistance."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ccbm_fd.common.arrays import Indices
from ccbm_fd.common.errors import DeadSweep, InputError
from ccbm_fd.common.mistakes import abridged, gathering, located, refuse
from ccbm_fd.io.sweeps.choices import Choices
from ccbm_fd.io.sweeps.columns import Column, chosen, voltage_terms
from ccbm_fd.io.sweeps.compliance import flagged
from ccbm_fd.io.sweeps.resistance import Points
from ccbm_fd.io.sweeps.tables import Found, Table, find_table
from ccbm_fd.io.sweeps.units import CURRENT, VOLTAGE, declared_unit, measure
from ccbm_fd.io.sweeps.values import values_of


@dataclass(frozen=True)
class Measured:
    """The resistance of a sweep and its standard deviation, in ohms."""

    resistance: float
    error: float
    warnings: tuple[str, ...]
    unitless: str
    """The place of a header that names no units, or empty."""


def read_sweep(path: Path, choices: Choices) -> Measured:
    """The resistance at small signal, in ohms."""
    found = find_table(path, choices)
    table, warnings = found.table, list(found.warnings)
    where, lines = f"{path}, line {table.header.line}", np.array([line for line, _ in table.rows])
    notes: list[str] = []
    with located(where):
        used = [(kind, _with_unit(table, kind, c, notes)) for kind, c in _columns(table, choices)]
    values = values_of(path, table, used)

    kept = np.ones(len(lines), bool)
    for why, rows in {
        "with an overflow": np.isinf(values).any(axis=0),
        "without a reading": np.isnan(values).any(axis=0),
        "at compliance": flagged(table.columns),
    }.items():
        warnings += _left_out(path, lines[rows & kept], why)
        kept &= ~rows
    currents, plus, *minus = values[:, kept]
    with located(where):
        if kept.sum() < 2:
            raise DeadSweep(
                f"of {len(lines)} rows, fewer than 2 are free of compliance, overflow and gaps, so "
                "there is no slope to take",
                np.inf if np.isinf(values[1:]).any() else np.nan,
            )
        points = Points(plus - sum(minus), currents, lines[kept])
        result = points.resistance(_curve(points, found))
    for why, lost in result.left_out.items():
        warnings += _left_out(path, lost, why)
    warnings += (f"{where}: {doubt}" for doubt in notes + result.doubts)
    unitless = "" if all(column.some_unit for _, column in used) else where
    return Measured(result.ohms, result.error, tuple(warnings), unitless)


def _columns(table: Table, choices: Choices) -> list[tuple[str, Column]]:
    """The current, the voltage, and perhaps a second voltage to subtract; each with its kind."""
    wanted = [(VOLTAGE, term) for term in voltage_terms(table.columns, choices.voltage)]
    used: list[tuple[str, Column]] = []
    mistakes: list[str] = []
    for kind, choice in (*wanted, (CURRENT, choices.current)):
        with gathering(mistakes):
            used.append((kind, chosen(table.columns, kind, choice)))
    refuse(mistakes)
    *voltages, (_, current) = used
    if any(column is current for _, column in voltages):
        raise InputError(f"column {current} cannot hold both the voltage and the current")
    if len(voltages) > 1:
        (_, plus), (_, minus) = voltages
        if plus is minus:
            raise InputError(f"the voltage cannot be the difference of column {plus} and itself")
        if bool(plus.some_unit) != bool(minus.some_unit):
            raise InputError(f"of the columns {plus} and {minus}, only one has a unit")
    return [(CURRENT, current), *voltages]


def _with_unit(table: Table, kind: str, column: Column, notes: list[str]) -> Column:
    """A column without a unit takes the one that the text above the table declares."""
    if column.some_unit or not (unit := declared_unit(table.remarks, kind)):
        return column
    if not measure(unit)[0]:
        raise InputError(f"column {column} has no unit, and the text above it names {unit}")
    notes.append(f"column {column} was taken to be in {unit}, as the text above it says")
    return replace(column, unit=unit)


def _curve(points: Points, found: Found) -> int | None:
    """The number of the curve to take; None for all of them together."""
    differ = points.differ()
    # table = 1 names a file's only table, whose repeats belong together.
    if not differ and (
        found.curve is None or (not found.number and found.curve in (1, found.place))
    ):
        return None
    if found.curve is not None and found.curve <= len(points.curves):
        return found.curve
    example = f"[{found.number}, 1]" if found.number else "1"
    raise InputError(
        f"the sweeps in this table{' differ. They' if differ else ''} are {points.listed()}; "
        f"choose one with table = {example} in [[sweep]]"
    )


def _left_out(path: Path, lines: Indices, why: str) -> list[str]:
    return abridged([f"{path}, line {line}: a row {why} was left out" for line in lines], 1)
