"""The sampler and the finite element fits check each other's count."""

from collections.abc import Callable
from dataclasses import replace

from ccbm_fd.common.arrays import Floats
from ccbm_fd.geometry.outline import Outline, OutlineModel, outline_like
from ccbm_fd.geometry.polygons import overlap
from ccbm_fd.inference.candidate import Candidate
from ccbm_fd.inference.fitter import Fitter
from ccbm_fd.inference.sampling.posterior import DRAWS, Draws, LayoutPosterior, anchors_of, size
from ccbm_fd.inference.search.refine import Refined
from ccbm_fd.inference.search.selection import HOPELESS

OVERRULE = 1.5
"""The odds at which the sampler's count replaces the search's."""
MATTERS = 0.03
"""The probability from which a rival is worth a fit, where a fit can see more."""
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
    posterior, fitter.problem = LayoutPosterior.of(best, refined.count_log_odds), best.problem
    found = posterior.found
    if posterior.surrogate.limits_precision and found in posterior.census.count_probabilities:
        fits = []
        for rival in _rivals(posterior):
            allowance = HOPELESS + posterior.census.pattern_log_odds(rival.layouts.count)
            if fit := _fit(fitter, best, rival, model, best.log_evidence - allowance):
                if search_again and fit.log_evidence > best.log_evidence + OTHER_MODES:
                    return reviewed(fitter, search_again(fit), model, None)
                fits.append(fit)
        posterior = _held_to(posterior, refined, fits)
        if not best.explains:  # then the sampler's model does so still less
            return refined, posterior
    else:
        posterior.census.settle()

    chances = posterior.count_probabilities
    likeliest = max(chances, key=chances.__getitem__)
    overruled = chances[likeliest] > OVERRULE * chances.get(found, 0.0)
    groups = posterior.with_count(likeliest) if overruled else []
    if search_again and groups and (fit := _fit(fitter, best, groups[0], model)):
        other = search_again(fit)
        if other.hypothesis.best.explains or not best.explains or found not in chances:
            return replace(other, by_count={}), posterior
    return refined, posterior


def _rivals(posterior: LayoutPosterior) -> list[Draws]:
    """The largest group of each of the likeliest other layouts."""
    found, anchors = posterior.found, posterior.census.anchors
    kinds = [posterior.with_count(n) for n in posterior.count_probabilities if n != found]
    rivals = [
        *sorted(kinds, key=size, reverse=True)[:MOST_FITS],
        posterior.elsewhere(found, anchors),
    ]
    return [groups[0] for groups in rivals if size(groups) > MATTERS * DRAWS]


def _held_to(
    posterior: LayoutPosterior, refined: Refined, fits: list[Candidate]
) -> LayoutPosterior:
    """Settled, within the odds of the search's fits and of these. Their prior knows no patterns.

    A count beyond one that cannot fit the data, or that has a contact to spare, is no better. But
    if no fit explains the data, any number of contacts may be missing.
    """
    census, best = posterior.census, refined.hypothesis.best
    odds, other_places = dict(refined.count_log_odds), False
    for fit in fits:
        count, gain = len(fit.outlines), fit.log_evidence - best.log_evidence
        if count != posterior.found:
            odds[count] = max(gain, odds.get(count, gain))
        elif gain > -OTHER_MODES:
            other_places = not census.anchors.hold(anchors_of(fit.outlines).centres[None])[0]
    counts, explained = census.count_probabilities.keys(), any(f.explains for f in (best, *fits))
    leader = max(odds.keys() & counts, key=odds.__getitem__)

    def cap(count: int) -> float:
        nearest = min(odds, key=lambda tried: (abs(tried - count), tried == leader))
        return odds[nearest] - odds[leader] + OTHER_MODES + census.pattern_log_odds(count)

    census.settle({n: cap(n) for n in counts if n < leader or (explained and n > leader)}, leader)
    return replace(posterior, fitted_odds=odds, other_places=other_places)


def _fit(
    fitter: Fitter,
    best: Candidate,
    rival: Draws,
    model: OutlineModel,
    to_beat: float = -float("inf"),
) -> Candidate | None:
    """From the sampler's example. Contacts that `best` has keep their outlines."""

    def start(polygon: Floats) -> Outline:
        same = (o for o in best.outlines if overlap(o.polygon, polygon) > SAME_CONTACT)
        return next(same, None) or outline_like(model, polygon)

    outlines = tuple(map(start, rival.example()[1]))
    return fitter.fit(best.parameters.with_outlines(outlines), best, to_beat)
