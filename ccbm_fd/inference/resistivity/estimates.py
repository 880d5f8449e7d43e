"""From a scaled extraction to what the engineer asked for, in the case's units."""

from dataclasses import dataclass

import numpy as np

from ccbm_fd.data.case import Case
from ccbm_fd.data.findings import Estimate, Fit
from ccbm_fd.data.resistivity_findings import DrainedContact
from ccbm_fd.data.scaling import Scaling
from ccbm_fd.geometry import polygons
from ccbm_fd.geometry.placement import LENGTH, ROTATION_SPREAD, Placement
from ccbm_fd.inference.resistivity.fit import SHORTEST_LENGTH, STEP_LIMIT, Extraction, Uncertain
from ccbm_fd.observation.edge_fits import edge_fits
from ccbm_fd.observation.noise import by_pattern

COST = "relative misfit"
CENTIMETRE = 0.01
LOOSE = 0.5
"""A margin of this share of the length spans a factor of 9 in the resistivity."""


@dataclass(frozen=True, eq=False)
class Estimates:
    case: Case
    scaling: Scaling
    placement: Placement
    extraction: Extraction

    @property
    def mu0(self) -> Estimate:
        length = self.case.units.length
        return self._power_of_length(1.0, -2, f"1/{length}²" if length else "")

    @property
    def transfer_length(self) -> Estimate:
        return self._power_of_length(self.case.conductance_ratio**0.5, 1, self.case.units.length)

    @property
    def contact_resistivity(self) -> Estimate | None:
        resistance, metres = self.case.sheet_resistance, self.case.units.metres
        if resistance is None:
            return None
        if metres is None:
            return self._power_of_length(resistance, 2, "Ω·length²")
        return self._power_of_length(resistance * (metres / CENTIMETRE) ** 2, 2, "Ω·cm²")

    @property
    def geometry(self) -> dict[str, Estimate]:
        found, estimates = self.extraction.parameters, {}
        for index, name in enumerate(self.placement.names[1:], start=1):
            if name != "rotation":
                estimates[name] = _scaled(found, index, self.scaling.length, self.case.units.length)
            elif found.margin[index] < ROTATION_SPREAD:  # else the prior holds it, not the data
                estimates[name] = _scaled(found, index, np.degrees(1.0), "°")
        return estimates

    @property
    def contacts(self) -> tuple[DrainedContact, ...]:
        drains, resistance = self.extraction.drains, self.case.sheet_resistance
        potential = self.scaling.potential
        driven = [
            np.copysign(m.current.magnitude.integral + abs(m.current.integral), m.current.integral)
            / 2
            for m in self.case.measurements
        ]

        def per_pattern(
            row: int, contact: int, factor: float | None, unit: str
        ) -> tuple[Estimate, ...]:
            if factor is None:
                return ()
            return tuple(
                _scaled(drains, (row, contact, k), factor, unit) for k in range(len(driven))
            )

        amperes = resistance and potential * self.case.units.volts / resistance
        outlines = map(
            self.scaling.to_physical, self.placement.outlines(self.extraction.parameters.value)
        )
        return tuple(
            DrainedContact(
                outline,
                polygons.centroid(outline),
                polygons.signed_area(outline),
                tuple(_scaled(drains, (0, c, k), potential / q, "") for k, q in enumerate(driven)),
                per_pattern(0, c, amperes, "A"),
                per_pattern(1, c, resistance, "Ω"),
            )
            for c, outline in enumerate(outlines)
        )

    @property
    def fit(self) -> Fit:
        found = self.extraction
        fitted = by_pattern(self.case, self.scaling.potential * found.fitted)
        patterns = edge_fits(self.case, found.noise, fitted)
        chi_square, history = found.reduced_chi_square, found.history
        return Fit(found.consistent, chi_square, found.stop_reason, COST, history, patterns)

    @property
    def warnings(self) -> list[str]:
        warnings = []
        if not self.extraction.consistent:
            warnings.append(
                "No resistivity explains the data to within their noise, so the estimates may lie "
                "far outside their intervals. Check the outlines, the currents, the sheet "
                "resistance and the stated noise"
                + ("." if self.placement.align else ", or fit the misalignment with --align.")
            )
        if self.extraction.stop_reason == STEP_LIMIT:
            warnings.append("The fit reached its step limit before it settled.")
        value, margin = self._length
        if value - margin < SHORTEST_LENGTH:
            warnings.append(
                "These data cannot tell the transfer length from zero, so only the upper limits of "
                "it and of the resistivity, and the lower limit of mu0, mean anything. Smaller "
                "contacts, or less noise, would resolve it."
            )
        elif margin > LOOSE * value:
            warnings.append("These data fix the resistivity only loosely: go by its interval.")
        return warnings

    @property
    def _length(self) -> tuple[float, float]:
        found = self.extraction.parameters
        return float(found.value[LENGTH]), float(found.margin[LENGTH])

    def _power_of_length(self, factor: float, power: int, unit: str) -> Estimate:
        """factor (1 / √μ0)^power."""
        value, margin = self._length
        shortest = max(value - margin, min(value, SHORTEST_LENGTH) / 10)
        lengths = self.scaling.length * np.array([value, shortest, value + margin])
        estimate, *ends = (factor * lengths**power).tolist()
        return Estimate(estimate, (min(ends), max(ends)), unit)


def _scaled(found: Uncertain, index: int | tuple[int, ...], factor: float, unit: str) -> Estimate:
    value, margin = float(factor * found.value[index]), float(abs(factor) * found.margin[index])
    return Estimate(value, (value - margin, value + margin), unit)
