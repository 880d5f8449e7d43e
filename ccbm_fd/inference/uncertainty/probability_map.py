"""The probability that each point of the sheet lies in a contact."""

import numpy as np
import shapely
from mpi4py import MPI

from ccbm_fd.common.arrays import Floats
from ccbm_fd.data.findings import ProbabilityMap
from ccbm_fd.geometry.sheet import Sheet
from ccbm_fd.inference.candidate import Candidate
from ccbm_fd.inference.sampling.likelihood import BLUR
from ccbm_fd.inference.sampling.posterior import DRAWS, LayoutPosterior, anchors_of
from ccbm_fd.inference.uncertainty.mixture import Mixture

GRID_POINTS = 160
"""Across the longest side."""


def probability_map(
    sheet: Sheet,
    posterior: LayoutPosterior,
    fit: Candidate,
    mixtures: list[Mixture],
    doubts: Floats,
    comm: MPI.Comm,
) -> ProbabilityMap:
    """The share of the sampled layouts that cover each point of a grid.

    In those that are the `fit`'s, a contact whose place is known better than the sampler
    resolves (`doubts` are standard deviations) is drawn from its finite element posterior instead.
    """
    random, anchors, layouts = np.random.default_rng(0), anchors_of(fit), []
    outlines = fit.parameters.contacts
    sharp = [k for k, o in enumerate(outlines) if doubts[k] < BLUR[-1] * o.radius]

    def fitted(contact: int, count: int) -> list[shapely.Polygon]:
        return mixtures[contact].shapes(mixtures[contact].probabilities, count, random)

    for group in posterior.draws:
        shapes = shapely.polygons(group.stratum.likelihood.outlines(group.layouts, random))
        if group.layouts.count == len(outlines):
            held = np.flatnonzero(anchors.hold(group.layouts.centres))
            for k in sharp if len(held) else ():
                apart = np.linalg.norm(group.layouts.centres[held] - anchors.centres[k], axis=2)
                shapes[held, apart.argmin(axis=1)] = fitted(k, len(held))
        layouts += list(shapes)
    if not layouts:  # the prior leaves no room for any
        layouts = list(np.transpose([fitted(k, DRAWS) for k in range(len(outlines))])) or [()]

    x, y = (
        np.linspace(low, high, max(2, round(GRID_POINTS * (high - low) / sheet.size)))
        for low, high in sheet.bounds.T
    )
    hits = np.zeros((len(y), len(x)))
    for layout in layouts[comm.rank :: comm.size]:
        covered = np.zeros(hits.shape, bool)
        for shape, box in zip(layout, shapely.bounds(layout), strict=True):
            columns = slice(*np.searchsorted(x, box[::2]))
            rows = slice(*np.searchsorted(y, box[1::2]))
            covered[rows, columns] |= shapely.contains_xy(shape, x[columns], y[rows, None])
        hits += covered
    inside = shapely.contains_xy(sheet.polygon, x, y[:, None])
    return ProbabilityMap(x, y, comm.allreduce(hits) / len(layouts) * inside)
