"""Each term of the model besides the outlines, with all that there is to say of it."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ccbm_fd.common.arrays import Floats
from ccbm_fd.common.prior import Prior
from ccbm_fd.data.findings import Estimate
from ccbm_fd.inference.term import Block, Intervals, Slopes, Term, Values
from ccbm_fd.observation.observation import Observation
from ccbm_fd.physics.sheet_model import VARIATION_TERMS, Coefficients


class LogLength(Term):
    """ln(1 / √μ0), at the nominal R_s; -inf for ideal contacts, which are taken at their word.

    A stated rho_c is seldom more than a guess, so it is never taken to be exact.
    """

    description = "contact resistivity"
    tolerance, spread, log_odds, sizes = "contact_resistivity", 0.6, 1.5, (1.0,)

    def sound_values(self, observation: Observation, stated: Values) -> Floats | None:
        return stated.values(self) if stated.length else None

    def block(self, sound: Floats, tolerance: float | None = None) -> Block:
        return super().block(sound, tolerance and tolerance / 2)  # it goes with the root of rho_c

    def columns(self, solution: Slopes) -> Floats:
        return -2 * solution.along_log_mu

    def held(self, block: Block) -> Block | None:
        return Block(block.prior.mean) if block.prior else block


class Length(Term):
    """1 / √μ0 itself, in place of its logarithm.

    Readings are nearly linear in it where μ0 is hard to see, so its Gaussian interval holds where
    that of the logarithm would not.
    """

    description = "contact resistivity"

    def columns(self, solution: Slopes) -> Floats:
        return -2 * solution.along_log_mu / solution.parameters.values(self)


class Scatter(Term):
    """ln of each contact's rho_c over the common one."""

    description = "scatter of the contacts"
    tolerance = "scatter"

    def sound_values(self, observation: Observation, stated: Values) -> Floats | None:
        return np.zeros(1) if stated.length else None

    def block(self, sound: Floats, tolerance: float | None = None) -> Block:
        return replace(super().block(sound, tolerance), scale=2.0)

    def odds(self, parameters: Values, free: Collection[Term]) -> float:
        """On a lone contact it would only stand in for a wrong rho_c."""
        return self.log_odds * (4 if parameters.contact_count < 2 else 1)

    def columns(self, solution: Slopes) -> Floats:
        return -solution.along_log_conductances(slice(solution.parameters.contact_count))

    def removal(self, block: Block) -> Floats:
        """The readings are linear in the conductance of a contact that is nearly open."""
        typical = np.median(block.values) if block.values.size else 0.0
        return -typical - np.expm1(block.values - typical)

    def prior_factor(self, prior: Prior) -> Floats:
        """What all contacts share is the error of rho_c itself."""
        return prior.factor - prior.factor.mean(axis=0) if prior.factor.size else prior.factor


class SheetResistance(Term):
    """ln of R_s over its nominal value, which is never exact."""

    description = "sheet resistance"
    tolerance, spread, sizes = "sheet_resistance", 0.15, (1.0, 0.2)

    def sound_values(self, observation: Observation, stated: Values) -> Floats | None:
        return np.zeros(1)

    def columns(self, solution: Slopes) -> Floats:
        return solution.along_log_gain - solution.modelled_reference[:, None]

    def report(self, estimates: Intervals) -> dict[str, Estimate]:
        if estimates.sheet_resistance:
            return {}
        return {"gain": estimates.exponential(lambda p: np.log(p.gain), 1.0, "")}


class Drift(Term):
    """ln of R_s over that during the reference. Water conducts 2% better for each kelvin."""

    description = "drift since the reference"
    spread = 0.05

    def columns(self, solution: Slopes) -> Floats:
        return solution.along_log_gain

    def report(self, estimates: Intervals) -> dict[str, Estimate]:
        return {"drift": estimates.linear(lambda p: np.expm1(p.values(self)[0]), 100, "%")}


