"""One [[measurement]]: its current, and its table in the case's units."""

from collections.abc import Sequence

import numpy as np

from ccbm_fd.common.arrays import Floats
from ccbm_fd.common.errors import InputError
from ccbm_fd.common.mistakes import gathering, quoted, refuse
from ccbm_fd.data.case import Measurement
from ccbm_fd.geometry.profile import EdgeProfile
from ccbm_fd.io.readers import units as unit_of
from ccbm_fd.io.readers.currents import Specimen, stated_g, stated_pads
from ccbm_fd.io.readers.headers import Column
from ccbm_fd.io.readers.potentials import WIDE_GAP, checked
from ccbm_fd.io.readers.probes import Probes, Rows, place_probes
from ccbm_fd.io.readers.section import Section, text
from ccbm_fd.io.readers.table import Table

MEASUREMENT_KEYS = ("file", "worksheet", "name", "noise", "g", "pads")


def read_measurement(
    section: Section, number: int, table: Table | None, specimen: Specimen | None
) -> Measurement | None:
    """None if a mistake, here or in [domain], stands in the way."""
    noise = section.get("noise", relative_noise)
    name = section.get("name", text) or (table.path.stem if table else f"pattern-{number}")
    sources = [key for key in ("g", "pads") if key in section]
    sources += [f"a column g in {table.path.name}"] if table and "g" in table.columns.named else []
    if len(sources) > 1:
        section.complain(f"the current is given twice, by {' and '.join(sources)}", sources[0])
    elif not sources and table:
        section.mistakes.append(
            f"{table.where}: there is no column g, and [[measurement]] has neither g nor pads"
        )
    elif not sources and "file" not in section:
        section.complain("[[measurement]] needs a file, and a current: g, pads or a column g")
    if specimen is None:
        return None

    current: EdgeProfile | None = section.get("g", lambda value: stated_g(value, specimen))
    current = section.get("pads", lambda value: stated_pads(value, specimen)) or current
    probes = Probes(np.empty(0, np.int64), np.empty(0), None, np.empty((0, 0)))
    with gathering(section.mistakes):
        if table:
            probes = place_probes(_converted(table, specimen), specimen.sheet, section.warnings)
            current = current or _tabulated(table, probes, specimen, section.warnings)
        if current is None or len(sources) > 1 or (table is None and "file" in section):
            return None
        if not current.magnitude.integral:
            where = (
                table.where if table and "g" in table.columns.named else section.where(sources[0])
            )
            raise InputError(f"{where}: the current is zero everywhere")
        source = str(table.path) if table else ""
        if np.isnan(probes.potentials).all():
            nothing = probes.potentials[:, :0]
            return Measurement(name, current, probes.arc, nothing, noise, probes.lines, source)
        measured = Measurement(name, current, probes.arc, probes.potentials, noise, None, source)
        return checked(measured, probes.lines, specimen.sheet, section.warnings)
    return None


def relative_noise(value: object) -> float:
    return unit_of.share(value, 1)


def _converted(table: Table, specimen: Specimen) -> Rows:
    columns, units = table.columns, specimen.units
    place, g_column = [columns.named["x"], columns.named["y"]], columns.named.get("g")

    def factor(column: Column, unit: str) -> float:
        if column is g_column:
            if not unit and set(factors.values()) != {1.0}:
                raise InputError("it needs a unit, since this table's differ from the case's")
            return specimen.g_factor(unit)
        if column in columns.potentials:
            return unit_of.potential_factor(unit, units)
        return unit_of.in_case_lengths(unit, unit_of.LENGTH, units, 1) if unit else 1.0

    def stacked(group: Sequence[Column]) -> Floats:
        scaled = [factors[column] * table.values[column] for column in group]
        return np.array(scaled).reshape(len(group), len(table.lines)).T

    mistakes: list[str] = []
    factors = dict.fromkeys(columns.used, 1.0)
    for group in (place, columns.potentials, (g_column,) if g_column else ()):
        named = {column.unit for column in group} - {""}
        for column in group:
            with gathering(mistakes, f"{table.where}, column {quoted(column.heading)}"):
                if not column.unit and len(named) > 1:
                    raise InputError(
                        "it needs a unit, since the columns beside it differ in theirs"
                    )
                factors[column] = factor(column, column.unit or next(iter(named), ""))
    refuse(mistakes)
    g = stacked([g_column])[:, 0] if g_column else None
    return Rows(table.path, table.lines, stacked(place), g, stacked(columns.potentials))


def _tabulated(
    table: Table, probes: Probes, specimen: Specimen, warnings: list[str]
) -> EdgeProfile | None:
    if probes.g is None:
        return None
    sheet = specimen.sheet
    current = EdgeProfile.through(sheet, probes.arc, probes.g)
    loops = sheet.loop_of(probes.arc)
    if len(np.unique(loops)) < len(sheet.loops):
        warnings.append(f"{table.path}: g was taken as zero on each edge or hole that has no row")
    for loop in np.unique(loops):
        if (gap := sheet.gaps(probes.arc[loops == loop]).max() / sheet.perimeter) > WIDE_GAP:
            warnings.append(
                f"{table.path}: a stretch of {gap:.0%} of the edge has no row, and g was taken as "
                "linear across it; rows with an empty f, or pads, can say otherwise"
            )
    return current
