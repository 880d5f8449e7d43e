"""[wafer]: a prober's long table, with a row for each device of each die."""

import math
import re
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from ccbm_fd.common.arrays import Floats, Indices
from ccbm_fd.common.errors import DeadSweep, InputError
from ccbm_fd.common.limits import MOST_WAFER_DEVICES, MOST_WAFER_GROUPS, MOST_WAFER_ROWS
from ccbm_fd.common.mistakes import abridged, located, quoted, refuse
from ccbm_fd.data.case import Units
from ccbm_fd.data.die_table import OWN_COLUMNS
from ccbm_fd.data.structure import Sweep
from ccbm_fd.data.wafer import Labels, Wafer, numbers_in
from ccbm_fd.geometry.devices import DIMENSIONS, KELVIN, Device
from ccbm_fd.io.readers import units as unit_of
from ccbm_fd.io.readers.grid import Grid
from ccbm_fd.io.readers.headers import Cell
from ccbm_fd.io.readers.named_columns import NamedTable, find_grid, named_table
from ccbm_fd.io.readers.numerals import Notation
from ccbm_fd.io.readers.section import Section, text
from ccbm_fd.io.readers.table import label
from ccbm_fd.io.sweeps.choices import read_choices
from ccbm_fd.io.sweeps.reader import read_sweep

COLUMN_KEYS = ("gap", "resistance", "error", "sweep", "device")
SWEEP_KEYS = ("voltage", "current", "table")
WAFER_KEYS = ("file", "worksheet", "die", "group", "where", *COLUMN_KEYS, *SWEEP_KEYS)
_STATES = (
    (re.compile(r"[+-]?(inf(inity)?|∞)|open", re.IGNORECASE), math.inf),
    (re.compile(r"short(ed)?", re.IGNORECASE), 0.0),
    (
        re.compile(r"[-*?]*|nan|n\.?/?a\.?|null|none|fail(ed)?|err(or)?|#[A-Z/0]+[!?]?", re.I),
        math.nan,
    ),
)
"""What a prober writes in place of a resistance."""

_PADDED = re.compile(r"[+-]?(?:(?:[^\D0]\d{0,8}|0)(?:[.,]0+)?|\d(?:[.,]\d+)?[eE][+-]\d+)")

Key = TypeVar("Key", bound=Hashable)


def read_wafer(
    section: Section, usual: Device, units: Units, grid: Grid | None
) -> tuple[Wafer, tuple[Sweep, ...]]:
    """The table in `grid`, or else in the section's file, and a sweep for each distinct device."""
    dimensions = [key for key in ("gap", *DIMENSIONS[usual.kind]) if key in section]
    _check_keys(section, usual.kind, grid is None)
    keys = [key for key in (*COLUMN_KEYS, *dimensions) if key in section]
    column = {key: section.get(key, text) or "" for key in keys}
    die, group = (section.get(key, _names) or () for key in ("die", "group"))
    where = section.get("where", _conditions) or {}
    path, worksheet = section.get("file", section.beside), section.get("worksheet", text)
    refuse(section.mistakes)

    reading = column.get("resistance") or column["sweep"]
    names = dict.fromkeys((reading, *column.values(), *die, *group, *where))
    path = path or section.path
    grid = grid or find_grid(path, worksheet, names)
    table = _selected(named_table(path, grid, names, reading, section.warnings), where)
    _check_columns(section, table, [*group, *die], [*column.values()])

    def labels(names: Iterable[str]) -> list[Labels]:
        columns = [_labels(table, name, section.mistakes) for name in names]
        return list(zip(*columns, strict=True)) or [()] * len(table.rows)

    dies, die_of_row = _numbered(zip(labels(group), labels(die), strict=True))
    tags = labels([column["device"]] if "device" in column else [])
    lengths = [_lengths(table, column[key], key, units, section.mistakes) for key in dimensions]
    if "sweep" in column:
        ohms, errors = _swept(section, table, reading)
    else:
        ohms = _ohms(table, reading, section.mistakes)
        errors = np.zeros(len(ohms))
        if "error" in column:
            errors = _ohms(table, column["error"], section.mistakes)
    refuse(section.mistakes)

    devices, device_of_row = _numbered(zip(tags, *lengths, strict=True))
    _check_size(table, dies, len(devices), ohms)
    varied = [k for k, key in enumerate(dimensions) if key == "gap" or len(set(lengths[k])) > 1]
    sweeps = []
    for tag, *sizes in devices:
        words = [*tag, *(f"{dimensions[k].replace('_', ' ')} {sizes[k]:g}" for k in varied)]
        device = replace(usual, **dict(zip(dimensions, sizes, strict=True)))
        sweeps.append(
            Sweep(device, math.nan, 0.0, ", ".join(words) or "the device", "", "".join(tag))
        )
    wafer = Wafer(
        tuple(table.headings[name].text for name in group),
        tuple(table.headings[name].text for name in die),
        tuple(dies),
        die_of_row,
        device_of_row,
        ohms,
        np.abs(np.nan_to_num(errors, posinf=0.0)),
        str(path),
    )
    section.warnings.extend(_repeats(table, die_of_row * len(devices) + device_of_row))
    return wafer, tuple(sweeps)


