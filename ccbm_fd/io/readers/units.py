"""Quantities such as "1e-7 ohm*cm^2"."""

import re
import unicodedata
from dataclasses import dataclass
from functools import cache
from typing import Any

from ccbm_fd.common.errors import InputError
from ccbm_fd.common.limits import LARGEST_NUMBER
from ccbm_fd.common.mistakes import quoted
from ccbm_fd.data.case import Units
from ccbm_fd.io.readers.overflow import is_overflow

# Pint's own list takes half a second to load, and there a mil is an angle. Names are looked up in
# lower case: no device is measured in megametres, megavolts or megaamperes.
_DEFINITIONS = """
pico- = 1e-12 = p-
nano- = 1e-9 = n-
micro- = 1e-6 = µ- = μ- = u-
milli- = 1e-3 = m-
centi- = 1e-2 = c-
kilo- = 1e3 = k-
mega- = 1e6
metre = [length] = m = meter
volt = [potential] = V = v
ampere = [current] = A = a = amp
ohm = volt / ampere = Ω = ω
micron = 1e-6 * metre
inch = 0.0254 * metre = in
mil = 1e-3 * inch
"""
_FACTOR = re.compile(r"(/?)[ *·⋅.-]*([^\W\d_]+)(?: *(?:\^|\*\*)? *\(?([+-]?[1-4])\)?)?[ *·⋅.-]*")
_PER_SQUARE = re.compile(r" *(/|per) *(sq\.?|square|□)$")
_QUANTITY = re.compile(r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*((?:[^\W\d_]|1?/|%).*)?")


@dataclass(frozen=True)
class Dimension:
    name: str
    si: str
    example: str


LENGTH = Dimension("length", "m", "um")
POTENTIAL = Dimension("potential", "V", "mV")
CURRENT = Dimension("current", "A", "mA")
RESISTANCE = Dimension("sheet resistance", "ohm", "ohm/sq")
OHMS = Dimension("resistance", "ohm", "ohm or kohm")
RESISTIVITY = Dimension("contact resistivity", "ohm*m^2", "ohm*cm^2")
PER_AREA = Dimension("inverse area", "m^-2", "um^-2")
FIELD = Dimension("potential, or current, per length", "V/m", "mV/um or mA/um")
LINE_CURRENT = Dimension("current per length", "A/m", "mA/um")


def number(value: object) -> float:
    """A finite number of the case file."""
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise InputError(f"expected a number, not {quoted(value)}")
    if not abs(value) <= LARGEST_NUMBER:
        raise InputError(f"{quoted(value)} is not a finite number below {LARGEST_NUMBER:g}")
    return float(value)


def quantity(value: object) -> tuple[float, str]:
    """The number and the unit of 2.5, "2.5" or "2.5 um"; a plain number has the unit ""."""
    if not isinstance(value, str):
        return number(value), ""
    if match := _QUANTITY.fullmatch(value.replace("\u2212", "-")):
        return number(float(match[1])), (match[2] or "").strip()
    raise InputError(f'{quoted(value)} is not a number, or a number and a unit as in "2.5 um"')


def overflows(value: object) -> bool:
    """Whether a value of the case file, with or without a unit, is a meter's overflow marker."""
    match = _QUANTITY.fullmatch(value) if isinstance(value, str) else None
    return is_overflow(float(match[1]) if match else value)


def share(value: object, largest: float) -> float:
    """A relative size from 0 to `largest`, as 0.01 or "1 %"."""
    magnitude, unit = quantity(value)
    size = magnitude / 100 if unit == "%" else magnitude
    if unit not in ("", "%") or not 0 <= size <= largest:
        raise InputError(
            f'it is relative, from 0 to {largest:g}, as in 0.01 or "1 %"; not {quoted(value)}'
        )
    return size


def measures(unit: str, dimension: Dimension) -> bool:
    parsed = _parse(unit)
    return parsed is not None and bool(parsed.is_compatible_with(_parse(dimension.si)))


def in_si(unit: str, dimension: Dimension) -> float:
    """The size of `unit` in the SI unit of `dimension`."""
    if not measures(unit, dimension):
        raise InputError(
            f"{quoted(unit)} is not a unit of {dimension.name}, such as {dimension.example}"
        )
    return float(f"{(1.0 * _parse(unit)).m_as(dimension.si):.15g}")  # Pint's products round


def in_case_lengths(unit: str, dimension: Dimension, units: Units, power: int) -> float:
    """As `in_si`, with the case's length unit for the metre, which `dimension` has to `power`."""
    size = in_si(unit, dimension)
    if units.metres is None:
        raise InputError(f'{quoted(unit)} needs the unit of the sheet, as in [domain] unit = "um"')
    return size / units.metres**power


def potential_factor(unit: str, units: Units) -> float:
    """The size of `unit` in the case's unit of potential; 1 for a plain number."""
    return in_si(unit, POTENTIAL) / units.volts if unit else 1.0


def length(value: object, units: Units) -> float:
    """A plain number or a length, in the case's unit."""
    magnitude, unit = quantity(value)
    return magnitude * in_case_lengths(unit, LENGTH, units, 1) if unit else magnitude


def symbol(unit: str) -> str:
    """The usual spelling of a valid unit."""
    return f"{_parse(unit):~}"


@cache
def _parse(unit: str) -> Any:
    """Pint's unit, or None. Pint gets single words only, since it would evaluate 9**9**9."""
    text = unicodedata.normalize("NFKC", unit).replace("\u2212", "-").strip()
    if "MOHM" in text:  # milli or mega
        return None
    text = re.sub("M(?=[oO]hm|Ω)", "mega", text).lower()
    text = _PER_SQUARE.sub("", text).removeprefix("1").lstrip()
    product, start = None, 0
    while start < len(text):
        match = _FACTOR.match(text, start)
        if match is None or not _registry().parse_unit_name(match[2]):
            return None
        factor = _registry().Unit(match[2]) ** (int(match[3] or 1) * (-1 if match[1] else 1))
        product, start = factor if product is None else product * factor, match.end()
    return product


@cache
def _registry() -> Any:
    import pint  # slow, and plain numbers do without it

    registry: Any = pint.UnitRegistry(None)
    registry.load_definitions(_DEFINITIONS.splitlines())
    return registry
