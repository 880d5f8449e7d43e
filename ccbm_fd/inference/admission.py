"""The choice, by evidence, of the errors that a fit has to allow for."""

from collections.abc import Collection
from dataclasses import replace
from functools import cache
from itertools import combinations

import numpy as np

from ccbm_fd.common.prior import Prior
from ccbm_fd.inference.candidate import Candidate, linearised
from ccbm_fd.inference.fitter import Fitter
from ccbm_fd.inference.parameters import Block, Name, Parameters
from ccbm_fd.inference.posterior import Posterior
from ccbm_fd.inference.unknowns import Suspects

ERROR_ODDS = 3.0
"""The log odds against each error, before the data are seen."""
RESISTIVITY_ODDS = 1.5
"""The same against a wrong rho_c, which is seldom more than a guess."""
HIDDEN_ODDS = -1.0
"""The same against an offset, if a lone contact's rho_c is fitted. All current passes through that
contact, so an offset reads as its resistance, and only the data can dismiss it."""
UNKNOWN_ODDS = 15.0
"""The same against a fault that the model lacks. An uneven sheet could stand in for any error."""
MOST_TRIALS = 5
OTHER_SPREAD = 1.5
"""The taps' prior follows the data when they call for this factor in its spread."""


def admitted(fitter: Fitter, fit: Candidate, suspects: Suspects) -> Candidate:
    """The fit with those of the `suspects` free that the evidence calls for; `fit` if it has them.

    The choice is made on one linearisation with all of them free, and a real fit confirms it. The
    noise allows for no fault meanwhile, as what it took for one may be among the suspects.
    """
    if not suspects:
        return fit
    problem = fitter.problem
    fitter.problem = problem.with_noise(problem.noise.strict())
    chosen = _chosen(fitter, start := replace(fit, problem=fitter.problem), suspects)
    fitter.problem = problem
    return fit if chosen is start else replace(chosen, problem=problem)


def _chosen(fitter: Fitter, fit: Candidate, suspects: Suspects) -> Candidate:
    rejected: set[frozenset[Name]] = set()
    for _ in range(MOST_TRIALS):
        fit = _with_spread_of_taps(fitter, fit)
        present = frozenset(suspects).intersection(fit.parameters.free)
        wide = widened(fit, suspects)
        names = [name for name in suspects if name in wide.parameters.free]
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


def _merit(point: Posterior) -> float:
    """The log evidence, less the odds against any fault that its inflations stand for."""
    return point.log_evidence - float(np.clip(point.inflation_log_odds, 0, UNKNOWN_ODDS))


def widened(fit: Candidate, suspects: Suspects) -> Candidate:
    """The same point, with every suspect free. An ideal pad stays so: it has no ln z to free."""
    held: Suspects = {
        n: b
        for n, b in suspects.items()
        if n not in fit.parameters.free and n is not Name.PAD_IMPEDANCE
    }
    return linearised(fit.problem, fit.parameters.with_blocks(held), fit.plan) if held else fit


def _likeliest(
    wide: Candidate, names: list[Name], start: frozenset[Name], rejected: set[frozenset[Name]]
) -> frozenset[Name]:
    """Admit or dismiss one error at a time while that helps, and else two: some mimic others."""

    @cache
    def log_odds(chosen: frozenset[Name]) -> float:
        narrow = _linearly_held(wide, set(names) - chosen)
        return _merit(narrow.posterior.attainable) - _odds(wide, chosen, names)

    chosen, changes = start, 1
    while changes <= 2:
        others = (chosen.symmetric_difference(some) for some in combinations(names, changes))
        best = max([chosen, *(other for other in others if other not in rejected)], key=log_odds)
        chosen, changes = best, changes + 1 if best == chosen else 1
    return chosen


def _odds(fit: Candidate, chosen: frozenset[Name], suspects: Collection[Name]) -> float:
    """The prior log odds against the `chosen` ones of the `suspects`."""
    parameters, odds = fit.parameters, {Name.LOG_LENGTH: RESISTIVITY_ODDS}
    if len(parameters.shapes) < 2:
        odds[Name.SCATTER] = 4 * ERROR_ODDS  # it would only stand in for a wrong rho_c
        if parameters.outlines and Name.LOG_LENGTH in chosen | (parameters.free.keys() - suspects):
            odds[Name.OFFSET] = HIDDEN_ODDS
    return sum(odds.get(name, ERROR_ODDS) for name in chosen)


def _held(parameters: Parameters, names: Collection[Name]) -> Parameters:
    """With these blocks as the case states them, which for all but rho_c is to be absent."""
    prior = parameters.blocks[Name.LOG_LENGTH].prior if Name.LOG_LENGTH in names else None
    stated = {Name.LOG_LENGTH: Block(prior.mean)} if prior else {}
    return parameters.with_blocks({name: stated.get(name) for name in names})


def _linearly_held(fit: Candidate, names: Collection[Name]) -> Candidate:
    """The fit with these blocks `_held`, and its readings changed to first order."""
    parameters, held = fit.parameters, _held(fit.parameters, names)
    fitted, kept = fit.fitted, np.ones(len(parameters.vector), bool)
    for name in sorted(names):
        rows, values = parameters.rows_of(name), parameters.values(name)
        change = held.values(name, len(values)) - values
        if name is Name.PAD_IMPEDANCE:  # the readings are linear in z, which falls by all of itself
            change = 0 * values - 1
        elif name is Name.SCATTER:  # and in the conductance of a contact that is nearly open
            change = -np.median(values) - np.expm1(values - np.median(values))
        fitted, kept[rows] = fitted + fit.jacobian[:, rows] @ change, False
    return replace(fit, parameters=held, fitted=fitted, jacobian=fit.jacobian[:, kept])


def _with_spread_of_taps(fitter: Fitter, fit: Candidate) -> Candidate:
    """The taps are many, so their own scatter says how far one may be off."""
    block = fit.parameters.free.get(Name.TAPS)
    if block is None or block.prior is None:
        return fit
    doubts = (fit.posterior.spread_factor[fit.parameters.rows_of(Name.TAPS)] ** 2).sum(axis=1)
    spread = np.full(len(doubts), np.sqrt(np.mean(block.values**2 + doubts)))
    if 1 / OTHER_SPREAD < spread[0] / block.prior.spread[0] < OTHER_SPREAD:
        return fit
    other = replace(block, prior=Prior(block.prior.mean, spread))
    return fitter.fit(fit.parameters.with_blocks({Name.TAPS: other}), fit) or fit
