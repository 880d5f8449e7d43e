"""Triangulations of the sheet, fitted to the contacts by Gmsh."""

from collections.abc import Sequence

import numpy as np
import shapely

from ccbm_fd.common.arrays import Floats, Points
from ccbm_fd.common.worker import in_worker
from ccbm_fd.geometry import polygons
from ccbm_fd.geometry.profile import EdgeProfile
from ccbm_fd.geometry.sheet import DiskSheet, Sheet
from ccbm_fd.mesh import gmsh_cells, sizing
from ccbm_fd.mesh.borders import Borders
from ccbm_fd.mesh.checks import mesh_fault
from ccbm_fd.mesh.triangulation import Triangulation

CELLS_ROUND_A_CONTACT = 24
"""The fewest cells along an outline, however small the contact is."""
SLOWEST_MESHING = 1000
"""Nodes in a second. Gmsh is some thirty times as fast, unless it has hung."""
NODES_NEARBY = 10
"""Those that the grading adds for each given node."""
MANY_NODES = 256
"""More than a ring gets for being small, or for its singular points."""
JOINED = 1e-5
"""In sheet sizes: a path that ends this near to a node of the edge ends on it."""


def uniform_triangulation(sheet: Sheet, resolution: int) -> Triangulation:
    """`resolution` cells across the longest side; structured if the sheet is a rectangle."""
    size = sheet.size / resolution
    extent = np.ptp(sheet.bounds, axis=0)
    if len(sheet.corners) != 4 or not np.isclose(sheet.polygon.area, extent.prod(), 1e-12, 0):
        return triangulate(sheet, sizing.edge_nodes(sheet, size), (), size)
    nx, ny = np.maximum(2, np.round(extent / size)).astype(int)
    (xmin, ymin), (xmax, ymax) = sheet.bounds
    x, y = np.meshgrid(np.linspace(xmin, xmax, nx + 1), np.linspace(ymin, ymax, ny + 1))
    corner = np.arange(x.size).reshape(x.shape)[:-1, :-1].reshape(-1, 1)
    cells = (corner + np.array([0, 1, nx + 2, 0, nx + 2, nx + 1])).reshape(-1, 3)
    return Triangulation(np.column_stack([x.ravel(), y.ravel()]), cells, np.zeros(len(cells), int))


def fitted_triangulation(
    sheet: Sheet,
    outlines: Sequence[Points],
    size: float,
    currents: Sequence[EdgeProfile] = (),
    pads: Floats = sizing.NO_PADS,
) -> Triangulation:
    """Cells of at most `size` whose sides follow the outlines, and keep all their vertices.

    Cells are finer at small contacts, re-entrant corners, jumps of `currents` and ends of `pads`.
    """
    interfaces = [
        sizing.subdivide(
            outline, min(size, polygons.side_lengths(outline).sum() / CELLS_ROUND_A_CONTACT)
        )
        for outline in outlines
    ]
    singular = sizing.singular_points(sheet, currents, size)
    edge = sizing.edge_nodes(sheet, size, interfaces, singular, pads)
    return triangulate(sheet, edge, interfaces, size)


def triangulate(
    sheet: Sheet,
    edge: Floats,
    interfaces: Sequence[Points],
    size: float,
    graded: bool = False,
    borders: Borders | None = None,
) -> Triangulation:
    """Fill in between the given nodes: arc lengths on the edge, and points on the outlines.

    No cell is larger than `size`. If `graded`, cells grow to that size as fast as they well can.
    """
    on_edge, loop = _edge_points(sheet, edge), sheet.loop_of(edge)
    loops = [on_edge[loop == k] for k in range(len(sheet.loops))]
    paths = [path.copy() for path in borders.paths] if borders else []
    if borders:
        nodes = sizing.point_tree(sheet.point_at(edge))
        for path in paths:
            distances, nearest = nodes.query(path[[0, -1]])
            joined = distances < JOINED * sheet.size
            path[np.array([0, -1])[joined]] = on_edge[nearest[joined]]
    nodes_expected = sheet.polygon.area / size**2 + NODES_NEARBY * sum(
        map(len, [edge, *interfaces])
    )
    seconds = nodes_expected / SLOWEST_MESHING
    # Ungraded, the cells of the whole sheet would be as small as the sides of a finely drawn curve.
    graded = graded or any(_is_finely_drawn(ring, size) for ring in (*loops, *interfaces))
    for algorithm in gmsh_cells.ALGORITHMS:
        points, parts, rims = in_worker(
            seconds, gmsh_cells.fill, loops, interfaces, size, graded, paths, algorithm
        )
        if not (fault := mesh_fault(points, parts, loops, interfaces, size)):
            break
    else:
        raise RuntimeError(f"Gmsh could not mesh the sheet round the contacts: {fault}")
    cells = np.concatenate(parts)
    a, b, c = points[cells.T]
    cells = np.where(polygons.cross(b - a, c - a)[:, None] > 0, cells, cells[:, ::-1])
    regions = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    for region, figure in enumerate(borders.figures if borders else (), start=len(parts)):
        regions[shapely.contains_xy(figure, *((a + b + c) / 3).T)] = region
    return Triangulation(points, cells, regions, rims)


def _is_finely_drawn(ring: Points, size: float) -> bool:
    return len(ring) > MANY_NODES and float(polygons.side_lengths(ring).mean()) < size / 4


def _edge_points(sheet: Sheet, edge: Floats) -> Points:
    points = sheet.point_at(edge)
    if isinstance(sheet, DiskSheet):
        # Chords cut the circle short. Raising the nodes by the mean gap keeps the disk's area.
        chords = polygons.side_lengths(points)
        gap = (chords**2 + np.roll(chords, 1) ** 2) / (24 * sheet.radius)
        points -= gap[:, None] * sheet.inward_normal_at(edge)
    return points
