"""From scaled parameters to what an engineer asked for, in the case's units and with intervals."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from ccbm_fd.common.arrays import Floats
from ccbm_fd.data.case import Case
from ccbm_fd.data.findings import Estimate, Outcome
from ccbm_fd.data.scaling import Scaling
from ccbm_fd.inference.parameters import SHORTEST_LENGTH, Name, Parameters
from ccbm_fd.inference.problem import Candidate

CENTIMETRE = 0.01
DIFFERENCE_STEP = 1e-6

Quantity = Callable[[Parameters], float]


def quantile(fit: Candidate) -> float:
    """Of a 95% interval. A stated noise has infinite freedom, unless the residuals overrule it."""
    point, freedom = fit.posterior, fit.problem.noise.freedom
    return float(stdtrit(freedom if point.inflation == 1 else min(freedom, point.freedom), 0.975))


def margins(fit: Candidate, error: Floats) -> Floats:
    """Independent columns that add up, in squares, to the parameters' 95% half-widths."""
    return quantile(fit) * np.hstack([fit.posterior.spread_factor, fit.biases(error)])


@dataclass(frozen=True, eq=False)
class Estimates:
    """What depends on no free parameter was taken as stated, and has no interval."""

    case: Case
    scaling: Scaling
    parameters: Parameters
    margins: Floats | None = None

    @property
    def sheet_resistance(self) -> Estimate | None:
        if not self._in_ohms:
            return None
        return self._exponential(lambda p: np.log(p.gain), self.scaling.resistance, "Ω/sq")

    @property
    def mu0(self) -> Estimate:
        length = self.case.units.length
        return self._power(lambda p: p.length, -2, 1.0, f"1/{length}²" if length else "")

    @property
    def transfer_length(self) -> Estimate:
        root = self.case.conductance_ratio**0.5
        return self._power(lambda p: p.length, 1, root, self.case.units.length)

    def contact_resistivity(self, contact: int | None = None) -> Estimate | None:
        """Of one of the parameters' `shapes`, or the common one."""
        if not self._in_ohms:
            return None

        def root(p: Parameters) -> float:
            scatter = 0.0 if contact is None else p.values(Name.SCATTER, len(p.shapes))[contact]
            return float(p.length * np.sqrt(p.gain * np.exp(scatter)))

        metres, ohms = self.case.units.metres, self.scaling.resistance
        if metres is None:
            return self._power(root, 2, ohms, "Ω·length²")
        return self._power(root, 2, ohms * (metres / CENTIMETRE) ** 2, "Ω·cm²")

    @property
    def systematic_errors(self) -> dict[str, Estimate]:
        """What else was fitted of the bench."""
        units, scaling, found = self.case.units, self.scaling, {}
        if Name.DRIFT in self.parameters:
            found["drift"] = self.linear(lambda p: np.expm1(p.values(Name.DRIFT)[0]), 100, "%")
        if Name.PAD_IMPEDANCE in self.parameters:
            found["pad_impedance"] = self._exponential(
                lambda p: p.values(Name.PAD_IMPEDANCE).mean() + np.log(p.gain),
                scaling.resistance * scaling.length,
                f"Ω·{units.length or 'length'}",
            )
        return found

    def added_to(self, outcome: Outcome) -> Outcome:
        """With R_s, rho_c and the errors of the bench."""
        own = Name.SCATTER in self.parameters
        return replace(
            outcome,
            contacts=tuple(
                replace(contact, contact_resistivity=self.contact_resistivity(k if own else None))
                for k, contact in enumerate(outcome.contacts)
            ),
            sheet_resistance=self.sheet_resistance,
            contact_resistivity=self.contact_resistivity(),
            systematic_errors=self.systematic_errors,
        )

    def linear(self, quantity: Quantity, factor: float, unit: str) -> Estimate:
        value, margin = factor * quantity(self.parameters), abs(factor) * self.margin(quantity)
        return Estimate(float(value), _interval(value - margin, value + margin), unit)

    def margin(self, quantity: Quantity) -> float:
        """The half-width of its 95% interval."""
        parameters = self.parameters
        if self.margins is None or not len(parameters.vector):
            return 0.0
        steps, value = DIFFERENCE_STEP * parameters.scales, quantity(parameters)
        moved = [quantity(parameters.moved_to(parameters.vector + s)) for s in np.diag(steps)]
        changes = np.array(moved) - value
        changes[np.abs(changes) < 1e-14 * abs(value)] = 0.0  # rounding is no dependence
        return float(np.linalg.norm(changes / steps @ self.margins))

    @property
    def _in_ohms(self) -> bool:
        return self.case.sheet_resistance is not None or Name.SHEET_RESISTANCE in self.parameters

    def _exponential(self, logarithm: Quantity, factor: float, unit: str) -> Estimate:
        value = factor * np.exp(logarithm(self.parameters))
        reach = np.exp(min(self.margin(logarithm), 100))
        return Estimate(float(value), _interval(value / reach, value * reach), unit)

    def _power(self, length: Quantity, power: int, factor: float, unit: str) -> Estimate:
        """factor x length^power, with an interval that is Gaussian in the length's own block."""
        value = length(self.parameters)
        if not value:
            return Estimate(0.0 if power > 0 else np.inf, None, unit)
        factor *= self.scaling.length**power
        if Name.LENGTH not in self.parameters:
            return self._exponential(lambda p: power * np.log(length(p)), factor, unit)
        margin = self.margin(length)
        shortest = max(value - margin, min(value, SHORTEST_LENGTH) / 10)
        estimate, *ends = (factor * np.array([value, shortest, value + margin]) ** power).tolist()
        return Estimate(estimate, _interval(min(ends), max(ends)), unit)


def _interval(low: float, high: float) -> tuple[float, float] | None:
    return (float(low), float(high)) if low < high else None
