"""Locating contacts by the misfit's own topological indicator, one at a time.

With s the whitened response to a small contact at a point, and r the residual, the best such
contact changes the misfit by -(s·r)² / (s·s), where the sign allows one. That needs no potential
along the edge, and holds for sinks and for floating contacts alike.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import shapely
from scipy.cluster.vq import kmeans2

from ccbm_fd.common.arrays import Floats
from ccbm_fd.data.findings import Indicator
from ccbm_fd.geometry.outline import Outline, OutlineModel, Outlines, outline_like, parameters_of
from ccbm_fd.geometry.outline_models import as_model, disc
from ccbm_fd.inference.candidate import Candidate
from ccbm_fd.inference.fitter import Fitter
from ccbm_fd.inference.lookahead import Trial
from ccbm_fd.inference.parameters import Name, Parameters
from ccbm_fd.inference.priors import outline_prior, relative_gap
from ccbm_fd.inference.search.insertion import insertions
from ccbm_fd.mesh.minima import find_minima

MOST_CONTACTS = 10
TRIES = 2
"""The minima of the indicator from which a fit starts."""
CLEAR_GAIN = 5.0
"""Of log evidence. Closer calls are left to the choice of count and model."""
FIRST_GAIN = -10.0
"""The same for the first contact in a sheet that does not explain the data. What the noise took for
faults of the instrument may be the contacts that are still missing."""
LEANING = 0.3
"""A `relative_gap` below which two contacts may well be one."""
SHOWN_DEPTH = 0.2
"""The result shows only the minima that have this share of the indicator's range."""
CLEAR_SCORE = 4.0
"""Where a fit explains the data, a further contact is tried only from this score on."""
BROKEN_AREA = 0.4
"""The share of their area that contacts keep when they are broken up."""
SURE_GAIN = 20.0
"""After this gain the next minimum is not tried: its turn will come."""
GROSS_MISFIT = 10.0
"""A mean square of the whitened residuals."""
FIRST_RADIUS = 0.25
"""Of the contact from which the search starts if it needs one, as a share of its room."""


def central_disc(sheet: shapely.Polygon) -> Outline:
    """A first contact, as far from the edge as can be."""
    radius = shapely.maximum_inscribed_circle(sheet, tolerance=0.01 * np.sqrt(sheet.area))
    return disc(shapely.get_coordinates(radius)[0], FIRST_RADIUS * radius.length)


def grow(
    fitter: Fitter,
    fit: Candidate,
    simple: OutlineModel,
    flexible: OutlineModel,
    count: int | None,
    error: Floats,
) -> tuple[Candidate, Indicator]:
    """Add `simple` contacts to `fit`: up to `count`, or while the evidence clearly rises.

    Before giving up, the outlines become `flexible`, so that their shape is not taken for an error
    which hides a fainter contact. `error` is the mesh's. The indicator is the first.
    """
    first = None
    while True:
        if fit.outlines or fit.comes_near:  # or all contacts would pass for an uneven sheet
            fit = fitter.reweighted(fit, error)
        indicator, newcomers = _indicator(fit, 0.0 if count or not fit.explains else CLEAR_SCORE)
        first = first or indicator
        moves = [
            partial(_with_more, fitter, fit, newcomers, simple, count),
            partial(_loosened, fitter, fit, flexible),
        ]
        if fit.comes_near and not fit.explains and not count:  # so little is likelier a shape
            moves.reverse()
        if not (better := next(filter(None, (move() for move in moves)), None)):
            return fit, first
        fit = better


def _with_more(
    fitter: Fitter, fit: Candidate, newcomers: list[Outline], model: OutlineModel, count: int | None
) -> Candidate | None:
    more = [(*fit.outlines, outline_like(model, new.polygon)) for new in newcomers]
    starts = list(map(fit.parameters.with_outlines, more))
    if broken := fit.problem.observation.circuit.needs_contacts and not fit.explains:
        starts = [*_broken_up(fit.parameters, model), *starts[:1]]
    starts = [start for start in starts if len(start.outlines) <= (count or MOST_CONTACTS)]
    gain = CLEAR_GAIN if fit.outlines or fit.explains else FIRST_GAIN
    return _best(fitter, fit, starts, -np.inf if count else gain, broken)


def _loosened(fitter: Fitter, fit: Candidate, flexible: OutlineModel) -> Candidate | None:
    if all(outline.model is flexible for outline in fit.outlines):
        return None
    loose = tuple(as_model(flexible, outline) for outline in fit.outlines)
    return _best(fitter, fit, [fit.parameters.with_outlines(loose)], CLEAR_GAIN)


def _broken_up(parameters: Parameters, model: OutlineModel) -> Iterator[Parameters]:
    """One and two more contacts, spread over the area of the present ones and draining as much.

    From the edge a ring of contacts looks like one large, weak one, and no small addition helps it.
    """
    if not parameters.outlines:
        return
    covered = shapely.MultiPolygon([shapely.Polygon(o.polygon) for o in parameters.outlines])
    low, high = np.reshape(covered.bounds, (2, 2))
    points = np.random.default_rng(0).uniform(low, high, (4000, 2))
    points = points[shapely.contains_xy(covered, *points.T)]
    blocks = {}
    if length := parameters.free.get(Name.LOG_LENGTH):
        blocks[Name.LOG_LENGTH] = replace(length, values=length.values + np.log(BROKEN_AREA) / 2)
    for count in len(parameters.outlines) + np.array([1, 2]):
        if len(points) > count:
            radius = np.sqrt(BROKEN_AREA * covered.area / count / np.pi)
            centres = kmeans2(points, count, minit="++", seed=0)[0]
            outlines = tuple(as_model(model, disc(centre, radius)) for centre in centres)
            yield parameters.with_outlines(outlines).with_blocks(blocks)


def _best(
    fitter: Fitter, fit: Candidate, starts: list[Parameters], gain: float, exhaustive: bool = False
) -> Candidate | None:
    """The best of the fits from `starts`, if it gains that much log evidence over `fit`.

    Of a gross misfit it is enough to remove a share. An `exhaustive` choice goes on after a sure
    gain, until a fit explains the data.
    """
    gross = fit.posterior.chi_square > GROSS_MISFIT * len(fit.fitted)
    best, to_beat = None, fit.log_evidence + gain
    if gross:  # so much is missing that one more contact hardly lowers the noise
        to_beat = min(to_beat, fit.log_evidence - CLEAR_GAIN)
    for k, start in enumerate(starts):
        trial = fitter.fit(start, fit, to_beat, [Trial(s, fit, to_beat) for s in starts[k + 1 :]])
        if (
            not trial
            or trial.log_evidence <= to_beat
            or (gain > 0 and _crowded(trial.outlines, fit))
        ):
            continue
        left = trial.posterior.chi_square / fit.posterior.chi_square
        if trial.log_evidence > fit.log_evidence + gain or left < 1 - 1 / MOST_CONTACTS:
            best, to_beat = trial, trial.log_evidence
            if to_beat > fit.log_evidence + SURE_GAIN and (trial.explains or not exhaustive):
                break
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
        prior = outline_prior(
            (*fit.outlines, discs[place]), fit.parameters.span, fit.parameters.known
        )
        return free.test.scores[place] ** 2 / 2 + prior.log_density(
            parameters_of((*fit.outlines, discs[place]))
        )

    places.sort(
        key=lambda p: (not _crowded((*fit.outlines, discs[p]), fit), promise(p)), reverse=True
    )
    return indicator, [discs[place] for place in places[:TRIES]]
