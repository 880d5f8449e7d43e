"""Locating contacts by the misfit's own topological indicator, one at a time.

With s the whitened response to a small contact at a point, and r the residual, the best such
contact changes the misfit by -(s·r)² / (s·s), where the sign allows one. That needs no potential
along the edge, and holds for sinks and for floating contacts alike.
"""

from dataclasses import replace

import numpy as np
import shapely

from ccbm_fd.data.findings import Indicator
from ccbm_fd.geometry.outline import Outline, OutlineModel, outline_like
from ccbm_fd.geometry.outline_models import disc
from ccbm_fd.inference.fitter import Fitter
from ccbm_fd.inference.problem import Candidate
from ccbm_fd.inference.search import proposals
from ccbm_fd.inference.search.insertion import insertions
from ccbm_fd.mesh.minima import find_minima
from ccbm_fd.observation.terminal_noise import TerminalNoise

MOST_CONTACTS = 10
TRIES = 2
"""The minima of the indicator from which a fit starts."""
FIRST_RADIUS = 0.25
"""Of the contact from which the search starts if it needs one, as a share of its room."""
LEAST_ERROR = 1e-4
"""Of a reading, relative to the typical one, on the coarse mesh of this stage."""


def central_disc(sheet: shapely.Polygon) -> Outline:
    """A first contact, as far from the edge as can be."""
    radius = shapely.maximum_inscribed_circle(sheet, tolerance=0.01 * np.sqrt(sheet.area))
    return disc(shapely.get_coordinates(radius)[0], FIRST_RADIUS * radius.length)


def grow(
    fitter: Fitter, fit: Candidate, model: OutlineModel, count: int | None
) -> tuple[Candidate, Indicator]:
    """Add contacts of one simple `model` to `fit`: up to `count`, or while the evidence rises.

    The indicator that is returned is the first.
    """
    first = None
    while True:
        fit = _reweighted(fitter, fit)
        indicator, newcomers = _indicator(fit)
        first = first or indicator
        if len(fit.outlines) >= (count or MOST_CONTACTS):
            return fit, first
        starts = [*((*fit.outlines, new) for new in newcomers), *proposals.splits(fit.outlines)]
        best, to_beat = None, -np.inf if count else fit.log_evidence
        for start in starts:
            outlines = tuple(
                o if o.model is model else outline_like(model, o.polygon) for o in start
            )
            trial = fitter.fit(fit.parameters.with_outlines(outlines), fit, to_beat)
            if trial and trial.log_evidence > to_beat:
                best, to_beat = trial, trial.log_evidence
        if best is None:
            return fit, first
        fit = best


def _reweighted(fitter: Fitter, fit: Candidate) -> Candidate:
    """With the noise that `fit` leaves. What it leaves besides may yet be contacts."""
    noise = fit.estimate_noise(LEAST_ERROR * fitter.problem.observation.typical)
    if isinstance(noise, TerminalNoise):
        noise = replace(noise, unevenness=0.0)
    fitter.problem = fitter.problem.with_noise(noise)
    return fitter.refit(fit.parameters, fit)


def _indicator(fit: Candidate) -> tuple[Indicator, list[Outline]]:
    """The indicator, scaled to -1, and a disc at each of its deepest minima."""
    mesh = fit.solved().mesh
    values, free = np.zeros(len(mesh.points)), insertions(fit, most_places=np.inf)
    if free:
        values[free.vertices] = -(np.maximum(free.test.scores, 0) ** 2)
    values /= max(-values.min(), np.finfo(float).tiny)
    cells = mesh.triangulation.cells
    minima = find_minima(cells, values).interior()
    name = "indicator for a further contact" if fit.outlines else "second-order indicator"
    indicator = Indicator(
        name, mesh.points, cells, values, mesh.points[minima.vertices], minima.basins
    )
    if not free:
        return indicator, []
    deepest = dict.fromkeys([free.best, *np.searchsorted(free.vertices, minima.vertices).tolist()])
    return indicator, [free.disc(place) for place in list(deepest)[:TRIES]]
