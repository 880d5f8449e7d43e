"""Reading a case file, and all that it names."""

from pathlib import Path

from ccbm_fd.common.errors import InputError
from ccbm_fd.common.limits import MOST_MEASUREMENTS
from ccbm_fd.common.mistakes import quoted, refuse
from ccbm_fd.data.case import Case, Measurement
from ccbm_fd.io.readers.case_units import read_units
from ccbm_fd.io.readers.currents import Device
from ccbm_fd.io.readers.layout import SHEET_KEYS, read_outlines, read_sheet
from ccbm_fd.io.readers.material import MATERIAL_KEYS, read_material
from ccbm_fd.io.readers.measurements import MEASUREMENT_KEYS, read_measurement, table_of
from ccbm_fd.io.readers.section import Section

FORMAT = 1
BALANCED = 1e-6
"""A net current below this share of ∫ |g| is the rounding of currents that cancel."""

_KEYS = {
    "the top of the file": ("format", "domain", "contact", "measurement"),
    "[domain]": (*SHEET_KEYS, "holes", "unit"),
    "[contact]": (*MATERIAL_KEYS, "outlines", "initial"),
    "[[measurement]]": MEASUREMENT_KEYS,
}


def load_case(path: str | Path) -> Case:
    """Read a case file. One InputError lists every mistake in it and in its tables."""
    root = Section.read(Path(path))
    _check_format(root)
    domain, contact, patterns = root.table("domain"), root.table("contact"), _patterns(root)
    homes = {key: home for home, keys in _KEYS.items() for key in keys}
    for sections, keys in zip(([root], [domain], [contact], patterns), _KEYS.values(), strict=True):
        for section in sections:
            section.allow(keys, homes)

    tables = [table_of(section) for section in patterns]
    units = read_units(domain, patterns, [table for table in tables if table])
    if units is None:  # no other number can be judged
        raise InputError(*root.mistakes)
    sheet = read_sheet(domain, units)
    material = read_material(contact, sheet, units)
    outlines = read_outlines(contact, "outlines", sheet, units)
    initial = read_outlines(contact, "initial", sheet, units)
    device = Device(sheet, units, material.sheet_resistance) if sheet else None
    read = [
        read_measurement(section, number, table, device)
        for number, (section, table) in enumerate(zip(patterns, tables, strict=True), start=1)
    ]
    measurements = tuple(measurement for measurement in read if measurement)
    if read and all(measurement and _balanced(measurement) for measurement in read):
        patterns[0].complain(
            "the net current is zero in every measurement; at least one must drive current "
            "through the contacts, not only from edge to edge"
        )
    refuse(root.mistakes)
    assert sheet is not None
    return Case(
        sheet,
        material.mu0,
        measurements,
        outlines,
        initial,
        material.sheet_resistance,
        material.conductance_ratio,
        units,
        source=str(path),
        warnings=tuple(root.warnings),
    )


def _check_format(root: Section) -> None:
    version = root.values.get("format", FORMAT)
    if type(version) is not int or version < 1:
        root.complain(f"format must be {FORMAT}, not {quoted(version)}", "format")
    elif version > FORMAT:
        raise InputError(
            f"{root.where('format')}: the file has format {version}, but this version of ccbm-fd "
            f"reads format {FORMAT} only; install a newer one"
        )


def _patterns(root: Section) -> list[Section]:
    patterns = root.tables("measurement")
    if not patterns:
        root.complain("there is no [[measurement]]; each current pattern needs one", "measurement")
    if len(patterns) > MOST_MEASUREMENTS:
        root.complain(f"{len(patterns):,} measurements are beyond the limit of {MOST_MEASUREMENTS}")
        return []
    return patterns


def _balanced(measurement: Measurement) -> bool:
    return abs(measurement.current.integral) < BALANCED * measurement.current.magnitude.integral
