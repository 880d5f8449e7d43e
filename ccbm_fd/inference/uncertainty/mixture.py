"""The posterior of each contact: a mixture, over outline models, of corrected Gaussians."""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy.special import softmax

from ccbm_fd.common.arrays import Floats
from ccbm_fd.common.ranks import dealt
from ccbm_fd.geometry.outline import PLACEMENT, Outline
from ccbm_fd.inference.candidate import Candidate
from ccbm_fd.inference.search.refine import Refined

NEGLIGIBLE = 0.002
"""A model less probable than this cannot move a 95% interval."""
DRAWN_NODES = 48
CURVATURE_SOLVES = 3
"""The forward solves that measure how a fit departs from its linearisation; three times as many
if an outline is free-form."""
CURVATURE_REACH = 0.5
"""How far out they go, in standard deviations. The departure is quadratic, and is scaled up."""
FEWEST_FREEDOM = 3
"""Student's t has no variance below this."""


@dataclass(frozen=True, eq=False)
class Variant:
    """One contact under one model. Its parameters are `outline`'s + `factor` z + a correction."""

    outline: Outline
    factor: Floats
    corrections: Floats
    freedom: float

    def departures(self, count: int, random: np.random.Generator) -> Floats:
        normal = random.standard_normal((count, self.factor.shape[1]))
        freedom = max(self.freedom, FEWEST_FREEDOM)
        student = normal / np.sqrt(random.chisquare(freedom, (count, 1)) / freedom)
        return student @ self.factor.T + random.choice(self.corrections, count)


@dataclass(frozen=True, eq=False)
class Mixture:
    variants: tuple[Variant, ...]
    probabilities: Floats
    drift: Floats
    """Columns of standard deviations of (x, y, log radius) that no variant has: the error of the
    mesh and of the instrument's gain, and the doubt about the other contacts' models."""

    @property
    def weights(self) -> Floats:
        """For intervals, as the models may disagree by far more than their own errors.

        The probabilities rest on priors and on Laplace's approximation, and may be wrong
        severalfold. Their square roots keep a plausible model within the intervals.
        """
        return np.sqrt(self.probabilities) / np.sqrt(self.probabilities).sum()

    def placements(self, count: int, random: np.random.Generator) -> Floats:
        """Draws of the centroid and of the log of the equal-area radius."""
        counts = random.multinomial(count, self.weights)
        draws = [
            variant.outline.placement + variant.departures(n, random)[:, :PLACEMENT]
            for variant, n in zip(self.variants, counts, strict=True)
        ]
        return np.vstack(draws) + self._drifts(count, random)

    def shapes(
        self, weights: Floats, count: int, random: np.random.Generator
    ) -> list[shapely.Polygon]:
        """Draws of the whole outline, in random order."""
        draws = []
        for variant, n in zip(self.variants, random.multinomial(count, weights), strict=True):
            changes, outline = variant.departures(n, random), variant.outline
            changes[:, :PLACEMENT] += self._drifts(n, random)
            draws.append(
                outline.varied_nodes(changes, outline.model.knots(outline.form, DRAWN_NODES))
            )
        return list(shapely.polygons(random.permutation(np.concatenate(draws))))

    def _drifts(self, count: int, random: np.random.Generator) -> Floats:
        return random.standard_normal((count, self.drift.shape[1])) @ self.drift.T


def mixtures(refined: Refined) -> list[Mixture]:
    """One for each contact of the best fit."""
    best = refined.hypothesis.best
    contacts = range(len(best.outlines))
    biases = best.biases(np.column_stack([refined.error, refined.marginalised.columns]))
    drifts = [[biases[best.parameters.rows_of(k)][:PLACEMENT]] for k in contacts]
    likely = [_likely(refined, contact) for contact in contacts]
    chosen = [refined.hypothesis.variants[k][best.outlines[k].model] for k in contacts]
    fits = [best, *(fit for k in contacts for fit in likely[k] if fit is not chosen[k])]
    solved = dealt(best.problem.sheet.spare_ranks, _curvature_corrections, fits)
    corrections, parts = dict(zip(fits, solved, strict=True)), []
    for contact in contacts:
        variants = [_variant(each, contact, corrections[best]) for each in refined.profile.fits]
        own, before = likely[contact], chosen[contact].outlines
        probabilities = [*(own.pop(chosen[contact]) * softmax(refined.profile.log_odds))]
        # The others may have changed model since these fits, and moved this contact a little.
        since = best.outlines[contact].placement - before[contact].placement
        for fit, probability in own.items():
            variants.append(_variant(fit, contact, corrections[fit], since))
            probabilities.append(probability)
            for other in set(contacts) - {contact}:
                shift = fit.outlines[other].placement - before[other].placement
                drifts[other].append(np.sqrt(probability) * shift[:, None])
        parts.append((tuple(variants), np.array(probabilities) / sum(probabilities)))
    return [Mixture(*part, np.hstack(drift)) for part, drift in zip(parts, drifts, strict=True)]


def _likely(refined: Refined, contact: int) -> dict[Candidate, float]:
    """The fits with each model of this outline that matter, and their probabilities."""
    fits = refined.hypothesis.variants[contact]
    chosen = fits[refined.hypothesis.best.outlines[contact].model]
    chances = zip(fits.values(), softmax([fit.log_evidence for fit in fits.values()]), strict=True)
    return {fit: chance for fit, chance in chances if chance > NEGLIGIBLE or fit is chosen}


def _variant(
    fit: Candidate, contact: int, corrections: Floats, shift: Floats | float = 0.0
) -> Variant:
    rows, outline = fit.parameters.rows_of(contact), fit.outlines[contact]
    parameters = outline.parameters.copy()
    parameters[:PLACEMENT] += shift
    return Variant(
        outline.moved_to(parameters),
        fit.posterior.spread_factor[rows],
        corrections[:, rows],
        fit.posterior.freedom,
    )


def _curvature_corrections(fit: Candidate) -> Floats:
    """What it takes to make draws from the Gaussian fit the data as well as it says they do.

    A wave on an outline that the probes cannot see still lowers the contact's resistance, whichever
    its sign. So a wavy contact must be smaller, and a linear model does not know.
    """
    point = fit.posterior

    def correction(normal: Floats) -> Floats | None:
        step = CURVATURE_REACH * point.spread_factor @ normal
        if (residuals := fit.residuals_at(point.parameters + step)) is None:
            return None
        departure = (residuals - point.residuals - point.jacobian @ step) / CURVATURE_REACH**2
        return point.shifts(departure[:, None])[:, 0]

    solves = CURVATURE_SOLVES * (3 if any(o.model.is_free_form for o in fit.outlines) else 1)
    normals = np.random.default_rng(0).standard_normal((solves, len(point.parameters)))
    corrections = [c for c in map(correction, normals) if c is not None]
    return np.array(corrections or [np.zeros_like(point.parameters)])
