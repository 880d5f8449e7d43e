"""Writing a case that `load_case` reads back unchanged."""

import csv
import io
import json
import math
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ccbm_fd.common.arrays import Floats
from ccbm_fd.common.errors import InputError
from ccbm_fd.common.mistakes import quoted, refuse
from ccbm_fd.data.case import Case, Measurement
from ccbm_fd.data.structure import Structure
from ccbm_fd.data.terminals import Readings, Terminal
from ccbm_fd.data.wafer import Wafer
from ccbm_fd.geometry.devices import DIMENSIONS
from ccbm_fd.geometry.profile import EdgeProfile, StatedProfile
from ccbm_fd.geometry.sheet import SAME_PLACE, DiskSheet, Sheet
from ccbm_fd.io.case_file import FORMAT
from ccbm_fd.io.files import staged
from ccbm_fd.io.readers.defects import DEFECT_KEYS
from ccbm_fd.io.readers.headers import CONNECTIONS
from ccbm_fd.io.readers.material import UNDER_CONTACT
from ccbm_fd.io.readers.shapes import SAME_POINT
from ccbm_fd.io.readers.tolerances import RELATIVE_KEYS

CASE_FILE, WAFER_FILE = "case.toml", "wafer.csv"
LINE_LENGTH = 100
ROUNDING = 1e-9


def save_case(case: Case, directory: str | Path) -> Path:
    """Write `case.toml`, and a CSV file for each table. They appear only once all are written.

    Args:
        case: Any case, such as one from `simulate`.
        directory: The folder to write to. It is made if need be.

    Returns:
        The path of `case.toml`, for `load_case`.

    Raises:
        InputError: A file that the case was read from would be overwritten.
    """
    directory = Path(directory)
    sections = [_section("", {"format": FORMAT})]
    sections += (
        _structure(case.structure, case)
        if case.structure
        else [_section("[domain]", _domain(case))]
    )
    sections.append(_section("[contact]", _contact(case)))
    if case.tolerances:
        sections.append(_section("[tolerance]", _tolerances(case)))
    if known := {key: value for key, value in vars(case.prior).items() if value}:
        sections.append(_section("[prior]", known))
    if case.defects:
        drawn = {
            key: [defect.outline for defect in case.defects if defect.kind == kind] or None
            for key, kind in DEFECT_KEYS.items()
        }
        sections.append(_section("[defects]", drawn))
    files: dict[str, str] = {}
    if case.structure and case.wafer:
        section, files[WAFER_FILE] = _wafer(case.structure, case.wafer)
        sections.append(section)
    for measurement in case.measurements:
        entries: dict[str, object] = {"noise": measurement.noise, "name": measurement.name}
        if isinstance(measurement.current, StatedProfile):
            entries |= measurement.current.statement
        if len(measurement.arc) or not isinstance(measurement.current, StatedProfile):
            name = _file_name(measurement.name, files)
            files[name] = _table(case, measurement)
            entries = {"file": name, **entries}
            if Path(name).stem == measurement.name:
                del entries["name"]
        sections.append(_section("[[measurement]]", entries))
    if case.terminals:
        sections.append(_section("[terminals]", _terminals(case)))
    for table in case.readings:
        entries = {"file": (name := _file_name(table.name, files))}
        files[name] = _readings_table(case, table, table.voltages)
        if table.reference is not None:
            entries["reference"] = reference = _file_name(f"{table.name}-reference", files)
            files[reference] = _readings_table(case, table, table.reference)
        entries |= {
            "noise": table.noise,
            "name": None if Path(name).stem == table.name else table.name,
        }
        sections.append(_section("[[readings]]", entries))
    files[CASE_FILE] = "\n".join(sections)

    read = [case.source, *(measurement.source for measurement in case.measurements)]
    read += [path for table in case.readings for path in (table.source, table.reference_source)]
    read += [case.wafer.source] if case.wafer else []
    sources = {Path(path).resolve() for path in read}
    refuse(
        f"{directory / name}: the case was read from this file; choose another folder"
        for name in files
        if (directory / name).resolve() in sources
    )
    with staged(directory, last=CASE_FILE) as stage:
        for name, content in files.items():
            (stage / name).write_text(content, encoding="utf-8")
    return directory / CASE_FILE


