"""The sampler and the finite element fits check each other's count."""

from collections.abc import Callable
from dataclasses import replace

from ccbm_fd.common.arrays import Floats
from ccbm_fd.geometry.outline import Outline, OutlineModel, outline_like
from ccbm_fd.geometry.polygons import overlap
from ccbm_fd.inference.candidate import Candidate
from ccbm_fd.inference.fitter import Fitter
from ccbm_fd.inference.sampling.posterior import LayoutPosterior
from ccbm_fd.inference.search.refine import Refined
from ccbm_fd.inference.search.selection import HOPELESS

OVERRULE = 1.5
"""The odds at which the sampler's count replaces the search's."""
MATTERS = 0.03
"""The probability from which a rival count is worth a fit, where a fit can see more."""
MOST_FITS = 2
OTHER_MODES = 3.0
"""The log of the factor by which all layouts of a count may outweigh the best that was fitted."""
SAME_CONTACT = 0.6
"""An overlap (IoU)."""


def reviewed(
    fitter: Fitter,
    refined: Refined,
    model: OutlineModel,
    search_again: Callable[[Candidate], Refined] | None,
) -> tuple[Refined, LayoutPosterior]:
    """The search's result, or one with a likelier count; and the posterior.

    Rivals are fitted with outlines of `model`. `search_again` improves a fit and keeps its count;
    without it the count is the user's, and stays.
    """
    best = refined.hypothesis.best
    posterior, fitter.problem = LayoutPosterior.of(best), best.problem
    found = posterior.found
    if posterior.surrogate.limits_precision and best.explains and found in posterior.count_log_odds:
        odds = dict(refined.count_log_odds)
        for count in _rivals(posterior):
            if fit := _fit(fitter, best, posterior, count, model, best.log_evidence - HOPELESS):
                gain = fit.log_evidence - best.log_evidence
                odds[count] = max(gain, odds.get(count, gain))
                if search_again and gain > OTHER_MODES:
                    return reviewed(fitter, search_again(fit), model, None)
        # A count beyond one that cannot fit the data, or that has a contact to spare, is no better.
        caps = {
            count: odds[min(odds, key=lambda tried: (abs(tried - count), tried == found))]
            for count in posterior.count_log_odds
            if count != found
        }
        posterior = posterior.capped({count: cap + OTHER_MODES for count, cap in caps.items()})
        return refined, posterior

    chances = posterior.count_probabilities
    likeliest = max(chances, key=chances.__getitem__)
    overruled = chances[likeliest] > OVERRULE * chances.get(found, 0.0)
    if search_again and overruled and (fit := _fit(fitter, best, posterior, likeliest, model)):
        other = search_again(fit)
        if other.hypothesis.best.explains or not best.explains or found not in chances:
            return replace(other, by_count={}), posterior
    return refined, posterior


def _rivals(posterior: LayoutPosterior) -> list[int]:
    chances = posterior.count_probabilities
    rivals = [n for n, chance in chances.items() if n != posterior.found and chance > MATTERS]
    return sorted(rivals, key=lambda count: -chances[count])[:MOST_FITS]


def _fit(
    fitter: Fitter,
    best: Candidate,
    posterior: LayoutPosterior,
    count: int,
    model: OutlineModel,
    to_beat: float = -float("inf"),
) -> Candidate | None:
    """From the sampler's example of this count. Contacts that `best` has keep their outlines."""

    def start(polygon: Floats) -> Outline:
        same = (o for o in best.outlines if overlap(o.polygon, polygon) > SAME_CONTACT)
        return next(same, None) or outline_like(model, polygon)

    if not (groups := posterior.with_count(count)):
        return None
    outlines = tuple(map(start, groups[0].example()[1]))
    return fitter.fit(best.parameters.with_outlines(outlines), best, to_beat)
