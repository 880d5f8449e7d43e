"""Locating contacts by the misfit's own topological indicator, one at a time.

With s the whitened response to a small contact at a point, and r the residual, the best such
contact changes the misfit by -(s·r)² / (s·s), where the sign allows one. That needs no potential
along the edge, and holds for sinks and for floating contacts alike.
"""

import numpy as np
import shapely

from ccbm_fd.data.findings import Indicator
from ccbm_fd.geometry.outline import Outline, OutlineModel, Outlines, outline_like, parameters_of
from ccbm_fd.geometry.outline_models import as_model, disc
from ccbm_fd.inference.fitter import Fitter
from ccbm_fd.inference.priors import outline_prior, relative_gap
from ccbm_fd.inference.problem import Candidate
from ccbm_fd.inference.search import proposals
from ccbm_fd.inference.search.insertion import insertions
from ccbm_fd.mesh.minima import find_minima

MOST_CONTACTS = 10
TRIES = 2
"""The minima of the indicator from which a fit starts."""
CLEAR_GAIN = 5.0
"""Of log evidence. Closer calls are left to the choice of count and model."""
LEANING = 0.3
"""A `relative_gap` below which two contacts may well be one."""
SHOWN_DEPTH = 0.2
"""The result shows only the minima that have this share of the indicator's range."""
CLEAR_SCORE = 4.0
"""Where a fit explains the data, a further contact is tried only from this score on."""
FIRST_RADIUS = 0.25
"""Of the contact from which the search starts if it needs one, as a share of its room."""
LEAST_ERROR = 1e-4
"""Of a reading, relative to the typical one, on the coarse mesh of this stage."""


def central_disc(sheet: shapely.Polygon) -> Outline:
    """A first contact, as far from the edge as can be."""
    radius = shapely.maximum_inscribed_circle(sheet, tolerance=0.01 * np.sqrt(sheet.area))
    return disc(shapely.get_coordinates(radius)[0], FIRST_RADIUS * radius.length)


def grow(
    fitter: Fitter, fit: Candidate, simple: OutlineModel, flexible: OutlineModel, count: int | None
) -> tuple[Candidate, Indicator]:
    """Add `simple` contacts to `fit`: up to `count`, or while the evidence clearly rises.

    Before giving up, the outlines become `flexible`, so that their shape is not taken for an error
    which hides a fainter contact. The indicator that is returned is the first.
    """
    first = None
    while True:
        fit = fitter.reweighted(fit, LEAST_ERROR * fitter.problem.observation.typical)
        indicator, newcomers = _indicator(fit, 0.0 if count or not fit.explains else CLEAR_SCORE)
        first = first or indicator
        starts = [(*fit.outlines, outline_like(simple, new.polygon)) for new in newcomers]
        if (
            fit.problem.observation.circuit.needs_contacts and not fit.explains
        ):  # one sink easily stands for two
            starts += proposals.splits(fit.outlines)
        room = len(fit.outlines) < (count or MOST_CONTACTS)
        better = _best(fitter, fit, starts * room, -np.inf if count else CLEAR_GAIN)
        if not better and any(outline.model is not flexible for outline in fit.outlines):
            loose = tuple(as_model(flexible, outline) for outline in fit.outlines)
            better = _best(fitter, fit, [loose], CLEAR_GAIN)
        if not better:
            return fit, first
        fit = better


def _best(fitter: Fitter, fit: Candidate, starts: list[Outlines], gain: float) -> Candidate | None:
    """The best of the fits from `starts`, if it gains that much log evidence over `fit`."""
    best, to_beat = None, fit.log_evidence + gain
    for start in starts:
        trial = fitter.fit(fit.parameters.with_outlines(start), fit, to_beat)
        if (
            trial
            and trial.log_evidence > to_beat
            and (gain < 0 or not _crowded(trial.outlines, fit))
        ):
            best, to_beat = trial, trial.log_evidence
    return best


def _crowded(outlines: Outlines, before: Candidate) -> bool:
    """Whether a newcomer leans on another contact, of whose shape it is then likely a part."""
    if len(outlines) == len(before.outlines):
        return False
    return any(relative_gap(outlines[-1], other) < LEANING for other in outlines[:-1])


def _indicator(fit: Candidate, least_score: float) -> tuple[Indicator, list[Outline]]:
    """The indicator, scaled to -1, and a disc at each of its deepest minima, if those are deep."""
    mesh = fit.solved().mesh
    values, free = np.zeros(len(mesh.points)), insertions(fit, most_places=np.inf)
    if free:
        values[free.vertices] = -(np.maximum(free.test.scores, 0) ** 2)
    values /= max(-values.min(), np.finfo(float).tiny)
    cells = mesh.triangulation.cells
    minima, clear = find_minima(cells, values), find_minima(cells, values, min_depth=SHOWN_DEPTH)
    name = "indicator for a further contact" if fit.outlines else "second-order indicator"
    indicator = Indicator(
        name, mesh.points, cells, values, mesh.points[clear.vertices], clear.basins
    )
    if not free or free.test.scores.max() < least_score:
        return indicator, []
    # Errors of the terminals show as specks beside them, which the prior on size makes unlikely.
    places = np.union1d([free.best], np.searchsorted(free.vertices, minima.vertices)).tolist()
    discs = {place: free.disc(place) for place in places}

    def promise(place: int) -> float:
        prior = outline_prior((*fit.outlines, discs[place]), fit.parameters.span)
        return free.test.scores[place] ** 2 / 2 + prior.log_density(
            parameters_of((*fit.outlines, discs[place]))
        )

    places.sort(
        key=lambda p: (not _crowded((*fit.outlines, discs[p]), fit), promise(p)), reverse=True
    )
    return indicator, [discs[place] for place in places[:TRIES]]