def _check_keys(section: Section, kind: str, needs_file: bool) -> None:
    section.allow(
        [key for key in (*WAFER_KEYS, *DIMENSIONS[kind]) if needs_file or key != "file"], {}
    )
    if needs_file and "file" not in section:
        section.complain("[wafer] needs a file")
    if "die" not in section or section.values["die"] == []:
        section.complain('[wafer] needs the columns that name a die, as in die = ["X", "Y"]')
    if (kind == KELVIN) == ("gap" in section):
        lack = "a kelvin has no gap" if kind == KELVIN else "[wafer] needs the column of the gap"
        section.complain(lack, "gap")
    if ("resistance" in section) == ("sweep" in section):
        section.complain("[wafer] needs the column of either the resistance, or the sweep's file")
    for key in ("error",) if "sweep" in section else SWEEP_KEYS:
        if key in section:
            section.complain(f"{key} goes with {'resistance' if key == 'error' else 'sweep'}", key)


def _check_columns(
    section: Section, table: NamedTable, labels: list[str], others: list[str]
) -> None:
    headings = [table.headings[name].text for name in (*labels, *others)]
    for heading in {heading for heading in headings if headings.count(heading) > 1}:
        section.complain(f"the column {quoted(heading)} is named twice")
    for heading in set(headings[: len(labels)]) & set(OWN_COLUMNS):
        section.complain(f"the summary has a column {quoted(heading)} of its own; rename yours")


def _check_size(
    table: NamedTable, dies: list[tuple[Labels, Labels]], devices: int, ohms: Floats
) -> None:
    if devices > MOST_WAFER_DEVICES:
        raise InputError(
            f"{table.path}: the rows give {devices:,} different devices, beyond the limit of "
            f"{MOST_WAFER_DEVICES}; give the drawn dimensions, and choose a structure with `where`"
        )
    if (groups := len({group for group, _ in dies})) > MOST_WAFER_GROUPS:
        raise InputError(
            f"{table.path}: {groups:,} groups are beyond the limit of {MOST_WAFER_GROUPS:,}"
        )
    if len(dies) * devices > MOST_WAFER_ROWS:
        raise InputError(
            f"{table.path}: {len(dies):,} dies of {devices} devices are beyond the limit of "
            f"{MOST_WAFER_ROWS:,} rows; check the columns of `die`"
        )
    if np.isnan(ohms).all() or (ohms < 0).sum() > (ohms > 0).sum():
        raise InputError(f"{table.path}: the resistances are missing, or most are negative")


def _names(value: object) -> tuple[str, ...]:
    return tuple(map(text, value if isinstance(value, list) else [value]))


def _conditions(value: object) -> dict[str, list[Any]]:
    if not isinstance(value, dict):
        raise InputError(f'expected {{COLUMN = "value"}}, not {quoted(value)}')
    wanted = {
        text(name): each if isinstance(each, list) else [each] for name, each in value.items()
    }
    return {
        name: [each if isinstance(each, str) else unit_of.number(each) for each in values]
        for name, values in wanted.items()
    }


def _selected(table: NamedTable, where: Mapping[str, list[Any]]) -> NamedTable:
    """The rows that meet every condition. A number matches however the table spells it."""
    for name, wanted in where.items():
        cells = [label(cell) for cell in table.cells(name)]
        kept = {cell for cell in set(cells) if {cell, *numbers_in([cell])} & set(wanted)}
        if not kept:
            raise InputError(
                f"{table.path}: no row has {' or '.join(map(quoted, wanted))} in the column "
                f"{quoted(name)}, which holds {quoted(list(dict.fromkeys(cells)))}"
            )
        rows = [row for row, cell in zip(table.rows, cells, strict=True) if cell in kept]
        table = replace(table, rows=rows)
    return table


def _numbered(keys: Iterable[Key]) -> tuple[list[Key], Indices]:
    """The distinct keys in the order of their first row, and the place of each row's."""
    places: dict[Key, int] = {}
    rows = np.array([places.setdefault(key, len(places)) for key in keys], np.int64)
    return list(places), rows


