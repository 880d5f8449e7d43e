"""The search with the Laplace evidence for its score, which decides what is in the sheet."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import softmax

from ccbm_fd.geometry.outline import Outlines
from ccbm_fd.geometry.outline_models import DISC
from ccbm_fd.inference.candidate import Candidate
from ccbm_fd.inference.fitter import Fitter
from ccbm_fd.inference.parameters import Parameters
from ccbm_fd.inference.search.model_choice import Hypothesis, choose_models
from ccbm_fd.inference.search.moves import counterpart
from ccbm_fd.inference.search.space import SearchSpace
from ccbm_fd.inference.search.stepwise import search


def select(
    fitter: Fitter, space: SearchSpace, start: Candidate, rivals: Sequence[Outlines] = ()
) -> tuple[Hypothesis, list[Candidate]]:
    """The best layout near `start` or its `rivals`, and the best fit of each that was tried."""
    outlines, parameters = tuple(map(space.allowed, start.outlines)), start.parameters
    if outlines != start.outlines:
        parameters = parameters.with_outlines(outlines)
    refitted = fitter.refit(parameters, start)
    first = Hypothesis(_loosened(fitter, space, refitted, [True] * len(outlines), -np.inf))

    def more(leader: Hypothesis) -> list[Parameters]:
        # Late, as it is wasted on a layout that will not last, or that leaves much unexplained.
        if leader.best.explains and not space.excess(leader.best.parameters):
            choose_models(fitter, space, leader)
        return space.more(leader.best)

    def fit(starts: list[Parameters], leader: Hypothesis) -> list[Hypothesis]:
        return list(map(Hypothesis, _fits(fitter, space, starts, leader.best)))

    moves: list[Callable[[Hypothesis], list[Parameters]]] = [
        lambda leader: space.starts(leader.best, rivals if leader is first else ()),
        lambda leader: space.fewer(leader.best),
        lambda leader: space.other_kinds(leader.best),
        more,
    ]
    leader, tried = search(
        first, moves, fit, lambda each: each.best.log_evidence - space.penalty(each.best)
    )
    if space.excess(leader.best.parameters):
        raise RuntimeError("there is no room in the sheet for all that was asked for")
    choose_models(fitter, space, leader)
    best, fits = leader.best, [each.best for each in tried]
    if space.count is not None and any(outline.model is not DISC for outline in best.outlines):
        # An outline may have stretched over a contact that the fixed count leaves out.
        free = replace(space, count=None, defect_kinds=())
        fits += _fits(fitter, free, free.more(best), best)
    return leader, fits


def count_log_odds(best: Candidate, fits: list[Candidate]) -> dict[int, float]:
    """Of each number of contacts that was tried, against that of `best`."""
    ranked = sorted((best, *fits), key=lambda fit: fit.log_evidence)
    return {len(fit.parameters.contacts): fit.log_evidence - best.log_evidence for fit in ranked}


def defect_probabilities(best: Candidate, fits: list[Candidate]) -> list[float]:
    """For each defect of `best`, the share of the evidence of the layouts that have it too.

    Faults are not Gaussian, so with those the evidence counts by its square root.
    """
    fits = [best, *(fit for fit in fits if not _same_layout(fit.outlines, best.outlines))]
    power = 1 / 2 if best.problem.noise.faults else 1
    chances = softmax([power * fit.log_evidence for fit in fits])
    return [
        float(chances @ [counterpart(defect, fit.outlines) is not None for fit in fits])
        for defect in best.parameters.defects
    ]


def _fits(
    fitter: Fitter, space: SearchSpace, starts: list[Parameters], parent: Candidate
) -> list[Candidate]:
    to_beat, forced, found = space.to_beat(parent), bool(space.excess(parent.parameters)), []
    for start, fit in zip(starts, fitter.fit_all(starts, parent, to_beat), strict=True):
        # More outlines, and more flexible ones, cannot be the simpler account.
        if fit and not (parent.explains and len(fit.outlines) > len(parent.outlines)):
            new = [forced or outline not in parent.outlines for outline in start.outlines]
            fit = _loosened(fitter, space, fit, new, to_beat)
        found += [fit] if fit else []
    return found


def _loosened(
    fitter: Fitter, space: SearchSpace, fit: Candidate, which: list[bool], to_beat: float
) -> Candidate:
    """If a fit leaves much unexplained, the better of it and one with flexible outlines.

    Else a layout could win by its freer outlines alone, against one with the right count.
    """
    pairs = zip(fit.outlines, which, strict=True)
    loose = tuple(space.flexible(outline) if new else outline for outline, new in pairs)
    if fit.explains or loose == fit.outlines:
        return fit
    other = fitter.fit(fit.parameters.with_outlines(loose), fit, to_beat)
    return other if other and other.log_evidence > fit.log_evidence else fit


def _same_layout(first: Outlines, second: Outlines) -> bool:
    return len(first) == len(second) and all(counterpart(outline, second) for outline in first)
