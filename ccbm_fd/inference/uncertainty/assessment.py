"""How sure a reconstruction is: of each contact, of each point, and of the count."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import log_softmax, softmax

from ccbm_fd.common.ranks import dealt
from ccbm_fd.data.findings import (
    INSTRUMENT_LIMITED,
    UNEXPLAINED,
    Contact,
    Defect,
    MissedContactTest,
    Outcome,
)
from ccbm_fd.geometry.outline import Outlines
from ccbm_fd.inference.sampling.posterior import LayoutPosterior
from ccbm_fd.inference.search.insertion import insertions
from ccbm_fd.inference.search.refine import Refined
from ccbm_fd.inference.uncertainty.intervals import as_defect, contact_with_intervals
from ccbm_fd.inference.uncertainty.mixture import Mixture, mixtures
from ccbm_fd.inference.uncertainty.probability_map import probability_map
from ccbm_fd.inference.uncertainty.rivals import rivals_of

OUTLINE_DRAWS = 1000
MISSED_LEVEL = 0.01
"""A missed contact is warned of below this p-value. The result holds the p-value itself."""
MODEL_FAILURE_RATES = {INSTRUMENT_LIMITED: 0.08, UNEXPLAINED: 0.5}
"""For each grade, the probability that errors outside the model have changed the count."""


def assessed(
    outcome: Outcome, outlines: Outlines, refined: Refined, posterior: LayoutPosterior
) -> tuple[Outcome, tuple[str, ...]]:
    """The outcome with its inclusions and all its doubts, and the warnings that go with those.

    `outlines` are the estimates to report: the best fit's, or ones near them.
    """
    best, parts = refined.hypothesis.best, mixtures(refined)
    contacts, defects = with_intervals(outlines, parts, refined)
    covariances = np.reshape([contact.centroid_covariance for contact in contacts], (-1, 2, 2))
    doubts = np.sqrt(np.linalg.eigvalsh(covariances)[:, -1])

    rivals, sampling = rivals_of(best, posterior, doubts), posterior.sampler.sampling
    warnings, missed = list(rivals.warnings), _missed_contact(refined)
    if not sampling.converged:
        warnings.append(
            "The sampler has not converged: the counts' probabilities have a standard error of "
            f"{sampling.standard_error:.2f}. What you know of the contacts, in [prior], would help."
        )
    if missed and missed.p_value < MISSED_LEVEL:
        warnings.append(
            "A contact may have been missed: one more would explain the residuals "
            f"(p = {missed.p_value:.1g})."
        )
    odds = _allowing_for_the_model(posterior.count_log_odds, outcome.fit.grade, len(contacts))
    sheet = best.problem.observation.case.sheet
    comm = best.problem.sheet.comm
    return replace(
        outcome,
        contacts=contacts,
        defects=defects,
        count_probabilities=dict(zip(odds, softmax(list(odds.values())).tolist(), strict=True)),
        count_log_evidence={n: value - odds.get(len(contacts), 0.0) for n, value in odds.items()},
        missed_contact=missed,
        probability=probability_map(sheet, posterior, best, parts, doubts, comm),
        alternatives=rivals.alternatives,
        sampling=sampling,
    ), tuple(warnings)


def _allowing_for_the_model(log_odds: dict[int, float], grade: str, found: int) -> dict[int, float]:
    """Where the model fails, each further step from the count `found` is a third as likely."""
    if not (rate := MODEL_FAILURE_RATES.get(grade)) or len(log_odds) < 2:
        return log_odds
    steps = np.abs(np.array(list(log_odds)) - found)
    failed = log_softmax(np.where(steps > 0, -np.log(3) * steps, -np.inf))
    sound = log_softmax(list(log_odds.values()))
    mixed = np.logaddexp(np.log(1 - rate) + sound, np.log(rate) + failed)
    return dict(zip(log_odds, mixed.tolist(), strict=True))


def with_intervals(
    outlines: Outlines, parts: list[Mixture], refined: Refined
) -> tuple[tuple[Contact, ...], tuple[Defect, ...]]:
    """The contacts and the defects among `outlines`, whose posteriors are the `parts`."""
    random, best = np.random.default_rng(0), refined.hypothesis.best
    draws = [mixture.shapes(mixture.weights, OUTLINE_DRAWS, random) for mixture in parts]
    each, count = list(zip(outlines, parts, draws, strict=True)), len(best.parameters.contacts)
    found = tuple(dealt(best.problem.sheet.comm, lambda one: contact_with_intervals(*one), each))
    kinds = (outline.kind for outline in outlines[count:])
    return found[:count], tuple(map(as_defect, found[count:], kinds, refined.defect_probabilities))


def _missed_contact(refined: Refined) -> MissedContactTest | None:
    """The score test; or the fit with one more contact, if that speaks more strongly.

    With no contact missing, the odds for one exceed 1 / p at most p of the time.
    """
    best = refined.hypothesis.best
    tests = [
        MissedContactTest(free.test.p_value, free.places[free.test.scores.argmax()])
        for free in insertions(best, error=refined.error)
    ]
    known = [outline.centre for outline in best.parameters.contacts]
    larger = (fit for fit in refined.fits if len(fit.parameters.contacts) == len(known) + 1)
    more = max(larger, key=lambda fit: fit.log_evidence, default=None)
    if more and more.log_evidence > best.log_evidence:
        newcomer = max(
            more.parameters.contacts,
            key=lambda o: min((math.dist(o.centre, c) for c in known), default=0.0),
        )
        chance = float(np.exp(best.log_evidence - more.log_evidence))
        tests.append(MissedContactTest(chance, newcomer.centre))
    return min(tests, key=lambda test: test.p_value, default=None)
