"""The errors that a fit leaves out, averaged over the sizes that the data still allow them.

An error that is not proven may yet be there, and a contact of another size can hide it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import TypeAlias

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import brentq
from scipy.special import ndtr, softmax

from ccbm_fd.common.arrays import Floats
from ccbm_fd.common.normal import Z95
from ccbm_fd.common.prior import posterior_factor
from ccbm_fd.geometry.outline import OutlineModel
from ccbm_fd.inference.candidate import Candidate
from ccbm_fd.inference.nuisance import widened
from ccbm_fd.inference.parameters import Parameters
from ccbm_fd.inference.posterior import Posterior
from ccbm_fd.inference.profile import Profile
from ccbm_fd.inference.term import Term
from ccbm_fd.inference.unknowns import Nuisances

DRAWS = 4000
FAINT = 0.02
"""A shift of so many standard deviations widens no interval."""

Variants: TypeAlias = Mapping[int, Mapping[OutlineModel, Candidate]]
"""For each contact, fits that differ only in the model of its outline."""


@dataclass(frozen=True, eq=False)
class MarginalisedNuisances:
    """Draws of the dismissed errors from their posterior, and what they do to a fit."""

    parameters: Parameters
    """Those of the fit, with the errors free as well."""
    departures: Floats
    """A row for each draw of the errors: how the best `parameters` change with it."""
    columns: Floats
    """Gaussian errors of the readings that give the fit the same 95% limits as the draws do, along
    each of the principal directions in which they move it."""


def marginalised_nuisances(fit: Candidate, nuisances: Nuisances) -> MarginalisedNuisances:
    """Those of the `nuisances` that `fit` holds fixed, on one linearisation with them all free."""
    wide = widened(fit, nuisances)
    point, parameters = fit.posterior, wide.parameters
    names = [name for name in parameters.free if name not in fit.parameters.free]
    held = np.zeros(len(parameters.vector), bool)
    for name in names:
        held[parameters.rows_of(name)] = True
    if not held.any():
        return MarginalisedNuisances(
            parameters, np.zeros((DRAWS, len(held))), np.empty((len(fit.fitted), 0))
        )

    factor = block_diag(*(_prior_factor(parameters, name) for name in names))
    effects = wide.jacobian[:, held] @ factor
    responses = fit.problem.noise.whiten_responses(effects[fit.problem.observation.span.rows])
    draws = _draws(point, responses, {name: len(parameters.values(name)) for name in names})
    departures = np.empty((len(draws), len(held)))
    departures[:, held], departures[:, ~held] = draws @ factor.T, draws @ point.shifts(responses).T
    in_deviations = np.linalg.solve(point.spread_factor, departures[:, ~held].T).astype(float)
    amplitudes = draws.T @ _like_a_gaussian(in_deviations.T)
    return MarginalisedNuisances(parameters, departures, effects @ amplitudes)


def with_other_models(
    marginalised: MarginalisedNuisances, variants: Variants, profile: Profile
) -> MarginalisedNuisances:
    """With the choice of each outline's model drawn as well, and that of a fit of the `profile`.

    A contact of another shape has another area, and so another rho_c. The fits are weighted by
    the roots of their probabilities, as they are for the area.
    """
    departures, random = marginalised.departures.copy(), np.random.default_rng(1)
    best = profile.fits[0]
    choices = [
        (fits[best.outlines[k].model], [*fits.values()], [f.log_evidence for f in fits.values()])
        for k, fits in variants.items()
    ]
    for chosen, fits, log_odds in [*choices, (best, profile.fits, profile.log_odds)]:
        picks = random.choice(len(fits), DRAWS, p=softmax(np.divide(log_odds, 2)))
        for k, other in enumerate(fits):
            if other is chosen:
                continue
            parameters, spread = other.parameters, other.posterior.spread_factor
            draws = random.standard_normal((DRAWS, len(spread)))[picks == k] @ spread.T
            for name in parameters.blocks.keys() & marginalised.parameters.free:
                shift = parameters.values(name) - chosen.parameters.values(name)
                own = draws[:, parameters.rows_of(name)] if name in parameters.free else 0.0
                departures[picks == k, marginalised.parameters.rows_of(name)] += shift + own
    return replace(marginalised, departures=departures)


def reach(margin: float, departures: Floats) -> float:
    """The upper 95% limit of a Gaussian of this `margin` plus one of `departures`.

    It is never below `margin`: departures to one side only do not show the fit itself to be wrong.
    """
    if not departures.any():
        return margin
    deviation = max(margin / Z95, FAINT * float(departures.std()), FAINT * abs(departures.mean()))

    def excess(limit: float) -> float:
        return float(ndtr((limit - departures) / deviation).mean()) - 0.975

    most = np.abs(departures).max() + 2 * deviation
    return float(brentq(excess, margin, most, xtol=1e-12 * most)) if excess(margin) < 0 else margin


def half_width(margin: float, departures: Floats) -> float:
    """Of the 95% interval that is centred on zero."""
    return reach(margin, np.append(departures, -departures))


def _prior_factor(parameters: Parameters, name: Term) -> Floats:
    prior = parameters.free[name].prior
    assert prior is not None
    return name.prior_factor(prior)


def _draws(point: Posterior, responses: Floats, counts: dict[Term, int]) -> Floats:
    """Of the amplitudes of the `responses`, from the mixture over every choice of their `sizes`.

    `counts` says how many of them belong to each error.
    """
    shifts = point.shifts(responses)
    left = (responses + point.jacobian @ shifts) / point.inflations[:, None]
    left = np.vstack([left, point.prior.whitener @ shifts])
    misfit = np.append(point.residuals / point.inflations, point.prior.residuals(point.parameters))
    information, pull = left.T @ left, -left.T @ misfit

    def given(sizes: tuple[float, ...]) -> tuple[Floats, Floats, float]:
        """F and m, such that the amplitudes are F (m + standard normal); and the log evidence."""
        scales = np.repeat(sizes, list(counts.values()))
        factor = posterior_factor(information * np.outer(scales, scales))
        mean = factor.T @ (scales * pull)
        return scales[:, None] * factor, mean, mean @ mean / 2 + np.log(factor.diagonal()).sum()

    choices = list(product(*(term.sizes for term in counts)))
    chances = softmax([given(sizes)[2] for sizes in choices])
    ends = np.round(DRAWS * np.cumsum(chances)).astype(int)
    normal = np.random.default_rng(0).standard_normal((DRAWS, len(pull)))
    draws = []
    for sizes, part in zip(choices, np.split(normal, ends[:-1]), strict=True):
        if len(part):
            factor, mean, _ = given(sizes)
            draws.append((mean + part) @ factor.T)
    return np.vstack(draws)


def _like_a_gaussian(shifts: Floats) -> Floats:
    """Weights of the draws, a column for each principal direction of their `shifts`.

    Those are in the fit's standard deviations, so a standard normal error adds to each.
    """
    patterns, strengths, _ = np.linalg.svd(shifts, full_matrices=False)
    clear = strengths > FAINT * np.sqrt(len(shifts))
    patterns, strengths = patterns[:, clear], strengths[clear]
    limits = np.array([half_width(Z95, along) for along in (patterns * strengths).T])
    return patterns * np.sqrt(np.maximum((limits / Z95) ** 2 - 1, 0)) / strengths
