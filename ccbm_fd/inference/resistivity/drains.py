"""What flows through each known contact."""

import numpy as np

from ccbm_fd.common.arrays import Floats
from ccbm_fd.data.findings import Estimate
from ccbm_fd.data.resistivity_findings import DrainedContact
from ccbm_fd.geometry import polygons
from ccbm_fd.inference import terms
from ccbm_fd.inference.candidate import Candidate
from ccbm_fd.inference.estimates import Estimates, quantile
from ccbm_fd.inference.parameters import Parameters
from ccbm_fd.inference.resistivity.fit import Extraction

DIFFERENCE_STEP = 1e-4
"""In units of the parameters' scales; one-sided differences then have four digits."""
NO_CURRENT = 1e-7
"""A smaller share of the current is rounding, and gives the contact no resistance."""


def drained_contacts(extraction: Extraction, estimates: Estimates) -> tuple[DrainedContact, ...]:
    """Floating contacts take no current, and so have no shares."""
    case, scaling, fit = estimates.case, estimates.scaling, extraction.fit
    values, widths = _with_margins(extraction, estimates.all_margins(fit))
    driven = np.array([pattern.driven for pattern in fit.problem.observation.patterns])
    ohms = scaling.resistance if estimates.sheet_resistance else None
    amperes = ohms and scaling.potential * case.units.volts / ohms

    def by_pattern(
        row: int, contact: int, factor: Floats | float | None, unit: str
    ) -> tuple[Estimate, ...]:
        if factor is None or case.floating:
            return ()
        pairs = np.array([factor * values[row, contact], np.abs(factor) * widths[row, contact]])
        return tuple(Estimate(v, (v - margin, v + margin), unit) for v, margin in pairs.T.tolist())

    outlines = map(scaling.to_physical, fit.parameters.polygons[: len(case.outlines)])
    return tuple(
        DrainedContact(
            outline,
            polygons.centroid(outline),
            polygons.signed_area(outline),
            by_pattern(0, k, 1 / driven, ""),
            by_pattern(0, k, amperes, "A"),
            by_pattern(1, k, ohms, "Ω"),
            estimates.contact_resistivity(k),
        )
        for k, outline in enumerate(outlines)
    )


def _with_margins(extraction: Extraction, margins: Floats) -> tuple[Floats, Floats]:
    """`_drains` and their half-widths. The coarse mesh's slopes are enough for an interval."""
    fit, coarse = extraction.fit, extraction.coarse
    values, rough = _drains(fit, fit.parameters), _drains(coarse, fit.parameters)
    own = np.linalg.norm(_slopes(coarse, rough) @ margins, axis=-1)
    return values, np.hypot(own, quantile(fit) * (values - rough))


def _slopes(fit: Candidate, drains: Floats) -> Floats:
    """Of the fit's `_drains`, along each free parameter."""
    parameters = fit.parameters
    steps, rows = DIFFERENCE_STEP * parameters.scales, np.arange(len(parameters.vector))
    slopes, by_differences = np.zeros((*drains.shape, len(rows))), np.ones(len(rows), bool)
    for term in parameters.free:
        by_differences[parameters.rows_of(term)] = term.in_sheet and term is not terms.SCATTER
    if terms.SCATTER in parameters.free:  # a difference would take a factorisation for each contact
        currents, resistances = drains[..., None]
        along_mu = fit.solved().model.drain_slopes(fit.problem.observation.drives)
        of_current, of_power = -along_mu[..., : parameters.contact_count]
        with np.errstate(divide="ignore", invalid="ignore"):
            of_resistance = parameters.gain * of_power / currents - 2 * resistances * of_current
            slopes[..., parameters.rows_of(terms.SCATTER)] = of_current, of_resistance / currents
    for k in rows[by_differences]:
        moved = parameters.moved_to(parameters.vector + steps * (rows == k))
        slopes[..., k] = (_drains(fit, moved) - drains) / steps[k]
    return slopes


def _drains(near: Candidate, parameters: Parameters) -> Floats:
    """Shape (2, contact, pattern): the currents, and the power lost over their squares."""
    problem = near.problem
    model = problem.solve(parameters, near.plan)[0].model
    currents, powers = model.drains(problem.observation.drives)
    driven = np.abs([pattern.driven for pattern in problem.observation.patterns])
    squares = np.where(np.abs(currents) > NO_CURRENT * driven, currents**2, np.nan)
    return np.array([currents, parameters.gain * powers / squares])
