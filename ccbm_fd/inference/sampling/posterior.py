"""The posterior over layouts of any count, for the bench and the noise that a fit has found."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import log_softmax, softmax

from ccbm_fd.common.arrays import Floats, Mask
from ccbm_fd.inference.candidate import Candidate
from ccbm_fd.inference.priors import FAULTY_ODDS
from ccbm_fd.inference.sampling.families import Anchors
from ccbm_fd.inference.sampling.layouts import Layouts
from ccbm_fd.inference.sampling.stratified import EXTRA, FARTHEST, StratifiedSMC, Stratum
from ccbm_fd.inference.sampling.surrogate import Surrogate

DRAWS = 600
REACH = 0.9
"""Of an anchor, in its contact's radii. That holds nearly all of the likelihood's blur."""
SURROGATE_FAILURE_RATE = 0.05
"""The probability that the sampler's model fails the device, as it does for a long or a bent
contact. The counts then have the odds of the finite element fits."""
UNLIKELIEST = -700.0
"""Log odds at which a probability is still a number."""


@dataclass(frozen=True, eq=False)
class Draws:
    """From one stratum."""

    stratum: Stratum
    points: Floats

    @cached_property
    def layouts(self) -> Layouts:
        return self.stratum.family.layouts(self.points)

    def where(self, test: Callable[[Layouts], Mask]) -> "Draws":
        return Draws(self.stratum, self.points[test(self.layouts)])

    def example(self) -> tuple[str, Floats]:
        """The description and the outlines of the likeliest of the commonest kind."""
        stratum, points = self.stratum, self.points
        kinds = np.array([stratum.family.description(point) for point in points])
        names, counts = np.unique(kinds, return_counts=True)
        merits = stratum.log_likelihood(self.layouts) + stratum.log_weight(self.layouts)
        merits -= (points**2).sum(axis=1) / 4  # halfway from the best fit to the most typical
        best = int(np.where(kinds == names[counts.argmax()], merits, -np.inf).argmax())
        return str(kinds[best]), stratum.likelihood.outlines(self.layouts[best : best + 1])[0]


@dataclass(frozen=True, eq=False)
class LayoutPosterior:
    surrogate: Surrogate
    sampler: StratifiedSMC
    found: int
    """The count of the fit from which it was made."""
    fitted_odds: Mapping[int, float]
    """The log evidence of the best finite element fit with each count, up to a constant."""
    other_places: bool = True
    """Whether layouts of that count may have their contacts elsewhere."""

    @staticmethod
    def of(fit: Candidate, fitted_odds: Mapping[int, float]) -> "LayoutPosterior":
        """Its sampler has yet to be settled."""
        observation, found = fit.problem.observation, len(fit.parameters.contacts)
        fewest, most = observation.case.prior.count or (0, max(FARTHEST, found + EXTRA))
        counts = range(max(fewest, observation.circuit.needs_contacts), most + 1)
        surrogate, count_penalty = Surrogate.of(fit), FAULTY_ODDS * bool(fit.problem.noise.faults)
        sampler = StratifiedSMC(
            surrogate.likelihood, surrogate.device, anchors_of(fit), counts, count_penalty
        )
        return LayoutPosterior(surrogate, sampler, found, fitted_odds)

    @cached_property
    def count_log_odds(self) -> dict[int, float]:
        """Against the likeliest count."""
        masses = self.sampler.count_log_masses
        if max(masses.values()) == -np.inf:
            return dict.fromkeys(masses, 0.0)
        chances = log_softmax(list(masses.values()))
        fitted = np.array([self.fitted_odds.get(count, -np.inf) for count in masses])
        if np.isfinite(fitted).any():
            shares = np.log([1 - SURROGATE_FAILURE_RATE, SURROGATE_FAILURE_RATE])
            chances = np.logaddexp(shares[0] + chances, shares[1] + log_softmax(fitted))
        odds = np.maximum(chances - chances.max(), UNLIKELIEST)
        return dict(zip(masses, odds.tolist(), strict=True))

    @cached_property
    def count_probabilities(self) -> dict[int, float]:
        odds = self.count_log_odds
        return dict(zip(odds, softmax(list(odds.values())).tolist(), strict=True))

    @cached_property
    def draws(self) -> list[Draws]:
        """About `DRAWS` layouts, the largest group first."""
        random, sampler = np.random.default_rng(0), self.sampler
        totals, strata = sampler.count_probabilities, {}
        for stratum, share in zip(sampler.strata, sampler.shares, strict=True):
            count = stratum.family.count
            strata[stratum] = share and share / totals[count] * self.count_probabilities[count]
        if not self.other_places and (anchored := self.sampler.anchored):
            strata = {s: share for s, share in strata.items() if s.family.count != self.found}
            strata[anchored] = self.count_probabilities[self.found]
        groups = [
            Draws(stratum, stratum.draws(many, random))
            for stratum, share in strata.items()
            if stratum.has_draws and (many := round(DRAWS * share))
        ]
        return sorted(groups, key=lambda group: -len(group.points))

    def with_count(self, count: int) -> list[Draws]:
        return [group for group in self.draws if group.stratum.family.count == count]

    def elsewhere(self, count: int, anchors: Anchors) -> list[Draws]:
        """The layouts of this count that the anchors do not hold, the largest group first."""
        groups = (
            g.where(lambda layouts: ~anchors.hold(layouts.centres)) for g in self.with_count(count)
        )
        return sorted((g for g in groups if len(g.points)), key=lambda group: -len(group.points))


def size(groups: list[Draws]) -> int:
    return sum(len(group.points) for group in groups)


def anchors_of(fit: Candidate) -> Anchors:
    outlines = fit.parameters.contacts
    centres = np.reshape([outline.centre for outline in outlines], (-1, 2))
    apart = cdist(centres, centres) + np.diag(np.full(len(centres), np.inf))
    radii = np.array([outline.radius for outline in outlines])
    return Anchors(centres, np.minimum(REACH * radii, apart.min(axis=1, initial=np.inf) / 2))
