"""The posterior over layouts of any count, for the bench and the noise that a fit has found."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import softmax

from ccbm_fd.common.arrays import Floats, Mask
from ccbm_fd.geometry.outline import Outlines
from ccbm_fd.inference.candidate import Candidate
from ccbm_fd.inference.priors import FAULTY_ODDS
from ccbm_fd.inference.sampling.census import EXTRA, FARTHEST, Census, Stratum
from ccbm_fd.inference.sampling.families import Anchors
from ccbm_fd.inference.sampling.layouts import Layouts
from ccbm_fd.inference.sampling.surrogate import Surrogate

DRAWS = 600
REACH = 0.9
"""Of an anchor, in its contact's radii. That holds nearly all of the likelihood's blur."""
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
    census: Census
    found: int
    """The count of the fit from which it was made."""
    other_places: bool = True
    """Whether layouts of that count may have their contacts elsewhere."""

    @staticmethod
    def of(fit: Candidate) -> "LayoutPosterior":
        """Its census has yet to be settled."""
        observation, found = fit.problem.observation, len(fit.outlines)
        fewest, most = observation.case.prior.count or (0, max(FARTHEST, found + EXTRA))
        counts = range(max(fewest, observation.circuit.needs_contacts), most + 1)
        surrogate, toll = Surrogate.of(fit), FAULTY_ODDS * bool(fit.problem.noise.faults)
        anchors, comm = anchors_of(fit.outlines), fit.problem.sheet.comm
        census = Census(surrogate.likelihood, surrogate.device, anchors, counts, toll, comm=comm)
        return LayoutPosterior(surrogate, census, found)

    @cached_property
    def count_log_odds(self) -> dict[int, float]:
        """Against the likeliest count."""
        masses = self.census.count_log_masses
        top = max(masses.values())
        return {
            n: max(mass - top, UNLIKELIEST) if top > -np.inf else 0.0 for n, mass in masses.items()
        }

    @cached_property
    def count_probabilities(self) -> dict[int, float]:
        odds = self.count_log_odds
        return dict(zip(odds, softmax(list(odds.values())).tolist(), strict=True))

    @cached_property
    def draws(self) -> list[Draws]:
        """About `DRAWS` layouts, the largest group first."""
        random, shares = np.random.default_rng(0), self.census.shares
        strata = dict(zip(self.census.strata, shares, strict=True))
        if not self.other_places and (anchored := self.census.anchored):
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


def anchors_of(outlines: Outlines) -> Anchors:
    centres = np.reshape([outline.centre for outline in outlines], (-1, 2))
    apart = cdist(centres, centres) + np.diag(np.full(len(centres), np.inf))
    radii = np.array([outline.radius for outline in outlines])
    return Anchors(centres, np.minimum(REACH * radii, apart.min(axis=1, initial=np.inf) / 2))
