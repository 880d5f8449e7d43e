"""Reading a case file, and all that it names."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

from ccbm_fd.common.errors import InputError
from ccbm_fd.common.limits import MOST_MEASUREMENTS
from ccbm_fd.common.mistakes import quoted, refuse
from ccbm_fd.data.case import Case, Measurement
from ccbm_fd.io.readers.case_units import read_units
from ccbm_fd.io.readers.currents import Specimen, in_amperes
from ccbm_fd.io.readers.defects import DEFECT_KEYS, read_defects
from ccbm_fd.io.readers.headers import PROBES, READINGS
from ccbm_fd.io.readers.knowledge import KNOWLEDGE_KEYS, read_knowledge
from ccbm_fd.io.readers.layout import SHEET_KEYS, read_outlines, read_sheet
from ccbm_fd.io.readers.markers import read_markers
from ccbm_fd.io.readers.material import MATERIAL_KEYS, read_material
from ccbm_fd.io.readers.measurements import MEASUREMENT_KEYS, read_measurement
from ccbm_fd.io.readers.readings import READINGS_KEYS, read_readings
from ccbm_fd.io.readers.section import Section
from ccbm_fd.io.readers.structure import read_structure
from ccbm_fd.io.readers.table import Table, table_of
from ccbm_fd.io.readers.terminals import read_terminals
from ccbm_fd.io.readers.tolerances import TOLERANCE_KEYS, read_tolerances

FORMAT = 1
BALANCED = 1e-6
"""A net current below this share of ∫ |g| is the rounding of currents that cancel."""

_KEYS = {
    "the top of the file": (
        "format",
        "domain",
        "contact",
        "terminals",
        "readings",
        "measurement",
        "tolerance",
        "prior",
        "defects",
    ),
    "[prior]": KNOWLEDGE_KEYS,
    "[defects]": tuple(DEFECT_KEYS),
    "[tolerance]": TOLERANCE_KEYS,
    "[domain]": (*SHEET_KEYS, "holes", "markers", "unit"),
    "[contact]": (*MATERIAL_KEYS, "outlines", "initial"),
    "[[readings]]": READINGS_KEYS,
    "[[measurement]]": MEASUREMENT_KEYS,
}

Tabled: TypeAlias = tuple[Section, Table | None, Table | None]
"""A [[measurement]] or [[readings]], with its table and its reference where those can be read."""


def load_case(path: str | Path) -> Case:
    """Read a case file, and the tables, sweeps, meshes and masks that it names.

    Args:
        path: The TOML file. The paths in it are relative to its folder.

    Returns:
        The case, for any job. Its `warnings` say what was assumed or left out.

    Raises:
        InputError: It lists every mistake in those files, each with its place.
    """
    root = Section.read(Path(path))
    _check_format(root)
    if "structure" in root or "sweep" in root or "wafer" in root:
        return read_structure(root)
    if not _has_terminals(root):
        return read_case(root, _listed(root, "measurement"), lambda s: (table_of(s, PROBES), None))
    if "measurement" in root:
        root.complain(
            "a case has either [[measurement]], or [terminals] and [[readings]]", "measurement"
        )
    sections = _listed(root, "readings")
    for section in sections:
        if "file" not in section:
            section.complain("[[readings]] needs a file")
        if "reference" not in section and any("reference" in other for other in sections):
            section.complain("[[readings]] needs a reference here too, as another has one")
    return read_case(
        root, sections, lambda s: (table_of(s, READINGS), table_of(s, READINGS, "reference"))
    )


def read_case(
    root: Section,
    sections: list[Section],
    tables_of: Callable[[Section], tuple[Table | None, Table | None]],
) -> Case:
    """The case that the top table of a file describes, with its [[measurement]] or [[readings]]."""
    domain, contact, wired = root.table("domain"), root.table("contact"), _has_terminals(root)
    homes = {key: home for home, keys in _KEYS.items() for key in keys}
    groups = (
        [root],
        [prior := root.table("prior")],
        [root.table("defects")],
        [root.table("tolerance")],
        [domain],
        [contact],
        sections * wired,
        sections * (not wired),
    )
    for group, keys in zip(groups, _KEYS.values(), strict=True):
        for section in group:
            section.allow(keys, homes)

    tabled: list[Tabled] = [(section, *tables_of(section)) for section in sections]
    units = read_units(domain, sections, [t for _, *tables in tabled for t in tables if t])
    if units is None:  # no other number can be judged
        raise InputError(*root.mistakes)
    sheet = read_sheet(domain, units)
    per_ohm = "sheet_resistance" not in contact and not wired and _all_in_amperes(tabled)
    material = read_material(contact, sheet, units, wired, per_ohm)
    tolerances = read_tolerances(root.table("tolerance"), units)
    knowledge = read_knowledge(prior, sheet, units)
    outlines = read_outlines(contact, "outlines", sheet, units)
    initial = read_outlines(contact, "initial", sheet, units)
    defects = read_defects(root.table("defects"), sheet, units, outlines)
    resistance = 1.0 if per_ohm else material.sheet_resistance
    specimen = Specimen(sheet, units, resistance) if sheet else None
    measurements = () if wired else _measurements(tabled, specimen)
    if sheet is None:
        raise InputError(*dict.fromkeys(root.mistakes))
    case = Case(
        sheet,
        measurements=measurements,
        outlines=outlines,
        initial=initial,
        defects=defects,
        units=units,
        g_per_ohm=per_ohm,
        tolerances=tolerances,
        prior=knowledge,
        parts=read_markers(domain, sheet, units),
        **vars(material),
    )
    taken = (*outlines, *initial, *(defect.outline for defect in defects))
    if wired and (terminals := read_terminals(root.table("terminals"), sheet, units, taken)):
        read = (
            read_readings(section, table, reference, terminals, units, case.floating)
            for section, table, reference in tabled
            if table
        )
        case = replace(case, terminals=terminals, readings=tuple(filter(None, read)))
    refuse(root.mistakes)
    return replace(case, source=str(root.path), warnings=tuple(root.warnings))


def _has_terminals(root: Section) -> bool:
    return "terminals" in root or "readings" in root


def _check_format(root: Section) -> None:
    version = root.values.get("format", FORMAT)
    if type(version) is not int or version < 1:
        root.complain(f"format must be {FORMAT}, not {quoted(version)}", "format")
    elif version > FORMAT:
        raise InputError(
            f"{root.where('format')}: the file has format {version}, but this version of ccbm-fd "
            f"reads format {FORMAT} only; install a newer one"
        )


def _listed(root: Section, key: str) -> list[Section]:
    sections = root.tables(key)
    if not sections:
        needs = "[terminals] need one" if key == "readings" else "each current pattern needs one"
        root.complain(f"there is no [[{key}]]; {needs}", key)
    if len(sections) > MOST_MEASUREMENTS:
        root.complain(f"{len(sections):,} measurements are beyond the limit of {MOST_MEASUREMENTS}")
        return []
    return sections


def _measurements(tabled: Sequence[Tabled], specimen: Specimen | None) -> tuple[Measurement, ...]:
    read = [
        read_measurement(section, number, table, specimen)
        for number, (section, table, _) in enumerate(tabled, start=1)
    ]
    if read and all(measurement and _balanced(measurement) for measurement in read):
        tabled[0][0].complain(
            "the net current is zero in every measurement; at least one must drive current "
            "through the contacts, not only from edge to edge"
        )
    return tuple(filter(None, read))


def _all_in_amperes(tabled: Sequence[Tabled]) -> bool:
    """And of several patterns, which it takes to fit R_s."""
    columns = [table.columns.named.get("g") if table else None for _, table, _ in tabled]
    pairs = zip(tabled, columns, strict=True)
    return len(tabled) > 1 and all(in_amperes(entry[0], g.unit if g else "") for entry, g in pairs)


def _balanced(measurement: Measurement) -> bool:
    return abs(measurement.current.integral) < BALANCED * measurement.current.magnitude.integral
