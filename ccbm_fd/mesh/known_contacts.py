"""Meshes for contacts whose outlines and transfer length are known."""

from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from ccbm_fd.common.arrays import Floats, Indices, Points
from ccbm_fd.common.ranks import on_root
from ccbm_fd.data.case import Case
from ccbm_fd.fem.parallel import mesh_comm
from ccbm_fd.geometry import polygons
from ccbm_fd.geometry.sheet import Sheet
from ccbm_fd.mesh import sizing
from ccbm_fd.mesh.generation import triangulate
from ccbm_fd.mesh.sheet_mesh import SheetMesh

THIN_LAYER = 0.04
"""The transfer length, in sheet spans, below which cells shrink with it along the outlines."""
MOST_REFINEMENT = 12
NARROW_GAP = 0.5
"""A gap to the edge, in cell lengths, below which one layer of flat cells fills it."""
SAME_NODE = 0.01
CLEARED = 0.75
"""In cell lengths round each facing node; over a half, so that no old node stays between two."""


def known_contacts_mesh(
    case: Case, outlines: Sequence[Points], mu0: float, resolution: int, comm: MPI.Comm
) -> SheetMesh:
    """`resolution` cells across a square of the sheet's area, and finer ones along the outlines.

    Those shrink in step with the resolution too, so that two meshes show the error there.
    """
    sheet = case.sheet
    size = sheet.span / resolution
    transfer_length = np.sqrt(case.conductance_ratio / mu0)
    spacing = size / np.clip(THIN_LAYER * sheet.span / transfer_length, 1, MOST_REFINEMENT)
    rims = [
        sizing.subdivide(outline, min(spacing, polygons.side_lengths(outline).sum() / resolution))
        for outline in outlines
    ]
    singular = sizing.singular_points(sheet, [m.current for m in case.measurements], size)
    edge = _facing(sheet, sizing.edge_nodes(sheet, size, rims, singular), rims)
    triangulation = on_root(comm, lambda: triangulate(sheet, edge, rims, size, graded=True))
    return SheetMesh(triangulation, mesh_comm(comm, len(triangulation.points)))


def _facing(sheet: Sheet, edge: Floats, rims: Sequence[Points]) -> Floats:
    """The edge nodes, moved to face those of an outline across each narrow gap.

    Flat cells with a right angle are harmless. Between staggered nodes they would be obtuse, and
    stiffen the contact that almost spans a strip.
    """
    spacing = np.concatenate([polygons.side_lengths(rim) for rim in rims])
    arc, gap = sheet.locate(np.vstack(rims))
    narrow = np.flatnonzero(gap < NARROW_GAP * spacing)
    if not len(narrow):
        return edge
    narrow = narrow[np.argsort(arc[narrow])]
    arc, spacing = arc[narrow], spacing[narrow]
    corners = np.union1d(sheet.corners, sheet.loop_starts)
    to_corner, to_previous = _nearest(corners, arc)[0], np.diff(arc, prepend=-np.inf)
    distinct = np.minimum(to_corner, to_previous) > SAME_NODE * spacing
    distance, nearest = _nearest(arc, edge)
    kept = distance > CLEARED * spacing[nearest]
    kept[_nearest(edge, corners[:-1])[1]] = True
    return np.union1d(edge[kept], arc[distinct])


def _nearest(among: Floats, arc: Floats) -> tuple[Floats, Indices]:
    return sizing.point_tree(among[:, None]).query(arc[:, None])
