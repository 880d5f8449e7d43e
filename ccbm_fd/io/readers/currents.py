"""The current density g along the edge, from pads, a constant or a formula."""

import re
from dataclasses import dataclass

import numpy as np

from ccbm_fd.common.arrays import Floats
from ccbm_fd.common.errors import InputError
from ccbm_fd.common.mistakes import abridged, gathering, quoted, refuse
from ccbm_fd.data.case import Units
from ccbm_fd.geometry.profile import EdgeProfile, StatedProfile
from ccbm_fd.geometry.sheet import Sheet
from ccbm_fd.io.readers import units as unit_of
from ccbm_fd.io.readers.formula import evaluate
from ccbm_fd.io.readers.probes import stretch_between
from ccbm_fd.io.readers.section import Section, inline_table
from ccbm_fd.io.readers.shapes import SAME_POINT, point

FORMULA_PIECES = 4096
"""Linear pieces that stand for a formula; a wave as long as the sheet is then within 5e-6."""
MOST_PADS = 1_000
_WITH_UNIT = re.compile(r"(.*)\[([^\[\]]+)\]\s*", re.DOTALL)


@dataclass(frozen=True)
class Specimen:
    """The sheet that was measured, with what it takes to convert a current into g."""

    sheet: Sheet
    units: Units
    sheet_resistance: float | None

    def g_factor(self, unit: str) -> float:
        """What turns a g, or a current per length, into the case's potential per length."""
        if not unit:
            return 1.0
        if unit_of.measures(unit, unit_of.LINE_CURRENT):
            amperes = unit_of.in_case_lengths(unit, unit_of.LINE_CURRENT, self.units, -1)
            return self.potential_of(amperes)
        return unit_of.in_case_lengths(unit, unit_of.FIELD, self.units, -1) / self.units.volts

    def potential_of(self, amperes: float) -> float:
        """R_s I = ∫ g ds, in the case's unit."""
        if self.sheet_resistance is None:
            raise InputError("a current in amperes needs a valid sheet_resistance in [contact]")
        return amperes * self.sheet_resistance / self.units.volts


def names_unit(measurement: Section) -> bool:
    """Whether its current has a unit, so that the potential must have one too."""
    pads = measurement.values.get("pads")
    stated = (
        [pad.get("current") for pad in pads if isinstance(pad, dict)]
        if isinstance(pads, list)
        else []
    )
    return any(
        isinstance(v, str) and _split_unit(v)[1] for v in (*stated, measurement.values.get("g"))
    )


def in_amperes(measurement: Section, g_unit: str) -> bool:
    """Whether its current needs R_s to become g. `g_unit` is that of its table's column g."""
    if "pads" in measurement:
        return names_unit(measurement)
    stated = measurement.values.get("g")
    unit = _split_unit(stated)[1] if isinstance(stated, str) else g_unit
    return bool(unit) and unit_of.measures(unit, unit_of.LINE_CURRENT)


def _split_unit(value: object) -> tuple[float | str, str]:
    """The constant or formula, and the unit, of 1.0, "2 uA/um", "abs(x)" or "abs(x) [uA/um]"."""
    if not isinstance(value, str):
        return unit_of.number(value), ""
    if match := _WITH_UNIT.fullmatch(value):
        return match[1], match[2]
    try:
        constant, unit = unit_of.quantity(value)
    except InputError:
        return value, ""
    return (value, "") if unit and not unit[0].isalpha() else (constant, unit)  # "1/x" divides


def stated_g(value: object, specimen: Specimen) -> StatedProfile:
    """A constant or a formula, on the whole edge."""
    sheet = specimen.sheet
    g, unit = _split_unit(value)
    if isinstance(g, str):
        even = np.linspace(0, sheet.perimeter, FORMULA_PIECES, endpoint=False)
        fixed = np.union1d(sheet.corners, sheet.loop_starts)
        apart = np.abs(np.interp(even, fixed, np.arange(len(fixed))) % 1 - 0.5) < 0.5 - SAME_POINT
        knots = np.union1d(even[apart], fixed)
        evaluate(g, sheet.point_at(knots[:-1]))  # poles tend to lie at round numbers
        nudge = 1e-7 * np.diff(knots)  # inside each piece, so that a jump at a corner stays sharp
        starts, ends = (
            evaluate(g, sheet.point_at(s)) for s in (knots[:-1] + nudge, knots[1:] - nudge)
        )
    else:
        knots = sheet.loop_starts
        starts = ends = np.full(len(sheet.loops), g)
    factor = specimen.g_factor(unit)
    return StatedProfile(knots, factor * starts, factor * ends, {"g": value})


def stated_pads(value: object, specimen: Specimen) -> StatedProfile:
    """Each pad spreads its current evenly over the shorter way between its two points."""
    if not isinstance(value, list) or not 0 < len(value) <= MOST_PADS:
        raise InputError(
            f"expected a list of 1 to {MOST_PADS} pads, each as "
            f'{{from = [x, y], to = [x, y], current = "1 mA"}}, not {quoted(value)}'
        )
    mistakes: list[str] = []
    spans = []
    for number, entry in enumerate(value, start=1):
        with gathering(mistakes, f"pad {number}"):
            spans.append(_pad(entry, specimen))
    refuse(abridged(mistakes))
    g = EdgeProfile.spread(specimen.sheet, *map(np.array, zip(*spans, strict=True)))
    return StatedProfile(g.knots, g.starts, g.ends, {"pads": value})


def sign_of(current: EdgeProfile) -> int:
    """1 if g is nowhere negative, -1 if nowhere positive, else 0. Then u has that sign too."""
    values = np.concatenate([current.starts, current.ends])
    return int(values.max() > 0) - int(values.min() < 0)


def _pad(entry: object, specimen: Specimen) -> tuple[Floats, float]:
    """The arc lengths at which a pad starts and ends, going forward, and its ∫ g ds."""
    pad = inline_table(entry, ("from", "to", "current"))
    points = np.array([point(pad[key], specimen.units) for key in ("from", "to")])
    ends = stretch_between(specimen.sheet, points)
    current, unit = unit_of.quantity(pad["current"])
    if unit:
        current *= unit_of.in_si(unit, unit_of.CURRENT)
    elif specimen.units.length or specimen.units.potential:
        raise InputError(f'in a case with units, the current needs one too, as in "{current:g} mA"')
    total = specimen.potential_of(current) if unit or specimen.sheet_resistance else current
    return ends, total
