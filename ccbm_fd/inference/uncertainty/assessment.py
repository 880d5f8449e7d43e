"""How sure a reconstruction is: of each contact, of each point, and of the count."""

import math
from dataclasses import dataclass

import numpy as np
import shapely
from scipy.special import softmax

from ccbm_fd.data.findings import Contact, MissedContactTest, ProbabilityMap
from ccbm_fd.geometry.outline import Outlines
from ccbm_fd.geometry.sheet import Sheet
from ccbm_fd.inference.search.insertion import insertions
from ccbm_fd.inference.search.refine import Refined
from ccbm_fd.inference.uncertainty.intervals import contact_with_intervals
from ccbm_fd.inference.uncertainty.mixture import gaussians, mixtures

OUTLINE_DRAWS = 500
GRID_POINTS = 160
"""Across the longest side of the probability map."""
CLOSE_COUNTS = 0.1
"""A count with at least these odds against the chosen one deserves a warning."""
MISSED_LEVEL = 0.01
"""A missed contact is warned of below this p-value. The result holds the p-value itself."""


@dataclass(frozen=True, eq=False)
class Assessment:
    contacts: tuple[Contact, ...]
    count_log_evidence: dict[int, float]
    count_probabilities: dict[int, float]
    missed_contact: MissedContactTest | None
    probability: ProbabilityMap
    warnings: tuple[str, ...]


def assess(refined: Refined, outlines: Outlines) -> Assessment:
    """`outlines` are the estimates to report: the best fit's, or ones near them."""
    random = np.random.default_rng(0)
    posteriors = mixtures(refined)
    draws = [mixture.shapes(OUTLINE_DRAWS, random) for mixture in posteriors]
    contacts = tuple(map(contact_with_intervals, outlines, posteriors, draws))

    evidence = dict(sorted(refined.count_log_odds.items()))
    chances = _chances(evidence)
    # A count that only an earlier search saw has no fit to draw from.
    with_fits = {count: odds for count, odds in evidence.items() if count in refined.by_count}
    layouts = []
    for count, chance in _chances(with_fits).items():
        share = round(chance * OUTLINE_DRAWS)
        if count == len(outlines):
            shapes = draws
        else:
            shapes = [m.shapes(share, random) for m in gaussians(refined.by_count[count]) if share]
        layouts += [tuple(contact[k] for contact in shapes) for k in range(share)]

    missed = _missed_contact(refined)
    warnings = [
        f"The count is uncertain: {len(outlines)} has probability {chances[len(outlines)]:.0%}, "
        f"and {count} has {chances[count]:.0%}. The intervals assume {len(outlines)}."
        for count, log_odds in evidence.items()
        if count != len(outlines) and log_odds > np.log(CLOSE_COUNTS)
    ]
    if missed and missed.p_value < MISSED_LEVEL:
        warnings.append(
            "A contact may have been missed: one more would explain the residuals "
            f"(p = {missed.p_value:.1g})."
        )
    probability = _probability(refined.hypothesis.best.problem.observation.case.sheet, layouts)
    return Assessment(contacts, evidence, chances, missed, probability, tuple(warnings))


def _chances(log_odds: dict[int, float]) -> dict[int, float]:
    return dict(zip(log_odds, softmax(list(log_odds.values())).tolist(), strict=True))


def _missed_contact(refined: Refined) -> MissedContactTest | None:
    """The score test; or the fit with one more contact, if that speaks more strongly.

    With no contact missing, the odds for one exceed 1 / p at most p of the time.
    """
    best = refined.hypothesis.best
    tests = []
    if free := insertions(best, refined.error):
        tests.append(MissedContactTest(free.test.p_value, free.places[free.best]))
    more = refined.by_count.get(len(best.outlines) + 1)
    if more and more.log_evidence > best.log_evidence:
        known = [outline.centre for outline in best.outlines]
        newcomer = max(
            more.outlines, key=lambda o: min((math.dist(o.centre, c) for c in known), default=0.0)
        )
        chance = float(np.exp(best.log_evidence - more.log_evidence))
        tests.append(MissedContactTest(chance, newcomer.centre))
    return min(tests, key=lambda test: test.p_value, default=None)


def _probability(sheet: Sheet, layouts: list[tuple[shapely.Polygon, ...]]) -> ProbabilityMap:
    """The share of the drawn layouts in which each point of a grid lies in a contact."""
    x, y = (
        np.linspace(low, high, max(2, round(GRID_POINTS * (high - low) / sheet.size)))
        for low, high in sheet.bounds.T
    )
    hits = np.zeros((len(y), len(x)))
    for layout in layouts:
        covered = np.zeros(hits.shape, bool)
        for shape in layout:
            columns = slice(*np.searchsorted(x, shape.bounds[::2]))
            rows = slice(*np.searchsorted(y, shape.bounds[1::2]))
            covered[rows, columns] |= shapely.contains_xy(shape, x[columns], y[rows, None])
        hits += covered
    return ProbabilityMap(
        x, y, hits / len(layouts) * shapely.contains_xy(sheet.polygon, x, y[:, None])
    )