def _structure(structure: Structure, case: Case) -> list[str]:
    """Each sweep is written as its resistance."""
    first = structure.sweeps[0].device
    entries: dict[str, object] = {"kind": first.kind, "unit": case.units.length}
    entries |= {name: getattr(first, name) for name in DIMENSIONS[first.kind]}
    entries |= {name: value or None for name, value in vars(structure).items() if name != "sweeps"}
    entries["ladder"] = structure.ladder
    sweeps = (
        {
            "name": sweep.name or None,
            "device": sweep.label or None,
            "gap": sweep.device.gap or None,
            **{
                name: length
                for name in DIMENSIONS[first.kind]
                if (length := getattr(sweep.device, name)) != getattr(first, name)
            },
            "end": sweep.device.end or None,
            "resistance": None if math.isnan(sweep.resistance) else sweep.resistance,
            "error": sweep.error or None,
        }
        for sweep in structure.sweeps
        if not case.wafer
    )
    return [_section("[structure]", entries), *(_section("[[sweep]]", each) for each in sweeps)]


def _wafer(structure: Structure, wafer: Wafer) -> tuple[str, str]:
    """The section and the table, in which each sweep is written as its resistance."""
    first, sweeps = structure.sweeps[0].device, [structure.sweeps[k] for k in wafer.device]
    columns: dict[str, list[Any]] = {
        name: [getattr(sweep.device, name) for sweep in sweeps]
        for name in ("gap", *DIMENSIONS[first.kind])
        if len(sizes := {getattr(s.device, name) for s in structure.sweeps}) > 1
        or (name == "gap" and any(sizes))
    }
    columns |= {"device": [sweep.label for sweep in sweeps]} if sweeps[0].label else {}
    columns |= {"resistance": wafer.resistances.tolist(), "error": wafer.errors.tolist()}
    labels = [*wafer.group_columns, *wafer.die_columns]
    taken = {label.casefold() for label in labels}
    headings = {key: f"own {key}" if key in taken else key for key in columns}
    entries = {"file": WAFER_FILE, "die": wafer.die_columns, "group": wafer.group_columns or None}
    names = ([*wafer.dies[k][0], *wafer.dies[k][1]] for k in wafer.die)
    rows = ([*die, *cells] for die, *cells in zip(names, *columns.values(), strict=True))
    return _section("[wafer]", entries | headings), csv_text([[*labels, *headings.values()], *rows])


def _domain(case: Case) -> dict[str, object]:
    sheet = case.sheet
    entries: dict[str, object] = {"unit": case.units.length or None}
    if isinstance(sheet, DiskSheet):
        entries["disk"] = [*sheet.centre, sheet.radius]
    elif np.array_equal(sheet.loops[0], Sheet.from_rectangle(*sheet.bounds.ravel()).loops[0]):
        entries["rectangle"] = sheet.bounds.ravel()
    else:
        entries["polygon"] = sheet.loops[0]
    markers = [{"name": part.name, "spans": _joined(sheet, part.spans)} for part in case.parts]
    return entries | {"holes": sheet.loops[1:] or None, "markers": markers or None}


def _joined(sheet: Sheet, spans: Floats) -> Floats:
    """A mesh gives a span for each facet. Those that follow each other on a loop become one."""
    spans = np.clip(spans[spans[:, 0].argsort()], 0, sheet.perimeter)
    apart = np.abs(spans[1:, 0] - spans[:-1, 1]) > SAME_PLACE * sheet.perimeter
    apart |= np.diff(sheet.loop_of(spans.mean(axis=1))) != 0
    return np.column_stack([spans[np.append(True, apart), 0], spans[np.append(apart, True), 1]])


def _tolerances(case: Case) -> dict[str, object]:
    return {
        key: f"{100 * math.expm1(limit):.14g} %" if key in RELATIVE_KEYS else limit
        for key, limit in case.tolerances.items()
    }


def _contact(case: Case) -> dict[str, object]:
    under = None
    if case.conductance_ratio != 1:
        if case.sheet_resistance is None:
            raise InputError("a case with a conductance ratio needs a sheet resistance to be saved")
        under = case.sheet_resistance / case.conductance_ratio
    resistivity: float | str | None = case.contact_resistivity
    if resistivity and case.units.length:
        resistivity = f"{resistivity!r} ohm*{case.units.length}^2"
    return {
        "metal": "floating" if case.floating else None,
        **({"transfer_length": 0} if case.mu0 == math.inf else {"mu0": case.mu0}),
        "contact_resistivity": None if case.mu0 else resistivity,
        "sheet_resistance": case.sheet_resistance,
        UNDER_CONTACT: under,
        "outlines": case.outlines or None,
        "initial": case.initial or None,
    }


def _terminals(case: Case) -> dict[str, object]:
    def place(terminal: Terminal) -> object:
        shapes = [
            {"polygon": outer, "holes": holes} if holes else outer
            for outer, *holes in terminal.regions
        ]
        return shapes or np.squeeze(case.sheet.point_at(terminal.arc))

    return {terminal.name: {terminal.kind: place(terminal)} for terminal in case.terminals}


