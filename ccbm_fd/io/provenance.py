"""What a result records about how it was made."""

import platform
from collections.abc import Iterable, Mapping
from functools import cache

from ccbm_fd.data.case import Case, Measurement
from ccbm_fd.data.findings import Findings

PACKAGES = ("ccbm-fd", "firedrake", "pyadjoint-ad", "petsc4py", "mpi4py", "gmsh", "numpy", "scipy")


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
        inputs=_describe(case) | chosen,
        versions=dict(versions()),
        seconds=dict(seconds),
        warnings=tuple(dict.fromkeys([*case.warnings, *warnings])),
    )


def _describe(case: Case) -> dict[str, str]:
    width, height = case.sheet.bounds[1] - case.sheet.bounds[0]
    length = case.units.length
    inputs = {"case": case.source} if case.source else {}
    inputs["sheet"] = f"{width:.6g} by {height:.6g} {length}".strip()
    if case.mu0 is not None:
        inputs["mu0"] = f"{case.mu0:.6g}" + (f" / {length}²" if length else "")
    if case.sheet_resistance is not None:
        inputs["sheet resistance"] = f"{case.sheet_resistance:.6g} Ω/sq"
    if case.conductance_ratio != 1:
        inputs["R_s / R_sk"] = f"{case.conductance_ratio:.6g}"
    for number, measurement in enumerate(case.measurements, 1):
        inputs[f"measurement {number}"] = _describe_measurement(measurement)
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
