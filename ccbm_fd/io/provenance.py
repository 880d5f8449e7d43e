"""What a result records about how it was made."""

import math
import platform
from collections.abc import Iterable, Mapping
from functools import cache

from ccbm_fd.common.arrays import Points
from ccbm_fd.data.case import Case, Measurement
from ccbm_fd.data.findings import Findings
from ccbm_fd.data.terminals import Terminal
from ccbm_fd.geometry.sheet import Sheet

PACKAGES = ("ccbm-fd", "firedrake", "pyadjoint-ad", "petsc4py", "mpi4py", "gmsh", "numpy", "scipy")
PAD_POINTS = 25


def common(
    case: Case, options: Mapping[str, object], seconds: Mapping[str, float], warnings: Iterable[str]
) -> Findings:
    """What all findings share, for `case` in its own units.

    Options that are None are left out. The case's own warnings come before `warnings`.
    """
    chosen = {name: str(value) for name, value in options.items() if value is not None}
    return Findings(
        sheet=case.sheet.loops,
        units=case.units,
        terminals={t.name: _path(case.sheet, t) for t in case.terminals if not t.regions},
        wired={t.name: tuple(loop for each in t.regions for loop in each) for t in case.wired},
        inputs=_describe(case) | chosen,
        versions=dict(versions()),
        seconds=dict(seconds),
        warnings=tuple(dict.fromkeys([*case.warnings, *warnings])),
    )


def _path(sheet: Sheet, terminal: Terminal) -> Points:
    return sheet.path(terminal.arc[[0, -1]], PAD_POINTS if terminal.kind == "pad" else 1)


def _describe(case: Case) -> dict[str, str]:
    width, height = case.sheet.bounds[1] - case.sheet.bounds[0]
    length = case.units.length
    inputs = {"case": case.source} if case.source else {}
    inputs["sheet"] = f"{width:.6g} by {height:.6g} {length}".strip()
    if structure := case.structure:
        lengths = structure.sweeps[0].device.lengths | {"tolerance": structure.tolerance}
        varied = {
            n for s in structure.sweeps for n, _ in s.device.lengths.items() - lengths.items()
        }
        del inputs["sheet"]
        inputs["structure"] = structure.kind
        inputs |= {
            name.replace("_", " "): "by device" if name in varied else f"{value:g} {length}"
            for name, value in lengths.items()
            if name != "gap"
        }
        inputs["leads"] = f"{structure.lead_resistance:g} ± {structure.lead_tolerance:g} Ω"
    if wafer := case.wafer:
        inputs["wafer"] = f"{wafer.source}: {len(wafer.die):,} rows of {len(wafer.dies):,} dies"
    if case.floating:
        inputs["metal"] = "floating"
    if case.mu0 == math.inf:
        inputs["transfer length"] = "0"
    elif case.mu0 is not None:
        inputs["mu0"] = f"{case.mu0:.6g}" + (f" / {length}²" if length else "")
    if case.sheet_resistance is not None:
        inputs["sheet resistance"] = f"{case.sheet_resistance:.6g} Ω/sq"
    if case.conductance_ratio != 1:
        inputs["R_s / R_sk"] = f"{case.conductance_ratio:.6g}"
    for number, measurement in enumerate(case.measurements, 1):
        inputs[f"measurement {number}"] = _describe_measurement(measurement)
    for number, table in enumerate(case.readings, 1):
        referred = "" if table.reference is None else ", with a reference"
        inputs[f"readings {number}"] = f"{table.name}: {len(table.currents):,} rows{referred}"
    return inputs


def _describe_measurement(measurement: Measurement) -> str:
    probes, repeats = measurement.potentials.shape
    text = f"{measurement.name}: {probes} probes"
    if repeats > 1:
        text += f", {repeats} repeats"
    if measurement.noise is not None:
        text += f", stated noise {measurement.noise:g}"
    return text


@cache
def versions() -> dict[str, str]:
    from importlib import metadata  # slow, and bad input should not wait for it

    found = {"python": platform.python_version()}
    for package in PACKAGES:
        try:
            found[package] = metadata.version(package)
        except metadata.PackageNotFoundError:  # a system package may carry no metadata
            found[package] = "unknown"
    return found
