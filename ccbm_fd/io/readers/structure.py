"""[structure] and its [[sweep]]s."""

import math
from dataclasses import replace
from typing import Any

from ccbm_fd.common.errors import InputError
from ccbm_fd.common.limits import MOST_MEASUREMENTS
from ccbm_fd.common.mistakes import abridged, gathering, quoted, refuse
from ccbm_fd.data.case import Case, Units
from ccbm_fd.data.options import choice_mistakes
from ccbm_fd.data.structure import Structure, Sweep
from ccbm_fd.geometry.devices import DIMENSIONS, KELVIN, TLM, Device
from ccbm_fd.io.readers import units as unit_of
from ccbm_fd.io.readers.case_units import read_units
from ccbm_fd.io.readers.grid import Grid
from ccbm_fd.io.readers.material import MATERIAL_KEYS, read_material
from ccbm_fd.io.readers.measurements import relative_noise
from ccbm_fd.io.readers.section import Section, flag, text
from ccbm_fd.io.readers.tolerances import read_tolerances
from ccbm_fd.io.readers.wafer import read_wafer
from ccbm_fd.io.sweeps.choices import FILE_KEYS, read_choices
from ccbm_fd.io.sweeps.reader import read_sweep

STRUCTURE_KEYS = (
    "kind",
    "unit",
    "tolerance",
    "lead_resistance",
    "lead_tolerance",
    "scatter",
    "ladder",
)
REPLACED = ("domain", "terminals", "readings", "measurement")
SWEEP_KEYS = ("gap", "end", "name", "device", "file", "resistance", "error", *FILE_KEYS)
MAY_BE_ZERO = ("margin", "overlap", "tolerance")
WIDEST_RANGE = 1e5
"""Between the lengths of one device. Beyond it a unit is wrong."""


def read_structure(root: Section, grid: Grid | None = None) -> Case:
    """The case of a file that has a [structure]. Its sheet is that of the first device.

    A `grid` stands in for the file of its [wafer].
    """
    table, contact, sections = root.table("structure"), root.table("contact"), root.tables("sweep")
    for key in REPLACED:
        if key in root:
            root.complain(
                f"[structure] and [[sweep]] stand in for {key}; give one or the other", key
            )
    root.allow(("format", "structure", "sweep", "wafer", "contact", "tolerance", *REPLACED), {})
    contact.allow([key for key in MATERIAL_KEYS if key != "metal"], {})
    kind, units = table.values.get("kind"), read_units(table, (), ())
    if not isinstance(kind, str) or kind not in DIMENSIONS:
        lack = [f"[structure] needs a kind: one of {', '.join(DIMENSIONS)}"]
        table.complain((choice_mistakes("kind", kind, DIMENSIONS) or lack)[0], "kind")
    if "unit" not in table:
        table.complain('[structure] needs the unit of its lengths, as in unit = "um"')
    if units is None or not isinstance(kind, str) or kind not in DIMENSIONS:
        raise InputError(*root.mistakes)

    homes = dict.fromkeys(SWEEP_KEYS, "[[sweep]]") | dict.fromkeys(MATERIAL_KEYS, "[contact]")
    table.allow((*STRUCTURE_KEYS, *DIMENSIONS[kind]), homes)
    lengths: dict[str, Any] = {
        key: _length(table, key, units) for key in (*DIMENSIONS[kind], "tolerance")
    }
    probed = root.table("wafer")
    for key in DIMENSIONS[kind]:
        if key != "margin" and key not in table and not all(key in s for s in sections or [probed]):
            table.complain(f"a {kind} needs its {key}")
    if "wafer" in root:
        if sections:
            root.complain("[wafer] stands in for [[sweep]]; give one or the other", "wafer")
    elif not 0 < len(sections) <= MOST_MEASUREMENTS:
        needs = f"[structure] needs from 1 to {MOST_MEASUREMENTS} of [[sweep]], or a [wafer]"
        root.complain(needs, "structure")
        sections = []
    sections = _without_overflows(sections)
    tolerance, unitless = lengths.pop("tolerance"), list[str]()
    device = Device(kind, **lengths)
    sweeps = tuple(_sweep(section, device, units, unitless) for section in sections)
    root.warnings.extend(abridged(unitless, 1))
    structure = Structure(
        sweeps,
        tolerance,
        table.get("lead_resistance", _ohms) or 0.0,
        table.get("lead_tolerance", _ohms) or 0.0,
        table.get("scatter", relative_noise),
        table.get("ladder", flag),
    )
    material = read_material(contact, None, units, terminals=True, g_per_ohm=False)
    root.table("tolerance").allow(["sheet_resistance"], {})
    tolerances = read_tolerances(root.table("tolerance"), units)
    if kind == KELVIN and "sheet_resistance" not in contact:
        table.complain("a kelvin needs [contact] sheet_resistance: it gives only one resistance")
    wafer = None
    if "wafer" in root:
        wafer, sweeps = read_wafer(probed, device, units, grid)
        structure, sections = replace(structure, sweeps=sweeps), [probed] * len(sweeps)
    refuse(root.mistakes)
    _check(structure, table, sections)
    refuse(root.mistakes)
    return Case(
        sweeps[0].device.sheet,
        measurements=(),
        units=units,
        structure=structure,
        wafer=wafer,
        tolerances=tolerances,
        source=str(root.path),
        warnings=tuple(root.warnings),
        **vars(material),
    )


