"""The gaps that a step of the outlines must leave open, as linear constraints on it.

Without them a step that would close a gap can only be shortened, and an outline that has come up
against another one, or against the edge, cannot slide along it.
"""

from collections.abc import Iterator
from itertools import permutations

import numpy as np
import shapely
from scipy.spatial.distance import cdist, pdist

from ccbm_fd.common.arrays import Floats, Indices, Points
from ccbm_fd.geometry.polygons import circle
from ccbm_fd.inference.parameters import Parameters
from ccbm_fd.mesh.mesher import SMALLEST_GAP

NODES = 64
CHORD_NODES = 160
"""With fewer, a cusp can form between two of them."""
NEAR = 0.08
"""No step closes a wider gap than this, in sheet spans."""
LEAST_GAP = 0.01
"""Between two outlines, in sheet spans. The cells in a narrower one could not follow a slide."""
LEAST_CHORD = 0.1
"""Of a free form, over the same chord of a circle. As one vanishes, the curve crosses itself."""
_CHORDS = pdist(circle(np.zeros(2), 1.0, CHORD_NODES))


def clearances(parameters: Parameters, room: shapely.Geometry) -> tuple[Floats, Floats]:
    """A and b, such that a step x with A x ≥ b at most halves a gap, and leaves each its least.

    The last step may have left less, as it followed these constraints only to first order.
    """
    rows, limits = [np.empty((0, len(parameters.vector)))], [np.empty(0)]
    for slopes, gaps, least in _gaps(parameters, room):
        rows.append(slopes)
        limits.append(np.maximum(least - gaps, -gaps / 2))
    return np.vstack(rows), np.concatenate(limits)


def _gaps(
    parameters: Parameters, room: shapely.Geometry
) -> Iterator[tuple[Floats, Floats, Floats | float]]:
    """Groups of narrow gaps: their derivatives, their widths, and the least that they may be."""
    outlines, span, near = parameters.outlines, parameters.span, NEAR * parameters.span
    knots = [outline.model.knots(outline.form, NODES) for outline in outlines]
    nodes = [outline.nodes(each) for outline, each in zip(outlines, knots, strict=True)]

    def slopes(k: int, at: Floats, which: np.ndarray, directions: Floats) -> Floats:
        rows = np.zeros((len(directions), len(parameters.vector)))
        motions = outlines[k].node_derivatives(at)[which]
        rows[:, parameters.rows_of(k)] = np.einsum("na,nap->np", directions, motions)
        return rows

    drawn = [shapely.LinearRing(each) for each in parameters.polygons[: len(parameters.drawn)]]
    fixed = shapely.GeometryCollection([room.boundary, *drawn])
    for k, points in enumerate(nodes):
        narrow, gaps, directions = _facing(points, fixed, near)
        if len(narrow):
            yield slopes(k, knots[k], narrow, directions), gaps, 2 * SMALLEST_GAP * span
    for j, k in permutations(range(len(outlines)), 2):
        narrow, gaps, directions = _facing(nodes[j], shapely.LinearRing(nodes[k]), near)
        if len(narrow):
            facing = cdist(nodes[j][narrow], nodes[k]).argmin(axis=1)
            both = slopes(j, knots[j], narrow, directions) - slopes(k, knots[k], facing, directions)
            yield both, gaps, LEAST_GAP * span
    angles = 2 * np.pi * np.arange(CHORD_NODES) / CHORD_NODES
    for k in (k for k, outline in enumerate(outlines) if outline.model.is_free_form):
        points, least = outlines[k].nodes(angles), LEAST_CHORD * outlines[k].radius * _CHORDS
        if (narrow := (gaps := pdist(points)) < 4 * least).any():
            first, second = (ends[narrow] for ends in np.triu_indices(CHORD_NODES, 1))
            directions = (points[first] - points[second]) / gaps[narrow, None]
            both = slopes(k, angles, first, directions) - slopes(k, angles, second, directions)
            yield both, gaps[narrow], least[narrow]


def _facing(
    points: Points, obstacle: shapely.Geometry, near: float
) -> tuple[Indices, Floats, Points]:
    """Which points are `near` the obstacle, how far from it they are, and in what direction."""
    shapely.prepare(obstacle)
    close = np.flatnonzero(shapely.dwithin(obstacle, shapely.points(points), near))
    lines = shapely.get_coordinates(shapely.shortest_line(shapely.points(points[close]), obstacle))
    apart = lines[::2] - lines[1::2]
    gaps = np.linalg.norm(apart, axis=1)
    return close[gaps > 0], gaps[gaps > 0], apart[gaps > 0] / gaps[gaps > 0, None]
