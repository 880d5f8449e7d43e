"""The findings of a test structure in words and tables, with the textbook's beside them."""

import math

from ccbm_fd.data.findings import Estimate
from ccbm_fd.data.resistivity_findings import ResistivityFindings
from ccbm_fd.data.structure_findings import DRAWN, UPPER, DeviceFit, StructureFit
from ccbm_fd.report.budget import budget_table
from ccbm_fd.report.notation import labelled, rounded, significant, with_interval, with_unit
from ccbm_fd.report.tables import Row, Synopsis, Table, verdict

TITLES = {
    "tlm": "Transfer length method",
    "circular-tlm": "Circular transfer length method",
    "kelvin": "Cross-bridge Kelvin resistor",
    DRAWN: "Drawn test structure",
}
SCATTER_SOURCES = {"data": "from the data", "stated": "as stated", "assumed": "assumed"}


def structure_synopsis(found: ResistivityFindings, structure: StructureFit) -> Synopsis:
    textbook, resistivity = structure.textbook, found.contact_resistivity

    ours = {
        "contact_resistivity": resistivity,
        "sheet_resistance": found.sheet_resistance,
        "sheet_resistance_under_contact": structure.sheet_resistance_under_contact,
        "transfer_length": resistivity and found.transfer_length,
        "contact_resistance": structure.contact_resistance,
    }
    estimates = [
        _estimate(name, value, structure, name in found.as_stated)
        for name, value in ours.items()
        if value
    ]
    checks = [
        ["scatter", f"{100 * structure.scatter:.2g}%, {SCATTER_SOURCES[structure.scatter_source]}"],
        *([["textbook formula", textbook.formula]] if textbook else []),
    ]
    gaps = any(device.gap for device in structure.devices)
    header = ["from, to, plus, minus" if structure.kind == DRAWN else ""]
    header += [labelled("gap", found.units.length)] * gaps + [
        "measured (Ω)",
        "fitted (Ω)",
        "off by",
    ]
    if resistivity is not None:
        headline = f"Estimated contact resistivity: {_limited(resistivity, structure)}"
    elif found.sheet_resistance and not math.isnan(found.sheet_resistance.value):
        headline = f"Estimated sheet resistance: {with_interval(found.sheet_resistance)}"
    else:
        headline, estimates = "No estimate: the resistance does not clearly rise with the gap", []
    return Synopsis(
        TITLES[structure.kind],
        headline,
        doubts=[verdict(found.fit.consistent, found.fit.grade), *found.assumptions],
        tables=[
            Table(
                "Estimates, with 95% intervals",
                estimates,
                ["", "in two dimensions", "textbook"] * bool(textbook),
            ),
            budget_table(found.budget),
        ],
        checks=[
            Table("Resistances", [_device(device, gaps) for device in structure.devices], header),
            Table("Fit", checks),
        ],
    )


def _estimate(name: str, ours: Estimate, structure: StructureFit, stated: bool) -> Row:
    words = with_interval(ours) if name.startswith("sheet") else _limited(ours, structure)
    cells = [name.replace("_", " "), words + ", as stated" * stated]
    if structure.textbook is None:
        return cells
    if (theirs := getattr(structure.textbook, name, None)) is None:
        return [*cells, ""]
    off = "" if structure.bound else f" ({theirs.value / ours.value - 1:+.1%})"
    return [*cells, with_interval(theirs) + off]


def _limited(estimate: Estimate, structure: StructureFit) -> str:
    if structure.bound == UPPER and estimate.interval:
        return with_unit(f"below {significant(estimate.interval[1], 2)}", estimate.unit)
    return with_interval(estimate)


def _device(device: DeviceFit, with_gap: bool) -> Row:
    off = f"{device.measured / device.fitted - 1:+.2%}" if device.fitted else ""
    return [
        device.name + " (end)" * device.end,
        *[f"{device.gap or 0:g}"] * with_gap,
        *(rounded(ohms, 1e-3 * abs(device.measured)) for ohms in (device.measured, device.fitted)),
        off + ", outlier" * device.outlier,
    ]
