"""[tolerance]: how far the user trusts what the case states."""

import math
from functools import partial

from ccbm_fd.common.errors import InputError
from ccbm_fd.common.mistakes import quoted
from ccbm_fd.data.case import Units
from ccbm_fd.io.readers import units as unit_of
from ccbm_fd.io.readers.section import Section

RELATIVE_KEYS = (
    "contact_resistivity",
    "sheet_resistance",
    "sheet_resistance_under_contact",
    "scatter",
    "variation",
)
TOLERANCE_KEYS = (*RELATIVE_KEYS, "offset", "taps", "alignment")
WIDEST = 1000.0


def read_tolerances(section: Section, units: Units) -> dict[str, float]:
    """As `Case.tolerances`."""
    read = {key: section.get(key, partial(_tolerance, key, units)) for key in TOLERANCE_KEYS}
    for key in RELATIVE_KEYS:
        if read[key]:
            magnitude, unit = unit_of.quantity(section.values[key])
            if magnitude > 1 and not unit:  # it may be meant in per cent, or in ohms
                section.warnings.append(
                    f"{section.where(key)}: the tolerance of {key} is relative, so {magnitude:g} "
                    f'was taken to be {magnitude:.0%}; write it as in "{magnitude:g} %" to be sure'
                )
    return {key: limit for key, limit in read.items() if limit is not None}


def _tolerance(key: str, units: Units, value: object) -> float:
    magnitude, unit = unit_of.quantity(value)
    if magnitude < 0:
        raise InputError(f"a tolerance cannot be negative, as {quoted(value)} is")
    if key == "alignment" and magnitude:
        raise InputError("it can only be 0, to insist on the outlines as drawn; --align fits them")
    if key == "taps":
        return unit_of.length(value, units)
    if key == "offset":
        return magnitude * unit_of.potential_factor(unit, units)
    return math.log1p(unit_of.share(value, WIDEST))