def _without_overflows(sections: list[Section]) -> list[Section]:
    """The sweeps, but for those whose resistance is a meter's overflow marker."""
    kept = []
    for section in sections:
        if unit_of.overflows(section.values.get("resistance")):
            section.warnings.append(
                f"{section.where('resistance')}: this resistance is an overflow, and was left out"
            )
        else:
            kept.append(section)
    if sections and not kept:
        sections[0].complain("every resistance is an overflow", "resistance")
    return kept


def _sweep(section: Section, usual: Device, units: Units, unitless: list[str]) -> Sweep:
    """Its device has the `usual` dimensions, but for those that it gives itself."""
    kind = usual.kind
    barred = {"gap": kind == KELVIN, "end": kind != TLM}
    section.allow((*SWEEP_KEYS, *DIMENSIONS[kind]), dict.fromkeys(STRUCTURE_KEYS, "[structure]"))
    for key in (key for key in barred if barred[key] and key in section):
        section.complain(f"a {kind} has no {key}", key)
    if kind != KELVIN and "gap" not in section:
        section.complain("[[sweep]] needs its gap")
    for key in ("resistance", "error") if "file" in section else FILE_KEYS:
        if key in section:
            need = "cannot stand beside" if "file" in section else "goes with"
            section.complain(f"{key} {need} a file", key)
    resistance, error = section.get("resistance", _ohms), section.get("error", _ohms)
    name, source = section.get("name", text), section.where()
    choices = read_choices(section)
    if path := section.get("file", section.beside):
        name, source = name or path.name, str(path)
        with gathering(section.mistakes):
            measured = read_sweep(path, choices)
            resistance, error = measured.resistance, measured.error
            section.warnings.extend(measured.warnings)
            if measured.unitless:
                unitless.append(
                    f"{measured.unitless}: columns without a unit were taken to be in V and A"
                )
    own: dict[str, Any] = {
        key: _length(section, key, units) for key in ("gap", *DIMENSIONS[kind]) if key in section
    }
    return Sweep(
        replace(usual, **own, end=bool(section.get("end", flag))),
        math.nan if resistance is None else resistance,
        error or 0.0,
        name or "",
        source,
        section.get("device", _label) or "",
    )


def _check(structure: Structure, table: Section, sections: list[Section]) -> None:
    """What only all the numbers together can show."""
    if structure.kind == KELVIN and (structure.lead_resistance or structure.lead_tolerance):
        table.complain("a kelvin has four wires, so its leads do not count", "lead_resistance")
    if structure.ladder and structure.kind != TLM:
        table.complain(f"a {structure.kind} is no ladder", "ladder")
    for sweep, section in zip(structure.sweeps, sections, strict=True):
        lengths = sweep.device.lengths.values()
        if max(lengths) > WIDEST_RANGE * min(lengths):
            section.complain(
                f"the lengths of this device range from {min(lengths):g} to {max(lengths):g}; "
                "check their units"
            )
        if sweep.resistance <= (lead := structure.lead_resistance * sweep.two_wire):
            limit = f"the lead_resistance, {lead:g} Ω" if lead else "zero"
            section.complain(f"the resistance, {sweep.resistance:g} Ω, must be above {limit}")


def _length(section: Section, key: str, units: Units) -> float:
    def parse(value: object) -> float:
        length = unit_of.length(value, units)
        if length < 0 or (length == 0 and key not in MAY_BE_ZERO):
            raise InputError(f"it must be positive, not {quoted(value)}")
        return length

    return section.get(key, parse) or 0.0


def _label(value: object) -> str:
    return str(value) if type(value) is int else text(value)


def _ohms(value: object) -> float:
    magnitude, unit = unit_of.quantity(value)
    if magnitude < 0:
        raise InputError(f"it cannot be negative, as {quoted(value)} is")
    return magnitude * (unit_of.in_si(unit, unit_of.OHMS) if unit else 1.0)
