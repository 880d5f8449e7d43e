"""μ0 and the sheet resistances, from whichever quantities [contact] gives."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from ccbm_fd.common.errors import InputError
from ccbm_fd.common.limits import LARGEST_NUMBER
from ccbm_fd.common.mistakes import quoted, refuse
from ccbm_fd.data.case import Units
from ccbm_fd.data.options import choice_mistakes
from ccbm_fd.geometry.sheet import Sheet
from ccbm_fd.io.readers import units as unit_of
from ccbm_fd.io.readers.section import Section

UNDER_CONTACT = "sheet_resistance_under_contact"
MU0_KEYS = ("mu0", "transfer_length", "contact_resistivity")
MATERIAL_KEYS = (*MU0_KEYS, "sheet_resistance", UNDER_CONTACT, "metal")
METALS = ("common", "floating")
TRANSFER_LENGTHS = (1e-6, 1e4)
"""In sheet sizes. Outside, a unit is wrong, and the equations lose all their digits."""


@dataclass(frozen=True)
class Material:
    """The fields of a `Case`."""

    mu0: float | None
    sheet_resistance: float | None
    conductance_ratio: float
    floating: bool
    contact_resistivity: float | None


def read_material(
    contact: Section, sheet: Sheet | None, units: Units, terminals: bool, g_per_ohm: bool
) -> Material:
    """μ0 = R_s / rho_c, and l_t = sqrt(rho_c / R_sk), where R_sk is R_s unless it is given.

    With `terminals` or `g_per_ohm`, R_s can be fitted. With the former the contacts can float.
    """

    def positive(key: str, convert: Callable[[str], float]) -> float | None:
        def parse(value: object) -> float:
            magnitude, unit = unit_of.quantity(value)
            if magnitude == 0 and key in ("transfer_length", "contact_resistivity"):
                return 0.0  # an ideal contact
            if magnitude < 1 / LARGEST_NUMBER:
                raise InputError(f"it must be positive, not {quoted(value)}")
            return magnitude * convert(unit)

        return contact.get(key, parse)

    def ohms(unit: str) -> float:
        return unit_of.in_si(unit, unit_of.RESISTANCE) if unit else 1.0

    def with_length(dimension: unit_of.Dimension, power: int) -> Callable[[str], float]:
        return lambda unit: unit_of.in_case_lengths(unit, dimension, units, power) if unit else 1.0

    def ohm_areas(unit: str) -> float:
        if units.length and not unit:
            raise InputError('a plain number could be in ohm*cm^2 or not; write "1e-7 ohm*cm^2"')
        return with_length(unit_of.RESISTIVITY, 2)(unit)

    resistance, under = positive("sheet_resistance", ohms), positive(UNDER_CONTACT, ohms)
    ratio = resistance / under if resistance and under else 1.0
    mu0 = positive("mu0", with_length(unit_of.PER_AREA, -2))
    if transfer_length := positive("transfer_length", with_length(unit_of.LENGTH, 1)):
        mu0 = ratio / transfer_length**2
    if (resistivity := positive("contact_resistivity", ohm_areas)) and resistance:
        mu0 = resistance / resistivity
    if 0 in (transfer_length, resistivity):
        mu0 = math.inf

    stands_alone = terminals or g_per_ohm or mu0 == math.inf  # R_s is fitted, or not needed
    for key in (UNDER_CONTACT,) if stands_alone else (UNDER_CONTACT, "contact_resistivity"):
        if key in contact and "sheet_resistance" not in contact:
            contact.complain(f"{key} needs sheet_resistance beside it", key)
    contact.get("metal", lambda value: refuse(choice_mistakes("it", value, METALS)))
    floating = contact.values.get("metal") == "floating"
    if floating and not terminals:
        contact.complain(
            "floating contacts give no potential to measure against, so they need [terminals] and "
            "[[readings]] in place of [[measurement]]",
            "metal",
        )
    given = [key for key in MU0_KEYS if key in contact]
    if len(given) > 1:
        contact.complain(f"{' and '.join(given)} each fix mu0; give only one", given[1])
    elif mu0 and mu0 < math.inf and sheet:
        low, high = TRANSFER_LENGTHS
        if not low <= (relative := (ratio / mu0) ** 0.5 / sheet.size) <= high:
            contact.complain(
                f"{given[0]} makes the transfer length {relative:.3g} times the size of the sheet, "
                f"outside the range {low:g} to {high:g}; check the units",
                given[0],
            )
    return Material(mu0, resistance, ratio, floating, None if mu0 else resistivity)
