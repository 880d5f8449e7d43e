"""The choice, by evidence, of the errors that a fit has to allow for."""

from collections.abc import Collection
from dataclasses import replace
from functools import cache
from itertools import combinations

import numpy as np

from ccbm_fd.common.prior import Prior
from ccbm_fd.inference import terms
from ccbm_fd.inference.candidate import Candidate, linearised
from ccbm_fd.inference.fitter import Fitter
from ccbm_fd.inference.parameters import Parameters
from ccbm_fd.inference.posterior import Posterior
from ccbm_fd.inference.profile import DEEPEST_SADDLE
from ccbm_fd.inference.term import Term
from ccbm_fd.inference.unknowns import Nuisances
from ccbm_fd.observation.noise import Noise

MOST_TRIALS = 5
OTHER_SPREAD = 1.5
"""The taps' prior follows the data when they call for this factor in its spread."""


def select_nuisances(fitter: Fitter, fit: Candidate, nuisances: Nuisances) -> Candidate:
    """The fit with those of the `nuisances` free that the evidence calls for; `fit` if it has them.

    The choice is made on one linearisation with all of them free, and a real fit confirms it. The
    noise allows for no fault meanwhile, as what it took for one may be among the nuisances.
    """
    if not nuisances:
        return fit
    chosen = _chosen(fitter, start := fit.under(fit.problem.noise.strict()), nuisances)
    if terms.UNDER_CONTACT in nuisances.keys() & chosen.parameters.free:
        chosen = _unless_as_stated(fitter, chosen, nuisances, terms.UNDER_CONTACT)
    return fit if chosen is start else replace(chosen, problem=fit.problem)


def _chosen(fitter: Fitter, fit: Candidate, nuisances: Nuisances) -> Candidate:
    rejected: set[frozenset[Term]] = set()
    for _ in range(MOST_TRIALS):
        fit = _with_spread_of_taps(fitter, fit)
        present = frozenset(nuisances).intersection(fit.parameters.free)
        wide = widened(fit, nuisances)
        names = [name for name in nuisances if name in wide.parameters.free]
        if (chosen := _likeliest(wide, names, present, rejected)) == present:
            break
        start = _held(wide.parameters, set(names) - chosen)
        to_beat = _merit(fit.posterior) - _odds(fit, present, names) + _odds(fit, chosen, names)
        trial = fitter.fit(start, fit, to_beat + fit.log_prior)
        if trial and _merit(trial.posterior) > to_beat:
            fit, rejected = trial, rejected | {present}
        else:
            rejected.add(chosen)
    return fit


def _unless_as_stated(
    fitter: Fitter, fit: Candidate, nuisances: Nuisances, term: Term
) -> Candidate:
    """Choose again without a `term` along which the readings bend too much for a linearisation."""

    def log_odds(each: Candidate) -> float:
        present = frozenset(nuisances).intersection(each.parameters.free)
        return _merit(each.posterior) - _odds(each, present, nuisances)

    to_beat = fit.log_evidence - DEEPEST_SADDLE
    held = fitter.fit(_held(fit.parameters, {term}), fit, to_beat)
    if held is None or held.log_evidence < to_beat:
        return fit
    others = {name: block for name, block in nuisances.items() if name is not term}
    return max(fit, _chosen(fitter, held, others), key=log_odds)


def _merit(point: Posterior) -> float:
    """An uneven sheet can stand in for any error, but only at the odds against a fault."""
    return point.log_evidence - point.fault_penalty


def widened(fit: Candidate, nuisances: Nuisances) -> Candidate:
    """The same point with the `nuisances` free. An ideal pad stays so: it has no ln z to free."""
    held: Nuisances = {
        n: b
        for n, b in nuisances.items()
        if n not in fit.parameters.free and n is not terms.PAD_IMPEDANCE
    }
    return linearised(fit.problem, fit.parameters.with_blocks(held), fit.plan) if held else fit


def without_known_errors(noise: Noise, fit: Candidate, nuisances: Nuisances) -> Noise:
    """`noise`, unless it has faults that may only be errors which the `fit` has dismissed.

    Several of them can each be too faint to prove, and yet show together. The intervals allow for
    them all, so they are no fault.
    """
    if not (noise.faults and nuisances):
        return noise
    return widened(fit, nuisances).estimate_noise(noise.discretisation)


def _likeliest(
    wide: Candidate, names: list[Term], start: frozenset[Term], rejected: set[frozenset[Term]]
) -> frozenset[Term]:
    """Admit or dismiss one error at a time while that helps, and else two: some mimic others."""

    @cache
    def log_odds(chosen: frozenset[Term]) -> float:
        narrow = _linearly_held(wide, set(names) - chosen)
        return _merit(narrow.posterior.attainable) - _odds(wide, chosen, names)

    chosen, changes = start, 1
    while changes <= 2:
        others = (chosen.symmetric_difference(some) for some in combinations(names, changes))
        best = max([chosen, *(other for other in others if other not in rejected)], key=log_odds)
        chosen, changes = best, changes + 1 if best == chosen else 1
    return chosen


def _odds(fit: Candidate, chosen: frozenset[Term], nuisances: Collection[Term]) -> float:
    """The prior log odds against the `chosen` ones of the `nuisances`."""
    free = chosen | (fit.parameters.free.keys() - nuisances)
    return sum(term.odds(fit.parameters, free) for term in terms.TERMS if term in chosen)


def _held(parameters: Parameters, names: Collection[Term]) -> Parameters:
    """With these terms as the case states them."""
    return parameters.with_blocks({name: name.held(parameters.blocks[name]) for name in names})


def _linearly_held(fit: Candidate, names: Collection[Term]) -> Candidate:
    """The fit with these blocks `_held`, and its readings changed to first order."""
    parameters, held = fit.parameters, _held(fit.parameters, names)
    change, kept = np.zeros(len(parameters.vector)), np.ones(len(parameters.vector), bool)
    for name in filter(names.__contains__, terms.TERMS):
        rows = parameters.rows_of(name)
        change[rows], kept[rows] = name.removal(parameters.blocks[name]), False
    fitted = fit.fitted + fit.problem.observation.span.expanded(fit.responses @ change)
    return replace(fit, parameters=held, fitted=fitted, responses=fit.responses[:, kept])


def _with_spread_of_taps(fitter: Fitter, fit: Candidate) -> Candidate:
    """The taps are many, so their own scatter says how far one may be off."""
    block = fit.parameters.free.get(terms.TAPS)
    if block is None or block.prior is None:
        return fit
    doubts = (fit.posterior.spread_factor[fit.parameters.rows_of(terms.TAPS)] ** 2).sum(axis=1)
    spread = np.full(len(doubts), np.sqrt(np.mean(block.values**2 + doubts)))
    if 1 / OTHER_SPREAD < spread[0] / block.prior.spread[0] < OTHER_SPREAD:
        return fit
    other = replace(block, prior=Prior(block.prior.mean, spread))
    return fitter.fit(fit.parameters.with_blocks({terms.TAPS: other}), fit) or fit
