"""What can be wrong with a Case that was built or changed in Python, and so met no reader."""

from collections.abc import Iterator
from numbers import Real

import numpy as np
import shapely

from ccbm_fd.common.arrays import as_floats
from ccbm_fd.common.mistakes import abridged, quoted
from ccbm_fd.data.case import Case, KnownDefect, Measurement
from ccbm_fd.data.terminals import METAL, Readings
from ccbm_fd.geometry.clearance import placement_mistakes
from ccbm_fd.geometry.kinds import DEFECTS
from ccbm_fd.geometry.sheet import Sheet

SAME_LENGTH = 1e-6
"""As a share of the perimeter."""


def case_flaws(case: Case) -> list[str]:
    if not isinstance(case.sheet, Sheet):
        return [f"sheet must be that of a loaded case, not {quoted(case.sheet)}"]
    flaws = list(_material_flaws(case))
    if case.structure:
        return flaws
    for name in ("outlines", "initial"):
        flaws += [f"{name}: {flaw}" for flaw in abridged(_outline_flaws(case, getattr(case, name)))]
    flaws += [f"defects: {flaw}" for flaw in abridged(_defect_flaws(case))]
    if bool(case.measurements) == bool(case.readings):
        flaws.append("a case needs either measurements or readings")
    for each in case.measurements:
        flaws += [f"measurement {quoted(each.name)}: {f}" for f in _probe_flaws(each, case.sheet)]
    for table in case.readings:
        found = _reading_flaws(table, len(case.terminals))
        flaws += [f"readings {quoted(table.name)}: {flaw}" for flaw in found]
    return flaws + [
        f"the terminal {quoted(terminal.name)} is not on the edge of this sheet"
        for terminal in case.terminals
        if not _on_edge(terminal.arc, case.sheet)
    ]


def _material_flaws(case: Case) -> Iterator[str]:
    for name in ("mu0", "sheet_resistance", "contact_resistivity", "conductance_ratio"):
        value = getattr(case, name)
        if value is None and name != "conductance_ratio":
            continue
        number = float(value) if isinstance(value, Real) else np.nan
        if not (number > 0 and (name == "mu0" or number < np.inf)):
            yield f"{name} must be a positive number, not {quoted(value)}"
    for name in ("count", "size", "defects"):
        limits = getattr(case.prior, name)
        if limits is not None and not (np.shape(limits) == (2,) and 0 <= limits[0] <= limits[1]):
            yield f"the prior's {name} must be a lower and an upper limit, not {quoted(limits)}"


def _defect_flaws(case: Case) -> list[str]:
    if not all(isinstance(each, KnownDefect) and each.kind in DEFECTS for each in case.defects):
        return [f"each must be a KnownDefect, of one of the kinds {', '.join(DEFECTS)}"]
    if not case.defects or _outline_flaws(case, case.outlines):
        return []
    return _outline_flaws(case, (*(each.outline for each in case.defects), *case.outlines))


def _outline_flaws(case: Case, outlines: object) -> list[str]:
    if not isinstance(outlines, tuple | list):
        return [f"expected a tuple of arrays, not {quoted(outlines)}"]
    flaws, sound = [], {}
    for number, outline in enumerate(outlines, 1):
        points = as_floats(outline)
        if points.shape[1:] != (2,) or len(points) < 3 or not np.isfinite(points).all():
            flaws.append(f"outline {number} must be three or more rows of finite x and y")
        elif not (figure := shapely.Polygon(points)).is_valid or not figure.area:
            flaws.append(f"outline {number} crosses or touches itself")
        else:
            sound[number] = points
    wired = [shapely.Polygon(r[0], r[1:]) for terminal in case.wired for r in terminal.regions]
    flaws += [
        f"outline {number} meets a contact that is a terminal"
        for number, points in sound.items()
        if shapely.intersects(shapely.Polygon(points), wired).any()
    ]
    return flaws + placement_mistakes(case.sheet, sound)


def _probe_flaws(measurement: Measurement, sheet: Sheet) -> Iterator[str]:
    arc, potentials = as_floats(measurement.arc), as_floats(measurement.potentials)
    if abs(measurement.current.knots[-1] / sheet.perimeter - 1) > SAME_LENGTH:
        yield "its current belongs to a sheet with another edge"
    elif arc.ndim != 1 or not _on_edge(arc, sheet) or (np.diff(arc) <= 0).any():
        yield "arc must rise strictly, from 0 to at most the sheet's perimeter"
    elif potentials.ndim != 2 or len(potentials) != len(arc):
        yield f"potentials must have the shape ({len(arc)} probes, repeats)"
    elif np.isinf(potentials).any() or (potentials.size and np.isnan(potentials).all(1).any()):
        yield "every probe needs a finite potential; NaN may only mark a gap in its repeats"
    yield from _noise_flaws(measurement.noise)


def _reading_flaws(table: Readings, terminals: int) -> Iterator[str]:
    connections, currents = as_floats(table.connections), as_floats(table.currents)
    columns = [table.currents, table.voltages, *[table.reference] * (table.reference is not None)]
    if connections.shape[1:] != (4,) or not np.isin(connections, range(METAL, terminals)).all():
        yield "connections must be rows of four indices of the case's terminals"
    elif any(as_floats(column).shape != connections.shape[:1] for column in columns):
        yield "currents, voltages and reference must have one number for each connection"
    elif not (np.isfinite(currents).all() and currents.all()):
        yield "currents must be finite, and not zero"
    yield from _noise_flaws(table.noise)


def _noise_flaws(noise: object) -> Iterator[str]:
    if noise is not None and not (isinstance(noise, Real) and 0 <= float(noise) < np.inf):
        yield f"noise must be a number that is not negative, or None, not {quoted(noise)}"


def _on_edge(arc: np.ndarray, sheet: Sheet) -> bool:
    return bool((np.abs(arc / sheet.perimeter - 0.5) <= 0.5 + SAME_LENGTH).all())
