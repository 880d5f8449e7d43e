"""The sampler and the finite element fits check each other's count."""

from collections.abc import Callable
from dataclasses import replace

from ccbm_fd.common.arrays import Floats
from ccbm_fd.geometry.kinds import CONTACT
from ccbm_fd.geometry.outline import Outline, outline_like
from ccbm_fd.geometry.polygons import overlap
from ccbm_fd.inference.candidate import Candidate
from ccbm_fd.inference.fitter import Fitter
from ccbm_fd.inference.parameters import Parameters
from ccbm_fd.inference.sampling.posterior import DRAWS, Draws, LayoutPosterior, anchors_of, size
from ccbm_fd.inference.search.refine import Refined
from ccbm_fd.inference.search.space import PRUNE_LOG_BAYES_FACTOR, SearchSpace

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
    space: SearchSpace,
    search_again: Callable[[Candidate], Refined] | None,
) -> tuple[Refined, LayoutPosterior]:
    """The search's result, or one with a likelier count; and the posterior.

    `search_again` improves a fit and keeps its count; without it the count is the user's.
    """
    best = refined.hypothesis.best
    posterior = LayoutPosterior.of(best, refined.count_log_odds)
    found = posterior.found
    # The sampler takes defects as they were fitted, and cannot tell a speck from a fault.
    fits_see_more = (
        posterior.surrogate.limits_precision or best.parameters.defects or best.problem.noise.faults
    )
    if fits_see_more and found in posterior.sampler.count_probabilities:
        rivals = _rivals(posterior)
        designed = (posterior.sampler.pattern_log_odds(rival.layouts.count) for rival in rivals)
        to_beat = best.log_evidence - PRUNE_LOG_BAYES_FACTOR - max(designed, default=0.0)
        starts = [_start(best, rival, space) for rival in rivals]
        fits = list(filter(None, fitter.fit_all(starts, best, to_beat)))
        leader = max([best, *fits], key=lambda fit: fit.log_evidence)
        if search_again and leader.log_evidence > best.log_evidence + OTHER_MODES:
            return reviewed(fitter, search_again(leader), space, None)
        posterior = _held_to(posterior, refined, fits)
        if not best.explains:  # then the sampler's model does so still less
            return refined, posterior
    else:
        posterior.sampler.settle()

    chances = posterior.count_probabilities
    likeliest = max(chances, key=chances.__getitem__)
    overruled = chances[likeliest] > OVERRULE * chances.get(found, 0.0)
    groups = posterior.with_count(likeliest) if overruled else []
    if search_again and groups and (fit := fitter.fit(_start(best, groups[0], space), best)):
        other = search_again(fit)
        if other.hypothesis.best.explains or not best.explains or found not in chances:
            return replace(other, fits=[]), posterior
    return refined, posterior


def _rivals(posterior: LayoutPosterior) -> list[Draws]:
    """The largest group of each of the likeliest other layouts."""
    found, anchors = posterior.found, posterior.sampler.anchors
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
    sampler, best = posterior.sampler, refined.hypothesis.best
    odds, other_places = dict(refined.count_log_odds), False
    for fit in fits:
        count, gain = len(fit.parameters.contacts), fit.log_evidence - best.log_evidence
        if count != posterior.found:
            odds[count] = max(gain, odds.get(count, gain))
        elif gain > -OTHER_MODES:
            other_places = not sampler.anchors.hold(anchors_of(fit).centres[None])[0]
    counts, explained = sampler.count_probabilities.keys(), any(f.explains for f in (best, *fits))
    leader = max(odds.keys() & counts, key=odds.__getitem__)

    def cap(count: int) -> float:
        nearest = min(odds, key=lambda tried: (abs(tried - count), tried == leader))
        return odds[nearest] - odds[leader] + OTHER_MODES + sampler.pattern_log_odds(count)

    sampler.settle({n: cap(n) for n in counts if n < leader or (explained and n > leader)}, leader)
    return replace(posterior, fitted_odds=odds, other_places=other_places)


def _start(best: Candidate, rival: Draws, space: SearchSpace) -> Parameters:
    """From the sampler's example. The defects, and the contacts that `best` has too, are kept."""

    def start(polygon: Floats) -> Outline:
        same = (o for o in best.parameters.contacts if overlap(o.polygon, polygon) > SAME_CONTACT)
        return next(same, None) or outline_like(space.simple_model(CONTACT), polygon)

    outlines = (*map(start, rival.example()[1]), *best.parameters.defects)
    return best.parameters.with_outlines(outlines)
