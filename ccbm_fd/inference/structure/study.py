"""A fitted structure, and what `resistivity` reports of it."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ccbm_fd.common.arrays import Floats, Indices
from ccbm_fd.common.normal import Z95
from ccbm_fd.data.budget import OHMS_PER_SQUARE
from ccbm_fd.data.case import Case
from ccbm_fd.data.findings import EXPLAINED, UNEXPLAINED, UNTESTED, Estimate, Fit
from ccbm_fd.data.resistivity_findings import DrainedContact
from ccbm_fd.data.structure_findings import (
    UNSEEN,
    UPPER,
    Crowding,
    DeviceFit,
    StructureFit,
    Textbook,
    bound_of,
)
from ccbm_fd.geometry import polygons, regions
from ccbm_fd.inference.structure.budget import assumptions, budget
from ccbm_fd.inference.structure.fit import LENGTH, LOG_RATIO, LOG_RESISTANCE, Solution
from ccbm_fd.inference.structure.intervals import Intervals
from ccbm_fd.inference.structure.suspects import CONTACT, CURVE, Suspect, likeliest

CENTIMETRE, MILLIMETRE = 0.01, 0.001
CHANCE = 0.01
"""How often mere scatter may be taken for an outlier, a bad contact or a curve."""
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
    """One for each sweep or reading, still without its fit."""
    device_of: Indices
    """The device of the fit that each of those was measured on."""
    suspects: list[Suspect]
    depth: float
    """The length of a contact along the current."""
    crowding: Crowding | None
    textbook: Textbook | None = None
    warnings: list[str] = field(default_factory=list)
    flat: str = ""
    """Why nothing can be estimated, if the resistance ignores the gap."""


def first_material(case: Case, lengths: Floats) -> Floats:
    others = np.log([case.sheet_resistance or 1, case.conductance_ratio])
    return np.column_stack([lengths, np.tile(others, (len(lengths), 1))])


def of_stated_resistance(case: Case, best: Solution) -> Floats:
    """What a standard deviation of a stated R_s does to the resistances."""
    share = case.tolerances.get("sheet_resistance", 0.0) / Z95
    if best.problem.free[LOG_RESISTANCE]:
        return 0 * best.fitted
    # It is rho_c that stays, so the transfer length shortens as R_s rises.
    return share * (best.fitted - best.jacobian[..., LENGTH] * best.material[:, [LENGTH]] / 2)


def resistivity_unit(case: Case) -> tuple[float, str]:
    """The factor from Ω times the case's unit squared, and the unit that it leads to."""
    metres = case.units.metres
    return ((metres / CENTIMETRE) ** 2, "Ω·cm²") if metres else (1.0, "Ω·length²")


