"""How far a device's rho_c and areas would move if what the model takes for granted were not so."""

from collections.abc import Iterator

import numpy as np

from ccbm_fd.data.budget import NOTICEABLE, OHMS_PER_SQUARE, VERTICAL, Assumption
from ccbm_fd.geometry import polygons
from ccbm_fd.inference import terms
from ccbm_fd.inference.candidate import Candidate, linearised
from ccbm_fd.inference.estimates import Estimates
from ccbm_fd.inference.term import Term

RESISTIVITY, AREA = "contact_resistivity", "area"
ASSUMED = "It assumes ideal metal and a thin layer{}; the budget says what that risks."
TRIAL_STEP = 1e-3


def budget(fit: Candidate, estimates: Estimates) -> tuple[Assumption, ...]:
    """Empty where there is no contact, or only ideal ones."""
    parameters = fit.parameters
    if not (parameters.contact_count and parameters.length):
        return ()
    return (*_of_held_terms(fit, estimates), *_thresholds(fit, estimates))


def assumptions(fit: Candidate, estimates: Estimates) -> tuple[str, ...]:
    """The budget in one sentence."""
    if not (fit.parameters.contact_count and fit.parameters.length):
        return ()
    known = _taken_as_exact(terms.UNDER_CONTACT, estimates)
    return (ASSUMED.format(", and keeps R_sk as it was given" * known),)


def _taken_as_exact(term: Term, estimates: Estimates) -> bool:
    """Not if the intervals allow for it, though it was dismissed."""
    return term not in (estimates.marginalised or estimates).parameters.free


def _of_held_terms(fit: Candidate, estimates: Estimates) -> Iterator[Assumption]:
    parameters, half = fit.parameters, float(np.log(0.5))
    if _taken_as_exact(terms.UNDER_CONTACT, estimates):
        stated, under = estimates.case.conductance_ratio != 1, estimates.under_contact
        assumed = "R_sk is as stated" if stated else "R_sk equals R_s"
        other = (
            (under.value / 2, under.unit)
            if under
            else (0.5 / estimates.case.conductance_ratio, "R_s")
        )
        yield Assumption(
            assumed, "R_sk of", *other, _factors(fit, estimates, terms.UNDER_CONTACT, half)
        )
    if not parameters.drawn and all(
        _taken_as_exact(t, estimates) for t in (terms.LOG_LENGTH, terms.LENGTH)
    ):
        factors = _factors(fit, estimates, terms.LOG_LENGTH, half / 2)
        yield Assumption("ρ_c is as stated", "ρ_c times", 0.5, "", {AREA: factors[AREA]})


def _factors(fit: Candidate, estimates: Estimates, term: Term, change: float) -> dict[str, float]:
    """In rho_c and in the contacts' area, to first order in their logarithms."""
    parameters = fit.parameters
    wide = parameters.with_blocks({term: term.block(parameters.values(term))})
    column = linearised(fit.problem, wide, fit.plan).jacobian[:, wide.rows_of(term)]
    shift = fit.posterior.shifts(fit.problem.noise.whiten(change * column))[:, 0]
    step = TRIAL_STEP / max(np.abs(shift / parameters.scales).max(initial=0.0), 1.0)
    before, after = (
        {
            RESISTIVITY: estimates.length(p) ** 2 * p.gain,
            AREA: sum(outline.radius**2 for outline in p.contacts),
        }
        for p in (parameters, parameters.moved_to(parameters.vector + step * shift))
    )
    fitted = {
        RESISTIVITY: parameters.free.keys() & {terms.LOG_LENGTH, terms.LENGTH},
        AREA: parameters.contacts and not parameters.drawn,
    }
    return {
        name: float(np.exp(np.clip(np.log(after[name] / before[name]) / step, -10, 10)))
        for name in before
        if fitted[name]
    }


def _thresholds(fit: Candidate, estimates: Estimates) -> Iterator[Assumption]:
    """The sizes from which the layer's thickness and the metal pass for a tenth of rho_c."""
    scaling, parameters = estimates.scaling, fit.parameters
    length, share = fit.problem.transfer_length(parameters), 1 - NOTICEABLE
    factors = {RESISTIVITY: NOTICEABLE}
    if estimates.sheet_resistance:
        # Metal that gathers an even current over a disc of area A adds R_m A / 8π to rho_c.
        area = max(map(polygons.signed_area, parameters.polygons[: parameters.contact_count]))
        ohms = estimates.sheet_resistance.value * share * 8 * np.pi * parameters.length**2 / area
        yield Assumption("the metal has no resistance", "metal of", ohms, OHMS_PER_SQUARE, factors)
    thickness = float(scaling.length * length * np.sqrt(share / VERTICAL))
    unit = estimates.case.units.length
    yield Assumption("the layer is thin", "a thickness of", thickness, unit, factors)
