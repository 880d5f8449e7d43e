"""Where mesh nodes go on the edge of the sheet and on the outlines."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from ccbm_fd.common.arrays import Floats, Indices, Points
from ccbm_fd.geometry import polygons
from ccbm_fd.geometry.profile import EdgeProfile
from ccbm_fd.geometry.sheet import SAME_PLACE, Sheet
from ccbm_fd.mesh.borders import Borders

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
PAD_REFINEMENT = 60
"""How much smaller cells are at the ends of a metal pad, where the error falls only with h."""
BORDER_GROWTH = 0.3
"""The same from the border of a contact that is a terminal, under which the current decays."""
CELLS_BETWEEN_TAPS = 3
"""Between a tap that carries a current and the next, if they would otherwise share a cell."""
NARROW_GAP = 0.5
"""A gap to the edge, in cell lengths, below which one layer of flat cells fills it."""
SAME_NODE = 0.01
CLEARED = 0.75
"""In cell lengths round each facing node; over a half, so that no old node stays between two."""
NO_PADS = np.empty((0, 2))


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
        before, after = (current(sheet.along(knots, shift)) for shift in (-size / 4, size / 4))
        arcs.append(knots[np.abs(after - before) > SHARP_STEP * np.abs(current.starts).max()])
    return sheet.point_at(np.concatenate(arcs))


def edge_nodes(
    sheet: Sheet,
    size: float,
    interfaces: Sequence[Points] = (),
    singular: Points | None = None,
    pads: Floats = NO_PADS,
    pad_refinement: float = PAD_REFINEMENT,
    borders: Borders | None = None,
    needles: tuple[Points, Floats] | None = None,
) -> Floats:
    """Arc lengths of nodes `size` apart, and closer near contacts, singular points and pads.

    `needles` are taps that carry a current, with the distance from each to the next tap.
    """
    limits = [_graded(nodes, polygons.side_lengths(nodes), size / (CONTACT_REACH * sheet.span))
              for nodes in interfaces]  # fmt: skip
    if singular is not None and len(singular):
        finest = np.full(len(singular), size / SINGULAR_REFINEMENT)
        limits.append(_graded(singular, finest, SINGULAR_GROWTH))
    step = size / (2 * SINGULAR_REFINEMENT)
    if len(pads):
        finest = np.full(pads.size, size / pad_refinement)
        step = min(step, size / pad_refinement)
        limits.append(_graded(sheet.point_at(pads.ravel()), finest, SINGULAR_GROWTH))
    if needles and (crowded := needles[1] < size).any():
        finest = np.maximum(needles[1][crowded] / CELLS_BETWEEN_TAPS, step)
        limits.append(_graded(needles[0][crowded], finest, BORDER_GROWTH))
    if borders and borders.paths:
        nodes, finest = borders.nodes
        step = min(step, np.median(finest) / SINGULAR_REFINEMENT)
        limits.append(_graded(nodes, finest, BORDER_GROWTH))
    corners = _fixed_nodes(sheet, pads, borders)
    samples = np.union1d(corners, np.arange(0, sheet.perimeter, step))
    points = sheet.point_at((samples[:-1] + samples[1:]) / 2)
    spacing = np.min([np.full(len(points), size), *(limit(points) for limit in limits)], axis=0)
    cells_so_far = np.concatenate([[0.0], np.cumsum(np.diff(samples) / spacing)])
    marks = [
        np.linspace(start, end, max(1, round(end - start)), endpoint=False)
        for start, end in pairwise(np.interp(corners, samples, cells_so_far))
    ]
    return np.interp(np.concatenate(marks), cells_so_far, samples)


def facing(
    sheet: Sheet, edge: Floats, rims: Sequence[Points], pads: Floats, borders: Borders | None = None
) -> Floats:
    """The edge nodes, moved to face those of an outline across each narrow gap.

    Flat cells with a right angle are harmless. Between staggered nodes they would be obtuse, and
    stiffen the contact that almost spans a strip.
    """
    spaced = [(rim, polygons.side_lengths(rim)) for rim in rims]
    if borders and borders.paths:
        spaced.append(borders.nodes)
    if not spaced:
        return edge
    nodes, spacing = map(np.concatenate, zip(*spaced, strict=True))
    arc, gap = sheet.locate(nodes)
    narrow = np.flatnonzero(gap < NARROW_GAP * spacing)
    if not len(narrow):
        return edge
    narrow = narrow[np.argsort(arc[narrow])]
    arc, spacing = arc[narrow], spacing[narrow]
    corners = _fixed_nodes(sheet, pads, borders)
    to_corner, to_previous = _nearest(corners, arc)[0], np.diff(arc, prepend=-np.inf)
    distinct = np.minimum(to_corner, to_previous) > SAME_NODE * spacing
    distance, nearest = _nearest(arc, edge)
    kept = distance > CLEARED * spacing[nearest]
    kept[_nearest(edge, corners[:-1])[1]] = True
    return np.union1d(edge[kept], arc[distinct])


def point_tree(points: Points) -> KDTree:
    """Firedrake's kernels make the processor flush denormals to zero. After that SciPy's default,
    balanced tree never finishes on points that share a coordinate of exactly 0; this kind does.
    """
    return KDTree(points, balanced_tree=False)


def _fixed_nodes(sheet: Sheet, pads: Floats, borders: Borders | None) -> Floats:
    """The corners, the ends of the loops, and the ends of pads and borders not at those."""
    corners = np.union1d(sheet.corners, sheet.loop_starts)
    ends = np.append(pads, borders.junctions if borders else [])
    return np.union1d(corners, ends[_nearest(corners, ends)[0] > SAME_PLACE * sheet.perimeter])


def _nearest(among: Floats, arc: Floats) -> tuple[Floats, Indices]:
    return point_tree(among[:, None]).query(arc[:, None])


def _graded(centres: Points, finest: Floats, growth: float) -> Callable[[Points], Floats]:
    tree = point_tree(centres)

    def limit(points: Points) -> Floats:
        distance, nearest = tree.query(points)
        return finest[nearest] + growth * distance

    return limit
