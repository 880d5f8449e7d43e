"""The gaps that a step of the outlines must leave open, as linear constraints on it.

Without them a step that would close a gap can only be shortened, and an outline that has come up
against another one, or against the edge, cannot slide along it.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import shapely
from scipy.spatial.distance import cdist, pdist

from ccbm_fd.common.arrays import Floats
from ccbm_fd.inference.parameters import Parameters
from ccbm_fd.mesh.mesher import SMALLEST_GAP

NODES = 64
NEAR = 0.08
"""No step closes a wider gap than this, in sheet spans."""
LEAST_GAP = 0.01
"""Between two outlines, in sheet spans. The cells in a narrower one could not follow a slide."""
LEAST_CHORD = 0.1
"""Of a free form, over the same chord of a circle. As one vanishes, the curve crosses itself."""


def clearances(parameters: Parameters, room: shapely.Geometry) -> tuple[Floats, Floats]:
    """A and b, such that a step x with A x ≥ b at most halves each narrow gap."""
    rows, limits = [np.empty((0, len(parameters.vector)))], [np.empty(0)]
    for slopes, gaps, least in _gaps(parameters, room):
        rows.append(slopes)
        limits.append(np.clip(least - gaps, -gaps / 2, 0.0))
    return np.vstack(rows), np.concatenate(limits)


def _gaps(
    parameters: Parameters, room: shapely.Geometry
) -> Iterator[tuple[Floats, Floats, Floats | float]]:
    """Groups of narrow gaps: their derivatives, their widths, and the least that they may be."""
    outlines, span, near = parameters.outlines, parameters.span, NEAR * parameters.span
    free = [outline.model.is_free_form for outline in outlines]
    angles = 2 * np.pi * np.arange(NODES) / NODES
    knots = [
        angles if f else o.model.knots(o.form, NODES) for o, f in zip(outlines, free, strict=True)
    ]
    nodes = [outline.nodes(each) for outline, each in zip(outlines, knots, strict=True)]

    def slopes(k: int, which: np.ndarray, directions: Floats) -> Floats:
        rows = np.zeros((len(directions), len(parameters.vector)))
        motions = outlines[k].node_derivatives(knots[k])[which]
        rows[:, parameters.rows_of(k)] = np.einsum("na,nap->np", directions, motions)
        return rows

    drawn = [shapely.LinearRing(each) for each in parameters.polygons[: len(parameters.drawn)]]
    fixed = shapely.GeometryCollection([room.boundary, *drawn])
    for k, points in enumerate(nodes):
        lines = shapely.get_coordinates(shapely.shortest_line(shapely.points(points), fixed))
        apart = lines[::2] - lines[1::2]
        gaps = np.linalg.norm(apart, axis=1)
        if (narrow := (gaps < near) & (gaps > 0)).any():
            directions = apart[narrow] / gaps[narrow, None]
            yield slopes(k, narrow, directions), gaps[narrow], 2 * SMALLEST_GAP * span
    starts, ends = np.triu_indices(NODES, 1)
    for k in np.flatnonzero(free).tolist():
        least = LEAST_CHORD * 2 * outlines[k].radius * np.sin((angles[ends] - angles[starts]) / 2)
        if (narrow := (gaps := pdist(nodes[k])) < 4 * least).any():
            first, second = starts[narrow], ends[narrow]
            directions = (nodes[k][first] - nodes[k][second]) / gaps[narrow, None]
            both = slopes(k, first, directions) - slopes(k, second, directions)
            yield both, gaps[narrow], least[narrow]
    for j, k in combinations(range(len(outlines)), 2):
        distances = cdist(nodes[j], nodes[k])
        if (narrow := (gaps := distances.min(axis=1)) < near).any():
            facing = distances.argmin(axis=1)[narrow]
            directions = (nodes[j][narrow] - nodes[k][facing]) / gaps[narrow, None]
            both = slopes(j, narrow, directions) - slopes(k, facing, directions)
            yield both, gaps[narrow], LEAST_GAP * span
