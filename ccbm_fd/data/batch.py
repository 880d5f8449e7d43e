"""What became of each of many cases: one row of their summary."""

import math
from dataclasses import dataclass, field

from ccbm_fd.data.findings import (
    UNTESTED,
    Estimate,
    Findings,
    Fit,
    Material,
    ReconstructionFindings,
)
from ccbm_fd.data.map_findings import MapFindings
from ccbm_fd.data.resistivity_findings import ResistivityFindings

DONE, BAD_INPUT, FAILED = "done", "bad input", "failed"
_MATERIAL = (
    *(
        f"{name}{end}"
        for name in ("contact_resistivity", "sheet_resistance")
        for end in ("", "_low", "_high")
    ),
    "explains_data",
)
COLUMNS = {
    "reconstruct": ("contacts", *_MATERIAL),
    "resistivity": (
        *_MATERIAL,
        *("bound", "transfer_length", "length_unit", "textbook_resistivity"),
        *("contact_resistance", "contact_resistance_low", "contact_resistance_high"),
    ),
    "map": ("flagged_share", "red_zone_points", "places"),
    "simulate": (),
}
"""The keys that `values` may have, for each command."""


@dataclass(frozen=True)
class Entry:
    case: str
    """The path of its file, as it was given."""
    folder: str
    status: str
    values: dict[str, float | str] = field(default_factory=dict)
    messages: list[str] = field(default_factory=list)
    """The mistakes, or else the warnings."""


def values_of(found: Findings) -> dict[str, float | str]:
    """The headline figures. A resistivity is given only if it is in Ω·cm²."""
    values: dict[str, float | str] = {}
    if isinstance(found, Material):
        if (resistivity := found.contact_resistivity) and resistivity.unit == "Ω·cm²":
            values |= _with_ends("contact_resistivity", resistivity)
        if found.sheet_resistance and not math.isnan(found.sheet_resistance.value):
            values |= _with_ends("sheet_resistance", found.sheet_resistance)
    if isinstance(found, ReconstructionFindings | ResistivityFindings):
        values["explains_data"] = explains_data(found.fit)
    if isinstance(found, ReconstructionFindings):
        values["contacts"] = len(found.contacts)
    if isinstance(found, MapFindings):
        values["flagged_share"] = float(found.flagged_share)
        values["red_zone_points"] = int(found.red_zone.sum())
        values |= {"places": len(found.places)} if found.places else {}
    if isinstance(found, ResistivityFindings):
        structure, length = found.structure, found.transfer_length
        if not (structure or found.dies) or (structure and found.contact_resistivity):
            values |= {"transfer_length": float(length.value), "length_unit": length.unit}
        if structure:
            values["bound"] = structure.bound
            if structure.contact_resistance and structure.contact_resistance.unit == "Ω·mm":
                values |= _with_ends("contact_resistance", structure.contact_resistance)
            usual = structure.textbook and structure.textbook.contact_resistivity
            if usual and found.contact_resistivity:
                values["textbook_resistivity"] = float(usual.value)
    return values


def explains_data(fit: Fit) -> str:
    return UNTESTED if fit.grade == UNTESTED else "yes" if fit.consistent else "no"


def _with_ends(name: str, estimate: Estimate) -> dict[str, float]:
    names = name, f"{name}_low", f"{name}_high"
    return dict(zip(names, map(float, (estimate.value, *(estimate.interval or ()))), strict=False))