def _parsed(
    table: NamedTable, name: str, parse: Callable[[Cell], Any], mistakes: list[str]
) -> list[Any]:
    """Each cell of a column, or None where it is wrong. Equal cells are parsed once."""
    known: dict[Cell, Any] = {}
    wrong, cells = [], table.cells(name)
    for (line, _), cell in zip(table.rows, cells, strict=True):
        if cell not in known:
            try:
                known[cell] = parse(cell)
            except InputError as error:
                known[cell] = None
                wrong.append(f"{table.at(line, name)}: {error}")
    mistakes += abridged(wrong)
    return [known[cell] for cell in cells]


def _labels(table: NamedTable, name: str, mistakes: list[str]) -> list[str]:
    def parse(cell: Cell) -> str:
        if cell == "":
            raise InputError("the cell is empty")
        spelt = label(cell).replace("\u2212", "-")
        # A die may be 3, 3.0 or 3.000E+00. But 007 is a name, and the lot 12.10 is not 12.1.
        if _PADDED.fullmatch(spelt) and (number := numbers_in([spelt])):
            return label(number[0] + 0.0)
        return spelt

    return _parsed(table, name, parse, mistakes)


def _reader(table: NamedTable, name: str, size: Callable[[str], float]) -> Callable[[Cell], float]:
    """For numbers in the unit of their heading, or with a unit of their own behind them."""
    heading, lines = table.headings[name], (line for line, _ in table.rows)
    with located(f"{table.path}, column {quoted(heading.text)}"):
        notation = Notation.of(zip(lines, table.cells(name), strict=True), table.grid.separator)
        factor = size(heading.unit) if heading.unit else 1.0

    def read(cell: Cell) -> float:
        if isinstance(cell, str) and (both := re.fullmatch(r"(.*[\d.]) *([^\W\d_]+)", cell)):
            return notation.reading(both[1]) * size(both[2])
        return factor * notation.reading(cell)

    return read


def _lengths(
    table: NamedTable, name: str, key: str, units: Units, mistakes: list[str]
) -> list[float]:
    read = _reader(
        table, name, lambda unit: unit_of.in_case_lengths(unit, unit_of.LENGTH, units, 1)
    )

    def parse(cell: Cell) -> float:
        length = read(cell)
        if not 0 <= length < math.inf or (length == 0 and key not in ("margin", "overlap")):
            raise InputError(f"the {key} must be positive, not {quoted(cell)}")
        return float(f"{length:.6g}")  # single precision must not make two devices of one

    return _parsed(table, name, parse, mistakes)


def _ohms(table: NamedTable, name: str, mistakes: list[str]) -> Floats:
    read = _reader(table, name, lambda unit: unit_of.in_si(unit, unit_of.OHMS))

    def parse(cell: Cell) -> float:
        try:
            return read(cell)
        except InputError:
            for pattern, ohms in _STATES:
                if pattern.fullmatch(str(cell)):
                    return ohms
            if re.search(r"\.[a-zA-Z]{3,4}$", str(cell)):
                raise InputError(f"{quoted(cell)} seems a file; name its column as sweep") from None
            raise

    return np.array(_parsed(table, name, parse, mistakes), float)


def _swept(section: Section, table: NamedTable, name: str) -> Floats:
    """The resistances and their errors. The files' paths start from the table's folder."""
    choices = replace(read_choices(section), worksheet=None)
    beside, doubts, unitless = replace(section, path=table.path).beside, list[str](), list[str]()

    def parse(cell: Cell) -> tuple[float, float]:
        if cell == "":
            return math.nan, 0.0
        try:
            measured = read_sweep(beside(label(cell)), choices)
        except DeadSweep as dead:
            doubts.append(str(dead))
            return dead.resistance, 0.0
        doubts.extend(measured.warnings)
        if measured.unitless:
            unitless.append(
                f"{measured.unitless}: columns without a unit were taken to be in V and A"
            )
        return measured.resistance, measured.error

    found = _parsed(table, name, parse, section.mistakes)
    section.warnings.extend([*abridged(doubts), *abridged(unitless, 1)])
    return np.array([each or (math.nan, 0.0) for each in found]).T


def _repeats(table: NamedTable, places: Indices) -> list[str]:
    again = np.setdiff1d(np.arange(len(places)), np.unique(places, return_index=True)[1])
    if not len(again):
        return []
    return [
        f"{table.path}, line {table.rows[again[0]][0]}: from here on, {len(again):,} of the rows "
        "repeat a device of their die, and were averaged with it. If they are of another wafer, "
        "structure or device, tell them apart with group, where or device in [wafer]."
    ]
