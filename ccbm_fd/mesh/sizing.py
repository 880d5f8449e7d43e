"""Where mesh nodes go on the edge of the sheet and on the outlines."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from ccbm_fd.common.arrays import Floats, Points
from ccbm_fd.geometry import polygons
from ccbm_fd.geometry.profile import EdgeProfile
from ccbm_fd.geometry.sheet import Sheet

SINGULAR_REFINEMENT = 10
"""How much smaller cells are where the gradient of the potential is unbounded."""
SINGULAR_GROWTH = 0.5
"""How fast cells grow back with the distance from such a point."""
CONTACT_REACH = 0.3
"""The distance, in sheet spans, within which a contact makes the edge potential vary quickly."""
REENTRANT_TURN = -np.pi / 6
"""Milder inward corners, such as those of a polygon that stands for a curve, need no grading."""
SHARP_STEP = 0.3
"""A change of g by this share of its peak, within half a cell, counts as a jump."""


def subdivide(outline: Points, spacing: float) -> Points:
    """The same outline, with equal extra vertices on each side that is longer than `spacing`."""
    counts = np.ceil(polygons.side_lengths(outline) / spacing).astype(int)
    pieces = zip(outline, polygons.sides(outline), counts, strict=True)
    return np.vstack([start + np.outer(np.arange(n) / n, side) for start, side, n in pieces])


def singular_points(sheet: Sheet, currents: Sequence[EdgeProfile], size: float) -> Points:
    """The re-entrant corners, and the jumps of the current, such as the ends of pads."""
    arcs = [sheet.corners[sheet.corner_turns < REENTRANT_TURN]]
    for current in currents:
        knots = current.knots[:-1]
        loop = sheet.loop_of(knots)
        start, length = sheet.loop_starts[loop], np.diff(sheet.loop_starts)[loop]
        before, after = (
            current(start + (knots - start + shift) % length) for shift in (-size / 4, size / 4)
        )
        arcs.append(knots[np.abs(after - before) > SHARP_STEP * np.abs(current.starts).max()])
    return sheet.point_at(np.concatenate(arcs))


def edge_nodes(
    sheet: Sheet, size: float, interfaces: Sequence[Points] = (), singular: Points | None = None
) -> Floats:
    """Arc lengths of nodes `size` apart, and closer near contacts and singular points."""
    limits = [_graded(nodes, polygons.side_lengths(nodes), size / (CONTACT_REACH * sheet.span))
              for nodes in interfaces]  # fmt: skip
    if singular is not None and len(singular):
        finest = np.full(len(singular), size / SINGULAR_REFINEMENT)
        limits.append(_graded(singular, finest, SINGULAR_GROWTH))
    corners = np.union1d(sheet.corners, sheet.loop_starts)
    samples = np.union1d(corners, np.arange(0, sheet.perimeter, size / (2 * SINGULAR_REFINEMENT)))
    points = sheet.point_at((samples[:-1] + samples[1:]) / 2)
    spacing = np.min([np.full(len(points), size), *(limit(points) for limit in limits)], axis=0)
    cells_so_far = np.concatenate([[0.0], np.cumsum(np.diff(samples) / spacing)])
    marks = [
        np.linspace(start, end, max(1, round(end - start)), endpoint=False)
        for start, end in pairwise(np.interp(corners, samples, cells_so_far))
    ]
    return np.interp(np.concatenate(marks), cells_so_far, samples)


def point_tree(points: Points) -> KDTree:
    """Firedrake's kernels make the processor flush denormals to zero. After that SciPy's default,
    balanced tree never finishes on points that share a coordinate of exactly 0; this kind does.
    """
    return KDTree(points, balanced_tree=False)


def _graded(centres: Points, finest: Floats, growth: float) -> Callable[[Points], Floats]:
    tree = point_tree(centres)

    def limit(points: Points) -> Floats:
        distance, nearest = tree.query(points)
        return finest[nearest] + growth * distance

    return limit