class Variation(Term):
    """The amplitudes of the `variation_terms`. A reference would cancel them."""

    description = "variation of the sheet"
    tolerance, spread = "variation", 0.05

    def sound_values(self, observation: Observation, stated: Values) -> Floats | None:
        return np.zeros(VARIATION_TERMS) if observation.reference is None else None

    def applied(self, coefficients: Coefficients, values: Floats) -> Coefficients:
        return replace(coefficients, variation=values)

    def columns(self, solution: Slopes) -> Floats:
        return solution.parameters.gain * solution.derivatives.variation()

    def report(self, estimates: Intervals) -> dict[str, Estimate]:
        sides = np.ptp(estimates.case.sheet.bounds, axis=0) / estimates.scaling.length
        return {  # the conductance falls as R_s rises
            f"rise_of_sheet_resistance_along_{axis}": estimates.entry(self, k, -100 * sides[k], "%")
            for k, axis in enumerate("xy")
        }


class Offset(Term):
    """Of every voltage. A reference would cancel it."""

    description = "offset"
    tolerance, spread, in_sheet = "offset", 0.02, False

    def sound_values(self, observation: Observation, stated: Values) -> Floats | None:
        return np.zeros(1) if observation.reference is None else None

    def odds(self, parameters: Values, free: Collection[Term]) -> float:
        """All current passes through a lone contact, so an offset reads as its resistance.

        If its size and its rho_c are both fitted, only the data can dismiss the offset.
        """
        lone = parameters.contact_count == len(parameters.contacts) == 1
        return -1.0 if lone and LOG_LENGTH in free else self.log_odds

    def added(self, values: Floats, solution: Slopes) -> Floats | float:
        return values

    def columns(self, solution: Slopes) -> Floats:
        return np.ones((len(solution.readings), 1))

    def report(self, estimates: Intervals) -> dict[str, Estimate]:
        unit = estimates.case.units.potential
        return {"offset": estimates.entry(self, 0, estimates.scaling.potential, unit)}


class Taps(Term):
    """How far along the edge each of the circuit's `sensing_taps` has moved."""

    description = "displacement of the taps"
    tolerance, spread, in_sheet = "taps", 0.004, False
    most = 128
    """More taps are a sweep, whose errors of place act as noise."""

    def sound_values(self, observation: Observation, stated: Values) -> Floats | None:
        taps = len(observation.circuit.sensing_taps)
        shown = 0 < taps <= self.most and observation.circuit.sensed.nnz >= 2 * taps
        return np.zeros(taps) if shown and observation.reference is None else None

    def block(self, sound: Floats, tolerance: float | None = None) -> Block:
        scale = 10 * self.spread * np.sqrt(len(sound))
        return replace(super().block(sound, tolerance), scale=scale)

    def applied(self, coefficients: Coefficients, values: Floats) -> Coefficients:
        return replace(coefficients, tap_shifts=values)

    def columns(self, solution: Slopes) -> Floats:
        return solution.parameters.gain * solution.derivatives.tap_shifts()

    def report(self, estimates: Intervals) -> dict[str, Estimate]:
        length = estimates.scaling.length, estimates.case.units.length
        found = estimates.linear(lambda p: np.sqrt(np.mean(p.values(self) ** 2)), *length)
        return {"tap_displacement": found}


