"""From scaled parameters to what an engineer asked for, in the case's units and with intervals."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from ccbm_fd.common.arrays import Floats, Indices
from ccbm_fd.data.case import Case
from ccbm_fd.data.findings import Estimate, Outcome
from ccbm_fd.data.scaling import Scaling
from ccbm_fd.inference.admission import STATED, unproven_errors, widened
from ccbm_fd.inference.candidate import Candidate
from ccbm_fd.inference.parameters import SHORTEST_LENGTH, Name, Parameters
from ccbm_fd.inference.unknowns import Suspects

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
    """What depends on no free parameter was taken as stated."""

    case: Case
    scaling: Scaling
    parameters: Parameters
    margins: Floats | None = None
    checked: "Estimates | None" = None
    """With R_s and rho_c free, if they were kept as stated only because the data agree."""
    typical: Indices | None = None
    """The contacts whose rho_c make the common one, if they differ. By default, all."""

    @staticmethod
    def of(
        case: Case, scaling: Scaling, fit: Candidate, error: Floats, suspects: Suspects
    ) -> "Estimates":
        """`error` is the mesh's."""
        wide = widened(fit, {name: block for name, block in suspects.items() if name in STATED})
        checked = None
        if wide is not fit:
            best = wide.parameters.vector + wide.posterior.newton_step
            checked = Estimates(case, scaling, wide.parameters.moved_to(best), margins(wide, error))
        errors = np.column_stack([error, unproven_errors(fit, suspects)])
        return Estimates(case, scaling, fit.parameters, margins(fit, errors), checked)

    @property
    def sheet_resistance(self) -> Estimate | None:
        if not self._in_ohms:
            return None
        own = self._exponential(lambda p: np.log(p.gain), self.scaling.resistance, "Ω/sq")
        return self._widened(own, self.checked.sheet_resistance if self.checked else None)

    @property
    def mu0(self) -> Estimate:
        length = self.case.units.length
        return self._power(self.length, -2, 1.0, f"1/{length}²" if length else "")

    @property
    def transfer_length(self) -> Estimate:
        return self._power(self.length, 1, self.case.conductance_ratio**0.5, self.case.units.length)

    def length(self, parameters: Parameters, contact: int | None = None) -> float:
        """1 / √μ0 of one of the parameters' `shapes`, or the common one."""
        scatter = parameters.values(Name.SCATTER, len(parameters.shapes))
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
        own = self._power(root, 2, ohms * area, unit)
        return self._widened(
            own, self.checked.contact_resistivity(contact) if self.checked else None
        )

    @property
    def as_stated(self) -> tuple[str, ...]:
        plain = replace(self, checked=None)
        both = {
            "sheet_resistance": plain.sheet_resistance,
            "contact_resistivity": plain.contact_resistivity(),
        }
        return tuple(name for name, estimate in both.items() if estimate and not estimate.interval)

    @property
    def systematic_errors(self) -> dict[str, Estimate]:
        """What else was fitted of the bench."""
        units, scaling, parameters, found = self.case.units, self.scaling, self.parameters, {}
        if Name.SHEET_RESISTANCE in parameters and not self._in_ohms:
            found["gain"] = self._exponential(lambda p: np.log(p.gain), 1.0, "")
        if Name.DRIFT in parameters:
            found["drift"] = self.linear(lambda p: np.expm1(p.values(Name.DRIFT)[0]), 100, "%")
        if Name.PAD_IMPEDANCE in parameters:
            found["pad_impedance"] = self._exponential(
                lambda p: p.values(Name.PAD_IMPEDANCE).mean() + np.log(p.gain),
                scaling.resistance * scaling.length,
                f"Ω·{units.length or 'length'}",
            )
        if Name.OFFSET in parameters:
            found["offset"] = self.entry(Name.OFFSET, 0, scaling.potential, units.potential)
        if (
            Name.VARIATION in parameters
        ):  # the block is of the conductance, which falls as R_s rises
            sides = np.ptp(self.case.sheet.bounds, axis=0) / scaling.length
            for k, axis in enumerate("xy"):
                found[f"rise_of_sheet_resistance_along_{axis}"] = self.entry(
                    Name.VARIATION, k, -100 * sides[k], "%"
                )
        if Name.TAPS in parameters:
            found["tap_displacement"] = self.linear(
                lambda p: np.sqrt(np.mean(p.values(Name.TAPS) ** 2)), scaling.length, units.length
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
            as_stated=self.as_stated,
        )

    def entry(self, name: Name, index: int, factor: float, unit: str) -> Estimate:
        """One value of a block, times `factor`."""
        return self.linear(lambda parameters: parameters.values(name)[index], factor, unit)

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
        return self.case.sheet_resistance is not None or self.case.fits_sheet_resistance

    @staticmethod
    def _widened(own: Estimate, checked: Estimate | None) -> Estimate:
        if own.interval:
            return own
        ends = [own.value, *checked.interval] if checked and checked.interval else [own.value]
        return replace(own, interval=_interval(min(ends), max(ends)))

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
