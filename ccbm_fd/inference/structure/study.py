"""A fitted structure, and what `resistivity` reports of it."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ccbm_fd.common.arrays import Floats
from ccbm_fd.common.normal import Z95
from ccbm_fd.data.case import Case
from ccbm_fd.data.findings import Estimate, Fit
from ccbm_fd.data.resistivity_findings import DrainedContact
from ccbm_fd.data.structure_findings import (
    UNSEEN,
    UPPER,
    Crowding,
    DeviceFit,
    StructureFit,
    Textbook,
)
from ccbm_fd.geometry import polygons, regions
from ccbm_fd.inference.gauss_newton import STEP_LIMIT
from ccbm_fd.inference.structure.fit import LENGTH, LOG_RATIO, LOG_RESISTANCE, Solution
from ccbm_fd.inference.structure.intervals import Intervals

CENTIMETRE, MILLIMETRE = 0.01, 0.001
OHMS_PER_SQUARE = "Ω/sq"
WILD_SCATTER = 0.1
"""Devices that miss the model by this share are not those that the case describes."""
LOOSE = 9.0
"""An interval of rho_c whose ends differ by this factor."""


@dataclass(frozen=True, eq=False)
class Study:
    """The fit of a structure, standard or drawn, before it is put into the user's units."""

    kind: str
    intervals: Intervals
    devices: list[DeviceFit]
    """Still without their fit."""
    crowding: Crowding | None
    textbook: Textbook | None = None
    warnings: list[str] = field(default_factory=list)


def first_material(case: Case, length: float) -> Floats:
    return np.array([length, np.log(case.sheet_resistance or 1), np.log(case.conductance_ratio)])


def of_stated_resistance(case: Case, best: Solution) -> Floats:
    """What a standard deviation of a stated R_s does to the resistances."""
    share = case.tolerances.get("sheet_resistance", 0.0) / Z95
    if best.problem.free[LOG_RESISTANCE]:
        return 0 * best.fitted
    # It is rho_c that stays, so the transfer length shortens as R_s rises.
    return share * (best.fitted - best.jacobian[:, LENGTH] * best.material[LENGTH] / 2)


def resistivity_unit(case: Case) -> tuple[float, str]:
    """The factor from Ω times the case's unit squared, and the unit that it leads to."""
    metres = case.units.metres
    return ((metres / CENTIMETRE) ** 2, "Ω·cm²") if metres else (1.0, "Ω·length²")


def findings(case: Case, study: Study) -> tuple[dict[str, Any], list[str]]:
    """The fields of `ResistivityFindings`, and the warnings."""
    intervals, unit, metres = study.intervals, case.units.length, case.units.metres
    solution, (scatter, source) = intervals.solution, intervals.scatter
    free = solution.problem.free

    def of_length(powers: list[float], power: int, factor: float, unit: str) -> Estimate:
        if not free[LENGTH]:
            return Estimate(np.nan, None, unit)
        with np.errstate(divide="ignore"):
            value, *ends = factor * np.array(intervals.of_length(np.array(powers))) ** power
        return Estimate(float(value), (float(min(ends)), float(max(ends))), unit)

    def of_sheet(powers: list[float]) -> Estimate:
        value, low, high = intervals.of_logarithm(np.array(powers))
        return Estimate(value, (low, high), OHMS_PER_SQUARE)

    resistivity = of_length([1, 0.5, -0.5], 2, *resistivity_unit(case))
    low, high = resistivity.interval or (0.0, np.inf)
    bound = "" if low else UPPER if high < np.inf else UNSEEN
    line = (metres / MILLIMETRE, "Ω·mm") if metres else (1.0, "Ω·length")
    rows = zip(study.devices, solution.fitted.tolist(), intervals.outliers.tolist(), strict=True)
    structure = StructureFit(
        study.kind,
        tuple(replace(device, fitted=fitted, outlier=odd) for device, fitted, odd in rows),
        scatter,
        source,
        bound,
        None if bound == UNSEEN else of_length([1, 1, -1], 1, *line),
        of_sheet([0, 1, -1]) if free[LOG_RATIO] else None,
        study.textbook,
        None if bound else study.crowding,
    )
    faults, history = _faults(intervals, structure), np.array([*solution.history, solution.misfit])
    common = None if bound == UNSEEN else resistivity
    stated = Estimate(case.sheet_resistance or np.nan, None, OHMS_PER_SQUARE)
    fields = {
        "mu0": of_length([1, 0, -0.5], -2, 1.0, f"1/{unit}²" if unit else ""),
        "transfer_length": of_length([1, 0, 0], 1, 1.0, unit),
        "contact_resistivity": common,
        "sheet_resistance": of_sheet([0, 1, 0]) if free[LOG_RESISTANCE] else stated,
        "as_stated": () if free[LOG_RESISTANCE] else ("sheet_resistance",),
        "contacts": _contacts(case, common),
        "fit": Fit(not faults, None, solution.stop_reason, "relative misfit", history, ()),
        "structure": structure,
    }
    return fields, [*faults, *_cautions(structure, low, high), *study.warnings]


def _contacts(case: Case, resistivity: Estimate | None) -> tuple[DrainedContact, ...]:
    return tuple(
        DrainedContact(
            region[0],
            np.array(regions.figure_of([region]).centroid.coords[0]),
            sum(map(polygons.signed_area, region)),
            shares=(),
            contact_resistivity=resistivity,
        )
        for terminal in case.wired
        for region in terminal.regions
    )


def _faults(intervals: Intervals, found: StructureFit) -> list[str]:
    """Why the model does not explain the resistances."""
    faults = [
        f"{device.name} is an outlier: it has {device.measured:.4g} Ω where the fit has "
        f"{device.fitted:.4g} Ω. It was kept, and widens the intervals; check it, or leave it out."
        for device in found.devices
        if device.outlier
    ]
    seen = found.scatter_source == "data"
    if intervals.exceeds_stated or (seen and found.scatter > WILD_SCATTER):
        faults.append(
            f"The resistances miss the model by {found.scatter:.1%}"
            + (", which is more than was stated" if intervals.exceeds_stated else "")
            + ". Check the dimensions, and which measurement belongs to which device."
        )
    if intervals.below_ideal:
        faults.append(
            "The resistances are lower than even ideal contacts would give, so not even the upper "
            "limit can be trusted. Check the dimensions, the lead resistance and any stated sheet "
            "resistance."
        )
    if intervals.solution.stop_reason == STEP_LIMIT:
        faults.append("The fit reached its step limit before it settled.")
    return faults


def _cautions(found: StructureFit, low: float, high: float) -> list[str]:
    cautions = []
    if found.bound == UNSEEN:
        cautions.append("These data do not fix the contact resistivity, so none is reported.")
    elif found.bound == UPPER:
        cautions.append(
            "These data cannot tell the contact resistivity from zero: they give only an upper "
            "limit. Smaller gaps or contacts, or more devices, would resolve it."
        )
    elif high > LOOSE * low:
        cautions.append("These data fix the resistivity only loosely: go by its interval.")
    if found.scatter_source == "assumed":
        key = "noise in [[readings]]" if found.textbook is None else "scatter in [structure]"
        cautions.append(
            f"There are too few devices to show their scatter, so the intervals assume "
            f"{found.scatter:.0%}. Measure more, or state the {key}."
        )
    return cautions