class PadImpedance(Term):
    """ln z of each pad. Where the term is absent the pads are ideal."""

    description = "impedance of the pads"
    typical = 0.02
    """The median z, in units of R_s times the pad's width."""
    spread, own_spread = 3.0, 0.5
    """From one device to another, and among the pads of one."""

    def sound_values(self, observation: Observation, stated: Values) -> Floats | None:
        sheet, pads = observation.circuit.sheet, observation.circuit.pads
        return np.log(self.typical * sheet.widths(pads)) if len(pads) else None

    def block(self, sound: Floats, tolerance: float | None = None) -> Block:
        ones = np.ones(len(sound))
        prior = Prior(sound, self.own_spread * ones, self.spread * ones[:, None])
        return Block(sound, prior, scale=3 * np.sqrt(len(sound)))

    def applied(self, coefficients: Coefficients, values: Floats) -> Coefficients:
        return replace(coefficients, pad_impedances=np.exp(values))

    def columns(self, solution: Slopes) -> Floats:
        return -solution.along_log_conductances(slice(-len(solution.parameters.values(self)), None))

    def removal(self, block: Block) -> Floats:
        """The readings are linear in z, which falls by all of itself."""
        return -np.ones(len(block.values))

    def report(self, estimates: Intervals) -> dict[str, Estimate]:
        scaling = estimates.scaling
        found = estimates.exponential(
            lambda p: p.values(self).mean() + np.log(p.gain),
            scaling.resistance * scaling.length,
            f"Ω·{estimates.case.units.length or 'length'}",
        )
        return {"pad_impedance": found}


class Alignment(Term):
    """The shift in x and y, and the rotation in radians, of the drawn outlines."""

    description = "misalignment"
    moves_outlines = True


class Bias(Term):
    """How far every edge lies outside the drawn one."""

    description = "bias of the edges"
    moves_outlines = True


class UnderContact(Term):
    """ln of R_sk over its nominal value. A silicide lowers it, and an etch may raise it."""

    description = "sheet resistance under the contacts"
    tolerance, spread = "sheet_resistance_under_contact", 0.7

    def sound_values(self, observation: Observation, stated: Values) -> Floats | None:
        return np.zeros(1) if stated.length else None

    def applied(self, coefficients: Coefficients, values: Floats) -> Coefficients:
        ratio = coefficients.conductance_ratio * float(np.exp(-values[0]))
        return replace(coefficients, conductance_ratio=ratio)

    def columns(self, solution: Slopes) -> Floats:
        return -solution.parameters.gain * solution.derivatives.log_conductance_under_contacts()

    def report(self, estimates: Intervals) -> dict[str, Estimate]:
        ratio = 1 / estimates.case.conductance_ratio
        relative = estimates.exponential(lambda p: p.values(self)[0], ratio, "")
        if in_ohms := estimates.under_contact:
            return {"sheet_resistance_under_contact": in_ohms}
        return {"share_of_sheet_resistance_under_contact": relative}


class PadWidth(Term):
    """How far both ends of every pad lie outside their stated places. It acts to first order."""

    description = "width of the pads"
    spread, sizes, in_sheet, starts_free = 0.001, (1.0, 0.0), False, False

    def sound_values(self, observation: Observation, stated: Values) -> Floats | None:
        shown = len(observation.circuit.pads) and observation.reference is None
        return np.zeros(1) if shown else None

    def block(self, sound: Floats, tolerance: float | None = None) -> Block:
        return replace(super().block(sound, tolerance), scale=10 * self.spread)

    def added(self, values: Floats, solution: Slopes) -> Floats | float:
        return self.columns(solution) @ values if values.any() else 0.0

    def columns(self, solution: Slopes) -> Floats:
        return solution.parameters.gain * solution.derivatives.pad_widths()

    def report(self, estimates: Intervals) -> dict[str, Estimate]:
        length, unit = estimates.scaling.length, estimates.case.units.length
        return {"excess_width_of_pads": estimates.entry(self, 0, 2 * length, unit)}


# In the order of the vector of parameters, which checkpoints hold: a new term goes last.
TERMS: tuple[Term, ...] = (
    LOG_LENGTH := LogLength(),
    LENGTH := Length(),
    SCATTER := Scatter(),
    SHEET_RESISTANCE := SheetResistance(),
    DRIFT := Drift(),
    VARIATION := Variation(),
    OFFSET := Offset(),
    TAPS := Taps(),
    PAD_IMPEDANCE := PadImpedance(),
    ALIGNMENT := Alignment(),
    BIAS := Bias(),
    UNDER_CONTACT := UnderContact(),
    PAD_WIDTH := PadWidth(),
)
