"""One [[readings]]: its table and its reference, in the case's units."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ccbm_fd.common.arrays import Indices
from ccbm_fd.common.errors import InputError
from ccbm_fd.common.mistakes import abridged, gathering, quoted, refuse, suggestion
from ccbm_fd.data.case import Units
from ccbm_fd.data.terminals import METAL, METAL_NAME, Readings, Terminal, on_driven_terminals
from ccbm_fd.io.readers import units as unit_of
from ccbm_fd.io.readers.headers import CONNECTIONS
from ccbm_fd.io.readers.measurements import relative_noise
from ccbm_fd.io.readers.section import Section, text
from ccbm_fd.io.readers.table import Table

READINGS_KEYS = ("file", "worksheet", "reference", "reference_worksheet", "name", "noise")
REFERENCE_FACTOR = 5.0
"""Contacts do not change the readings, taken together, by this factor."""


def read_readings(
    section: Section,
    table: Table,
    reference: Table | None,
    terminals: Sequence[Terminal],
    units: Units,
    floating: bool,
) -> Readings | None:
    """None if a mistake stands in the way."""
    name, noise = section.get("name", text), section.get("noise", relative_noise)
    read = []
    for each in filter(None, (table, reference)):
        with gathering(section.mistakes):
            read.append(_rows(each, terminals, units, floating, section.warnings))
    if len(read) == 1 + bool(reference):
        with gathering(section.mistakes):
            readings = replace(read[0], name=name or read[0].name, noise=noise)
            return (
                _referred(readings, read[1], terminals, section.warnings) if reference else readings
            )
    return None


def _rows(
    table: Table, terminals: Sequence[Terminal], units: Units, floating: bool, warnings: list[str]
) -> Readings:
    """A row for each voltage that was measured; or, if none was, for each row of the table."""
    connections = _connections(table, terminals)
    currents, voltages = _converted(table, units, warnings)
    taps = np.array([*(terminal.kind == "tap" for terminal in terminals), False])
    forced, sensed = connections[:, :2], connections[:, 2:]
    rules = {
        "the current goes from a terminal to itself": forced[:, 0] == forced[:, 1],
        "plus and minus are the same terminal": sensed[:, 0] == sensed[:, 1],
        "the current is zero": currents == 0,
        "a tap is a point, so its potential is infinite while it carries the current; sense "
        "elsewhere, or make it a pad": on_driven_terminals(
            np.where(taps[connections], connections, METAL)
        ),
        'the contacts float, so there is no terminal "metal"': floating
        & (connections == METAL).any(axis=1),
    }
    refuse(
        *(
            abridged([f"{table.at(line)}: {why}" for line in table.lines[broken]])
            for why, broken in rules.items()
        )
    )
    overloaded = np.isinf(voltages)
    warnings += abridged(
        [f"{table.at(n)}: an overload was left out" for n in table.lines[overloaded.any(axis=1)]], 1
    )
    if np.isnan(voltages).all():
        rows, values = np.arange(len(currents)), np.full(len(currents), np.nan)
    else:
        rows, columns = np.nonzero(np.isfinite(voltages))
        if not (values := voltages[rows, columns]).any():
            raise InputError(f"{table.where}: every voltage is zero, or an overload")
    lines, source = table.lines[rows], str(table.path)
    return Readings(
        table.path.stem, connections[rows], currents[rows], values, None, None, lines, source
    )


def _connections(table: Table, terminals: Sequence[Terminal]) -> Indices:
    """A name in another letter case is taken, if it fits only one terminal."""
    index = {terminal.name: k for k, terminal in enumerate(terminals)} | {METAL_NAME: METAL}
    folded = [name.casefold() for name in index]
    loose = {
        name: k for name, k in zip(folded, index.values(), strict=True) if folded.count(name) == 1
    }
    names = np.column_stack([table.labels[table.columns.named[key]] for key in CONNECTIONS])
    distinct, first, places = np.unique(names, return_index=True, return_inverse=True)
    found = [index.get(name, loose.get(name.casefold())) for name in distinct.tolist()]
    unknown = sorted(
        (k, str(n)) for k, n, number in zip(first, distinct, found, strict=True) if number is None
    )
    refuse(
        abridged(
            [
                f"{table.at(table.lines[k // len(CONNECTIONS)])}: unknown terminal {quoted(name)}; "
                f"{suggestion(name, index)}"
                for k, name in unknown[:100]
            ]
        )
    )
    return np.array(found, np.int64)[places.ravel()].reshape(names.shape)


def _converted(table: Table, units: Units, warnings: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """The currents in amperes, and a column of voltages for each repeat."""
    if table.has_resistances:
        return _from_resistances(table, units, warnings)
    current, potentials = table.columns.named["i"], table.columns.potentials
    named = {column.unit for column in potentials} - {""}
    mistakes: list[str] = []
    factors = {}
    for column in (current, *potentials):
        with gathering(mistakes, f"{table.where}, column {quoted(column.heading)}"):
            if not column.unit and len(named) > (column is not current):
                raise InputError(
                    "it needs a unit, as the columns beside it have theirs: I [mA], V [mV]"
                )
            if column is current:
                factors[column] = (
                    unit_of.in_si(column.unit, unit_of.CURRENT) if column.unit else 1.0
                )
            else:
                unit = column.unit or next(iter(named), "")
                factors[column] = unit_of.potential_factor(unit, units)
    refuse(mistakes)
    if units.length and not current.unit:
        warnings.append(
            f"{table.where}: I and V have no units, and their ratio was taken to be in ohms"
        )
    numbers = [factor * table.values[column] for column, factor in factors.items()]
    return numbers[0], np.reshape(numbers[1:], (len(potentials), len(table.lines))).T


def _from_resistances(
    table: Table, units: Units, warnings: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """As `_converted`. Without a column of currents, each reading is one at 1 A."""
    sizes, mistakes = {}, list[str]()
    current = table.columns.named.get("i")
    for column in table.columns.used:
        if column not in table.labels:
            with gathering(mistakes, f"{table.where}, column {quoted(column.heading)}"):
                dimension = unit_of.CURRENT if column is current else unit_of.OHMS
                sizes[column] = unit_of.in_si(column.unit, dimension) if column.unit else 1.0
    refuse(mistakes)
    if units.length and not all(column.unit for column in table.columns.potentials):
        warnings.append(f"{table.where}: R has no unit, and was taken to be in ohms")
    ohms = np.column_stack([sizes[c] * table.values[c] for c in table.columns.potentials])
    currents = np.ones(len(ohms))
    if current:
        currents = sizes[current] * table.values[current]
    with np.errstate(invalid="ignore"):  # a current of zero is refused later
        return currents, ohms * currents[:, None] / units.volts


def _referred(
    readings: Readings, reference: Readings, terminals: Sequence[Terminal], warnings: list[str]
) -> Readings:
    """With the mean of the reference's rows that have each row's terminals, at its current."""
    assert readings.lines is not None
    assert reference.lines is not None
    if readings.measured and not reference.measured:
        raise InputError(
            f"{reference.source}, line {reference.lines[0]}: the reference has no voltages"
        )
    if (on_metal := (readings.connections == METAL).any(axis=1)).any():
        raise InputError(
            f"{readings.source}, line {readings.lines[on_metal][0]}: a reference is taken without "
            'the contacts, so it cannot match a reading that uses their "metal"'
        )
    both = np.vstack([readings.connections, reference.connections])
    kinds = np.unique(both, axis=0, return_inverse=True)[1].ravel()
    ours, theirs = np.split(kinds, [len(readings.connections)])
    weights = np.bincount(theirs, reference.currents**2, kinds.max() + 1)
    refuse(
        abridged(
            [
                f"{readings.source}, line {line}: the reference {reference.source} has no row "
                f"{','.join(terminals[k].name for k in row)} to match"
                for line, row, kind in zip(readings.lines, readings.connections, ours, strict=True)
                if not weights[kind]
            ]
        )
    )
    spare = reference.lines[~np.isin(theirs, ours)]
    warnings += abridged(
        [
            f"{reference.source}, line {n}: this row of the reference matches no reading"
            for n in spare
        ],
        1,
    )
    products = np.bincount(theirs, reference.currents * reference.voltages, len(weights))
    voltages = readings.currents * products[ours] / weights[ours]
    ratio = readings.voltages @ voltages / (voltages @ voltages or np.inf)
    if readings.measured and not 1 / REFERENCE_FACTOR < ratio < REFERENCE_FACTOR:
        raise InputError(
            f"{reference.source}, line {reference.lines[0]}: the reference does not match: the "
            f"readings are {ratio:.2g} times its voltages. Check the units and the polarity of both"
        )
    return replace(readings, reference=voltages, reference_source=reference.source)