def _readings_table(case: Case, table: Readings, voltages: Floats) -> str:
    unit, text = case.units.potential, io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*CONNECTIONS, *(("I [A]", f"V [{unit}]") if unit else ("I", "V"))])
    rows = zip(table.connections, table.currents.tolist(), voltages.tolist(), strict=True)
    for terminals, current, voltage in rows:
        names = (as_text(case.terminal_name(terminal)) for terminal in terminals)
        writer.writerow([*names, current, "" if math.isnan(voltage) else voltage])
    return text.getvalue()


def csv_text(rows: Iterable[Iterable[str | float]]) -> str:
    """With text in quotes, and safe from a spreadsheet's formulas. NaN is an empty cell."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC).writerows(
        [as_text(c) if isinstance(c, str) else "" if math.isnan(c) else c for c in row]
        for row in rows
    )
    return text.getvalue()


def as_text(name: str) -> str:
    """A spreadsheet takes a leading quote to mean text, and our reader drops it."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name


def _file_name(name: str, taken: Mapping[str, str]) -> str:
    """Safe on every file system, those that ignore case included."""
    stem = re.sub(r"[^a-z0-9_-]+", "-", name.lower()).strip("-")[:60] or "pattern"
    names = (f"{stem}-{k}.csv" if k > 1 else f"{stem}.csv" for k in range(1, len(taken) + 2))
    return next(candidate for candidate in names if candidate not in taken)


def _table(case: Case, measurement: Measurement) -> str:
    def heading(name: str, unit: str) -> str:
        return f"{name} [{unit}]" if unit else name

    length, potential = case.units.length, case.units.potential
    tabulated = not isinstance(measurement.current, StatedProfile)
    arc = _places_for_g(case.sheet, measurement) if tabulated else measurement.arc
    header, columns = [heading("x", length), heading("y", length)], [case.sheet.point_at(arc)]
    if tabulated:
        above, factor = ("A", case.units.volts) if case.g_per_ohm else (potential, 1.0)
        header.append(heading("g", f"{above}/{length}" if above and length else ""))
        columns.append(factor * measurement.current(arc)[:, None])
    repeats = measurement.potentials.shape[1]
    readings = np.full((len(arc), max(repeats, 1)), np.nan)
    readings[np.searchsorted(arc, measurement.arc), :repeats] = measurement.potentials
    names = [f"f{k + 1}" for k in range(repeats)] if repeats > 1 else ["f"]
    header += [heading(name, potential) for name in names]
    rows = np.hstack([*columns, readings]).tolist()
    lines = [",".join(header), *(",".join(map(repr, row)).replace("nan", "") for row in rows)]
    return "\n".join(lines) + "\n"


def _places_for_g(sheet: Sheet, measurement: Measurement) -> Floats:
    """The probes and, if they do not define g alone, its knots."""
    current, probes = measurement.current, measurement.arc
    knots = current.knots[:-1]
    tests = np.concatenate([knots + share * np.diff(current.knots) for share in (0.25, 0.75)])
    tolerance = ROUNDING * np.abs(current(tests)).max()
    for extra in (knots[:0], np.setdiff1d(knots, sheet.loop_starts), knots):
        if len(probes):  # two rows at one place would be read as repeats
            extra = extra[_distance(extra, probes) > SAME_POINT * sheet.perimeter]
        arc = np.union1d(probes, extra)
        error = EdgeProfile.through(sheet, arc, current(arc))(tests) - current(tests)
        if np.abs(error).max() <= tolerance:
            return arc
    raise InputError(f"the current of {quoted(measurement.name)} jumps, so no table can hold it")


def _distance(arc: Floats, probes: Floats) -> Floats:
    """From each arc length to the nearest of the rising `probes`."""
    after = np.searchsorted(probes, arc)
    return np.abs(probes.take([after - 1, after], mode="clip") - arc).min(axis=0)


def _section(heading: str, entries: Mapping[str, object]) -> str:
    lines = [f"{_key(key)} = {_toml(value)}" for key, value in entries.items() if value is not None]
    return "".join(f"{line}\n" for line in (heading, *lines) if line)


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _toml(name)


def _toml(value: object, indent: str | None = "") -> str:
    """A long array gets a line for each entry, unless `indent` is None."""
    if isinstance(value, str | bool):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    if isinstance(value, dict):
        return "{" + ", ".join(f"{k} = {_toml(v, None)}" for k, v in value.items()) + "}"
    if not isinstance(value, list | tuple | np.ndarray):
        return repr(value.item() if isinstance(value, np.generic) else value)
    line = "[" + ", ".join(_toml(entry, None) for entry in value) + "]"
    if indent is None or len(indent + line) <= LINE_LENGTH:
        return line
    inner = indent + "  "
    return "[\n" + "".join(f"{inner}{_toml(entry, inner)},\n" for entry in value) + indent + "]"
