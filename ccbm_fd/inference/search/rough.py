"""The search while much is still missing, and the evidence is no guide.

The noise is learnt from the residuals. Those of a poor fit look like an uneven sheet, and against
an uneven sheet one inclusion of several gains too little. So here the noise has a fixed shape, and
a layout is scored by its misfit alone.
"""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import shapely

from ccbm_fd.common.arrays import Floats
from ccbm_fd.geometry.outline import Outline
from ccbm_fd.geometry.outline_models import as_model, disc
from ccbm_fd.inference.candidate import Candidate
from ccbm_fd.inference.fitter import Fitter
from ccbm_fd.inference.parameters import Parameters
from ccbm_fd.inference.search.space import Move, SearchSpace
from ccbm_fd.inference.search.stepwise import search

LEAST_FALL = 0.12
"""An inclusion must lower the logarithm of the misfit by this much, and a free form by half of it.
Each of `MOST_CONTACTS` equal ones would, and the errors of an instrument seldom do."""
MOST_WEIGHTINGS = 3
FIRST_RADIUS = 0.25
"""Of the contact from which the search starts if it needs one, as a share of its room."""


def central_disc(sheet: shapely.Polygon) -> Outline:
    """A first contact, as far from the edge as can be."""
    radius = shapely.maximum_inscribed_circle(sheet, tolerance=0.01 * np.sqrt(sheet.area))
    return disc(shapely.get_coordinates(radius)[0], FIRST_RADIUS * radius.length)


def rough_search(fitter: Fitter, fit: Candidate, space: SearchSpace, error: Floats) -> Candidate:
    """Add inclusions, weigh the readings anew, and then try every move. `error` is the mesh's."""

    # A crack can stand in for a void and whatever lies behind it, so it must wait for the evidence.
    space = replace(space, defect_kinds=tuple(k for k in space.defect_kinds if not k.thin))

    @cache
    def settled(fit: Candidate) -> bool:
        """Not while the residuals show faults: those may be what a better layout would explain."""
        if not fit.explains or space.excess(fit.parameters):
            return False
        return not (fit.problem.noise.faults and fit.estimate_noise(error).faults)

    def grown(fit: Candidate) -> list[Parameters]:
        dispersed = [] if settled(fit) else space.dispersed(fit, 1)
        return _newcomers_simple(space, [*space.added(fit, LEAST_FALL), *dispersed], fit)

    def dispersed_further(fit: Candidate) -> list[Parameters]:
        return _newcomers_simple(space, space.dispersed(fit, 2), fit)

    def while_unsettled(move: Move) -> Move:
        return lambda fit: [] if settled(fit) else move(fit)

    def fits(starts: list[Parameters], best: Candidate) -> list[Candidate | None]:
        return fitter.fit_all(starts, best, space.to_beat(best))

    run = partial(search, fit=fits, score=partial(_score, space))
    fit, _ = run(fit, [grown, while_unsettled(dispersed_further)])
    moves: list[Move] = [
        *map(while_unsettled, (space.other_kinds, space.loosened)),
        grown,
        *map(while_unsettled, (space.split, space.fewer, dispersed_further)),
    ]
    for _ in range(MOST_WEIGHTINGS):
        start = fitter.refit(fit.parameters, fit.under(fit.estimate_noise(error).plain()))
        fit, _ = run(start, moves)
        if fit is start or settled(fit):
            break
    return fit


def _newcomers_simple(
    space: SearchSpace, starts: list[Parameters], parent: Candidate
) -> list[Parameters]:
    def simple(outline: Outline) -> Outline:
        new = outline not in parent.outlines
        return as_model(space.simple_model(outline.kind), outline) if new else outline

    return [start.with_outlines(tuple(map(simple, start.outlines))) for start in starts]


def _score(space: SearchSpace, fit: Candidate) -> float:
    point = fit.posterior
    prior = point.prior.residuals(point.parameters)
    free_forms = sum(outline.model.is_free_form for outline in fit.outlines)
    complexity = len(fit.outlines) + free_forms / 2
    misfit = np.log(point.chi_square + prior @ prior + np.finfo(float).tiny)
    return float(-misfit - LEAST_FALL * complexity - space.penalty(fit))