@dataclass(frozen=True)
class Quantity:
    """factor · (l^a R_s^b (R_s / R_sk)^c)^exponent, in `unit`."""

    powers: tuple[float, float, float]
    exponent: int
    factor: float
    unit: str

    def of(self, intervals: Intervals) -> Floats:
        """The value and the two ends, in a column for each die."""
        method = intervals.of_length if self.powers[LENGTH] else intervals.of_logarithm
        return self.from_root(method(np.array(self.powers)))

    def from_root(self, rows: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return (
                self.factor * rows[[0, 1, 2] if self.exponent > 0 else [0, 2, 1]] ** self.exponent
            )

    def estimate(self, column: Floats) -> Estimate:
        value, low, high = column.tolist()
        return Estimate(value, None if np.isnan(value) else (low, high), self.unit)


def quantities(case: Case) -> dict[str, Quantity]:
    unit, metres = case.units.length, case.units.metres
    line = (metres / MILLIMETRE, "Ω·mm") if metres else (1.0, "Ω·length")
    return {
        "contact_resistivity": Quantity((1, 0.5, -0.5), 2, *resistivity_unit(case)),
        "contact_resistance": Quantity((1, 1, -1), 1, *line),
        "sheet_resistance": Quantity((0, 1, 0), 1, 1.0, OHMS_PER_SQUARE),
        "sheet_resistance_under_contact": Quantity((0, 1, -1), 1, 1.0, OHMS_PER_SQUARE),
        "transfer_length": Quantity((1, 0, 0), 1, 1.0, unit),
        "mu0": Quantity((1, 0, -0.5), -2, 1.0, f"1/{unit}²" if unit else ""),
    }


def scatter_source(intervals: Intervals) -> str:
    if intervals.from_data.any():
        return "data"
    return "assumed" if intervals.stated is None else "stated"


def fit_of(intervals: Intervals, faulty: bool) -> Fit:
    """Without more devices than unknowns any resistances are fitted, and nothing is explained."""
    solution = intervals.solution
    grade = UNEXPLAINED if faulty else EXPLAINED if intervals.freedom.any() else UNTESTED
    reason = "converged" if solution.unsettled is None else "reached the limit on its steps"
    history = np.array([*solution.history, solution.misfit])
    return Fit(not faulty, None, reason, "relative misfit", history, (), grade=grade)


def findings(case: Case, study: Study) -> tuple[dict[str, Any], list[str]]:
    """The fields of `ResistivityFindings`, and the warnings."""
    intervals, known = study.intervals, quantities(case)
    solution, free = intervals.solution, intervals.solution.problem.free

    def estimate(name: str) -> Estimate:
        quantity = known[name]
        if study.flat or (quantity.powers[LENGTH] and not free[LENGTH]):
            return Estimate(np.nan, None, quantity.unit)
        return quantity.estimate(quantity.of(intervals)[:, 0])

    resistivity = estimate("contact_resistivity")
    low, high = resistivity.interval or (0.0, np.inf)
    bound = bound_of(low, high)
    (index,), _ = likeliest(intervals.scatter, study.suspects, CHANCE)
    suspect = None if index < 0 or study.flat else study.suspects[index]
    odd = np.zeros(solution.fitted.size, bool)
    if suspect and suspect.kind != CURVE:
        odd = np.abs(suspect.shape) > np.abs(suspect.shape).max() / 2
    structure = StructureFit(
        study.kind,
        tuple(
            replace(device, fitted=float(solution.fitted[0, k]), outlier=bool(odd[k]))
            for device, k in zip(study.devices, study.device_of, strict=True)
        ),
        float(intervals.relative_scatter[0]),
        scatter_source(intervals),
        bound,
        None if bound == UNSEEN else estimate("contact_resistance"),
        estimate("sheet_resistance_under_contact") if free[LOG_RATIO] else None,
        study.textbook,
        None if bound else study.crowding,
    )
    faults = [study.flat] if study.flat else _faults(intervals, structure, suspect)
    common = None if bound == UNSEEN else resistivity
    stated = Estimate(case.sheet_resistance or np.nan, None, OHMS_PER_SQUARE)
    fields: dict[str, Any] = {
        "mu0": estimate("mu0"),
        "transfer_length": estimate("transfer_length"),
        "contact_resistivity": common,
        "sheet_resistance": estimate("sheet_resistance") if free[LOG_RESISTANCE] else stated,
        "as_stated": () if free[LOG_RESISTANCE] else ("sheet_resistance",),
        "contacts": _contacts(case, common),
        "fit": fit_of(intervals, bool(faults)),
        "structure": structure,
    }
    if common:
        material = solution.material.copy()
        if bound:  # the budget is then that of the upper limit
            length = (high / known["contact_resistivity"].factor) ** 0.5
            material[0, LENGTH] = length * np.exp(material[0] @ [0, -0.5, 0.5])
        fields["budget"] = budget(case, replace(solution, material=material), study.depth)
        fields["assumptions"] = assumptions(solution)
    cautions = [] if study.flat else _cautions(structure, low, high)
    return fields, [*faults, *cautions, *study.warnings]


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


def _fault_of(suspect: Suspect, found: StructureFit) -> str:
    if suspect.kind == CURVE:
        return (
            "The resistances bend away from the model as the gap grows. Check the dimensions: "
            "the margin of a TLM, or which radius of a circular one is the same for all gaps."
        )
    if suspect.kind == CONTACT:
        return (
            f"{suspect.name} differs from the others. Its readings were kept, and widen the "
            "intervals; check it, or leave them out."
        )
    device = next(device for device in found.devices if device.outlier)
    return (
        f"{device.name} is an outlier: it has {device.measured:.4g} Ω where the fit has "
        f"{device.fitted:.4g} Ω. It was kept, and widens the intervals; check it, or leave it out."
    )


def _faults(intervals: Intervals, found: StructureFit, suspect: Suspect | None) -> list[str]:
    """Why the model does not explain the resistances."""
    faults, exceeds = [_fault_of(suspect, found)] if suspect else [], intervals.exceeds_stated[0]
    seen = found.scatter_source == "data"
    if exceeds or (seen and found.scatter > WILD_SCATTER):
        faults.append(
            f"The resistances miss the model by {found.scatter:.1%}"
            + (", which is more than was stated" if exceeds else "")
            + ". Check the dimensions, and which measurement belongs to which device."
        )
    if intervals.solution.problem.free[LENGTH] and intervals.below_ideal()[0]:
        faults.append(
            "The resistances are lower than even ideal contacts would give, so not even the upper "
            "limit can be trusted. Check the dimensions, the lead resistance and any stated sheet "
            "resistance."
        )
    if intervals.solution.unsettled is not None:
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
