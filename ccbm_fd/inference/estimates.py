"""From scaled parameters to R_s, rho_c and the bench's errors, in the case's units."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import stdtrit

from ccbm_fd.common.arrays import Floats, Indices
from ccbm_fd.common.normal import Z95
from ccbm_fd.data.case import Case
from ccbm_fd.data.findings import Estimate, Outcome
from ccbm_fd.data.scaling import Scaling
from ccbm_fd.inference import terms
from ccbm_fd.inference.candidate import Candidate
from ccbm_fd.inference.marginalised import MarginalisedNuisances, reach
from ccbm_fd.inference.parameters import SHORTEST_LENGTH, Parameters
from ccbm_fd.inference.term import Term

CENTIMETRE = 0.01
DIFFERENCE_STEP = 1e-6
CANCELLED = 1e-8
"""What rounding leaves of such differences, where they should add up to zero."""
UNCLEAR_OFFSET = (
    "The data can neither show nor rule out an offset of the voltages, which would pass for "
    "another size and resistivity, so the intervals allow for one of usual size. If you know its "
    "limit, give `offset` in [tolerance]."
)
UNCLEAR_UNDER = (
    "The data can neither show nor rule out another sheet resistance under the contacts, so the "
    "intervals allow for one. If you know its limit, give `sheet_resistance_under_contact` in "
    "[tolerance]."
)
LOOSE_UNDER_CONTACT = 0.2
"""A margin of ln R_sk from which it dominates the intervals of size and rho_c."""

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
    """Quantities of a fit, each with its 95% interval. Without `margins` they have none."""

    case: Case
    scaling: Scaling
    parameters: Parameters
    margins: Floats | None = None
    marginalised: MarginalisedNuisances | None = None
    """What was dismissed but may be so. It gives an interval even to a value kept as stated."""
    typical: Indices | None = None
    """The contacts whose rho_c make the common one, if they differ. By default, all."""

    @staticmethod
    def of(
        case: Case,
        scaling: Scaling,
        fit: Candidate,
        error: Floats,
        marginalised: MarginalisedNuisances,
    ) -> "Estimates":
        """With intervals for the noise, the mesh's `error`, and what was `marginalised`."""
        return Estimates(case, scaling, fit.parameters, margins(fit, error), marginalised)

    @property
    def on_a_sound_bench(self) -> "Estimates":
        """With intervals that take every dismissed error to be absent."""
        return replace(self, marginalised=None)

    @property
    def sheet_resistance(self) -> Estimate | None:
        if not self._in_ohms:
            return None
        return self.exponential(lambda p: np.log(p.gain), self.scaling.resistance, "Ω/sq")

    @property
    def mu0(self) -> Estimate:
        length = self.case.units.length
        return self._power(self.length, -2, 1.0, f"1/{length}²" if length else "")

    @property
    def transfer_length(self) -> Estimate:
        def length(parameters: Parameters) -> float:
            return self.length(parameters) * np.exp(-parameters.values(terms.UNDER_CONTACT)[0] / 2)

        return self._power(length, 1, self.case.conductance_ratio**0.5, self.case.units.length)

    @property
    def under_contact(self) -> Estimate | None:
        """R_sk."""
        if not (self._in_ohms and self.parameters.length and self.parameters.contact_count):
            return None
        return self.exponential(
            lambda p: np.log(p.gain) + p.values(terms.UNDER_CONTACT)[0],
            self.scaling.resistance / self.case.conductance_ratio,
            "Ω/sq",
        )

    def length(self, parameters: Parameters, contact: int | None = None) -> float:
        """1 / √μ0 of one of the parameters' `shapes`, or the common one."""
        if terms.SCATTER not in parameters:
            return parameters.length
        scatter = parameters.values(terms.SCATTER)
        if (rows := self.typical if contact is None else [contact]) is not None:
            scatter = scatter[rows]
        return float(parameters.length * np.exp(scatter.mean() / 2 if len(scatter) else 0.0))

    def contact_resistivity(self, contact: int | None = None) -> Estimate | None:
        """Of one of the parameters' `shapes`, or the common one."""
        if not self._in_ohms:
            return None

        def root(parameters: Parameters) -> float:
            return float(self.length(parameters, contact) * np.sqrt(parameters.gain))

        metres, ohms = self.case.units.metres, self.scaling.resistance
        area, unit = (1.0, "Ω·length²") if metres is None else ((metres / CENTIMETRE) ** 2, "Ω·cm²")
        return self._power(root, 2, ohms * area, unit)

    @property
    def as_stated(self) -> tuple[str, ...]:
        """The names of the estimates that are the case's own values."""
        plain = self.on_a_sound_bench
        both = {
            "sheet_resistance": plain.sheet_resistance,
            "contact_resistivity": plain.contact_resistivity(),
        }
        return tuple(name for name, estimate in both.items() if estimate and not estimate.interval)

    @property
    def assumptions(self) -> tuple[str, ...]:
        """Names the errors that widen the intervals only because they cannot be ruled out."""
        return (*[UNCLEAR_OFFSET] * self._unclear_offset, *[UNCLEAR_UNDER] * self._unclear_under)

    @property
    def _unclear_offset(self) -> bool:
        if terms.OFFSET not in self.parameters or "offset" in self.case.tolerances:
            return False
        (offset,) = self.parameters.values(terms.OFFSET)
        return bool(abs(offset) < self.margin(lambda p: p.values(terms.OFFSET)[0]))

    @property
    def _unclear_under(self) -> bool:
        if terms.UNDER_CONTACT in self.parameters:
            return False
        return self.margin(lambda p: p.values(terms.UNDER_CONTACT)[0]) > LOOSE_UNDER_CONTACT

    @property
    def systematic_errors(self) -> dict[str, Estimate]:
        """The errors of the bench that were fitted, apart from R_s and rho_c."""
        present = (term for term in terms.TERMS if term in self.parameters)
        return {key: value for term in present for key, value in term.report(self).items()}

    def added_to(self, outcome: Outcome) -> Outcome:
        """With R_s, rho_c and the errors of the bench."""
        material = self.material
        material["assumptions"] = (*outcome.assumptions, *self.assumptions)
        return replace(
            outcome,
            contacts=tuple(
                replace(contact, contact_resistivity=self.contact_resistivity(k))
                for k, contact in enumerate(outcome.contacts)
            ),
            **material,
        )

    @property
    def material(self) -> dict[str, Any]:
        """The fields of `Material` that follow from the parameters."""
        return {
            "sheet_resistance": self.sheet_resistance,
            "sheet_resistance_under_contact": self.under_contact,
            "contact_resistivity": self.contact_resistivity(),
            "systematic_errors": self.systematic_errors,
            "as_stated": self.as_stated,
            "assumptions": self.assumptions,
        }

    def entry(self, name: Term, index: int, factor: float, unit: str) -> Estimate:
        """One value of a block, times `factor`."""
        return self.linear(lambda parameters: parameters.values(name)[index], factor, unit)

    def linear(self, quantity: Quantity, factor: float, unit: str) -> Estimate:
        value = quantity(self.parameters)
        return _estimate(factor * value, factor * (value + self._reaches(quantity)), unit)

    def margin(self, quantity: Quantity) -> float:
        """How far the farther end of its 95% interval lies."""
        return float(np.abs(self._reaches(quantity)).max())

    def _reaches(self, quantity: Quantity) -> Floats:
        """The ends of its 95% interval, less its value."""
        if self.margins is None:
            return np.zeros(2)
        own = float(np.linalg.norm(self._slopes.of(quantity) @ self.margins))
        if self.marginalised is not None:
            departures = self.marginalised.departures @ self._wide_slopes.of(quantity)
            if np.abs(departures).max() > CANCELLED:
                return np.array([-reach(own, -departures), reach(own, departures)])
        return np.array([-own, own])

    def all_margins(self, fit: Candidate) -> Floats:
        """`margins`, with columns for the errors that were dismissed from this `fit`."""
        assert self.margins is not None
        assert self.marginalised is not None
        shifts = fit.posterior.shifts(fit.problem.noise.whiten(self.marginalised.columns))
        return np.hstack([self.margins, Z95 * shifts])

    @cached_property
    def _slopes(self) -> "_Slopes":
        return _Slopes(self.parameters)

    @cached_property
    def _wide_slopes(self) -> "_Slopes":
        assert self.marginalised is not None
        return _Slopes(self.marginalised.parameters)

    @property
    def _in_ohms(self) -> bool:
        return self.case.sheet_resistance is not None or self.case.fits_sheet_resistance

    def exponential(self, logarithm: Quantity, factor: float, unit: str) -> Estimate:
        value = factor * np.exp(logarithm(self.parameters))
        return _estimate(value, value * np.exp(self._reaches(logarithm).clip(-100, 100)), unit)

    def _power(self, length: Quantity, power: int, factor: float, unit: str) -> Estimate:
        """factor x length^power, with an interval that is Gaussian in the length's own block."""
        value = length(self.parameters)
        if not value:
            return Estimate(0.0 if power > 0 else np.inf, None, unit)
        factor *= self.scaling.length**power
        if terms.LENGTH not in self.parameters:
            return self.exponential(lambda p: power * np.log(length(p)), factor, unit)
        ends = np.maximum(value + self._reaches(length), min(value, SHORTEST_LENGTH) / 10)
        return _estimate(factor * value**power, factor * ends**power, unit)


class _Slopes:
    """Of any quantity along each free parameter, by differences."""

    def __init__(self, parameters: Parameters) -> None:
        self._parameters, self._steps = parameters, DIFFERENCE_STEP * parameters.scales
        self._moved = [parameters.moved_to(parameters.vector + s) for s in np.diag(self._steps)]

    def of(self, quantity: Quantity) -> Floats:
        value = quantity(self._parameters)
        changes = np.array([quantity(moved) - value for moved in self._moved])
        changes[np.abs(changes) < 1e-14 * max(abs(value), 1)] = 0.0  # rounding is no dependence
        return changes / self._steps


def _estimate(value: float, ends: Floats, unit: str) -> Estimate:
    low, high = sorted(ends.tolist())
    return Estimate(float(value), (low, high) if low < high else None, unit)
