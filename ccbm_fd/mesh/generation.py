"""Triangulations of the sheet, fitted to the contacts by Gmsh."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import gmsh
import numpy as np

from ccbm_fd.common.arrays import Floats, Points
from ccbm_fd.geometry import polygons
from ccbm_fd.geometry.profile import EdgeProfile
from ccbm_fd.geometry.sheet import DiskSheet, Sheet
from ccbm_fd.mesh import sizing
from ccbm_fd.mesh.triangulation import Triangulation

CELLS_ROUND_A_CONTACT = 24
"""The fewest cells along an outline, however small the contact is."""
GROWTH = 0.55
"""In a graded mesh, how much larger cells become per unit of distance from the given nodes."""
GMSH_TRIANGLE = 2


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
    sheet: Sheet, outlines: Sequence[Points], size: float, currents: Sequence[EdgeProfile] = ()
) -> Triangulation:
    """Cells of at most `size` whose sides follow the outlines, and keep all their vertices.

    Cells are finer at small contacts, at re-entrant corners and at the jumps of `currents`.
    """
    interfaces = [
        sizing.subdivide(
            outline, min(size, polygons.side_lengths(outline).sum() / CELLS_ROUND_A_CONTACT)
        )
        for outline in outlines
    ]
    edge = sizing.edge_nodes(sheet, size, interfaces, sizing.singular_points(sheet, currents, size))
    return triangulate(sheet, edge, interfaces, size)


def triangulate(
    sheet: Sheet, edge: Floats, interfaces: Sequence[Points], size: float, graded: bool = False
) -> Triangulation:
    """Fill in between the given nodes: arc lengths on the edge, and points on the outlines.

    No cell is larger than `size`. If `graded`, cells grow to that size as fast as they well can.
    """
    on_edge, loop = _edge_points(sheet, edge), sheet.loop_of(edge)
    with _gmsh_model(size):
        geo = gmsh.model.geo
        edges = [_add_loop(on_edge[loop == k])[0] for k in range(len(sheet.loops))]
        contacts = [_add_loop(nodes) for nodes in interfaces]
        surfaces = [geo.addPlaneSurface(edges + [curve for curve, _ in contacts])]
        surfaces += [geo.addPlaneSurface([curve]) for curve, _ in contacts]
        geo.synchronize()
        if graded:
            _grade(size)
        gmsh.model.mesh.generate(2)
        tags, coordinates, _ = gmsh.model.mesh.getNodes()
        parts = [gmsh.model.mesh.getElementsByType(GMSH_TRIANGLE, tag)[1] for tag in surfaces]
        rims = [[gmsh.model.mesh.getNodes(0, tag)[0][0] for tag in rim] for _, rim in contacts]
    if not all(map(len, parts)):
        raise RuntimeError("Gmsh could not mesh the sheet round the contacts")
    index = np.zeros(int(tags.max()) + 1, np.int64)
    index[tags] = np.arange(len(tags))
    points = coordinates.reshape(-1, 3)[:, :2].copy()
    cells = index[np.concatenate(parts)].reshape(-1, 3)
    a, b, c = points[cells.T]
    cells = np.where(polygons.cross(b - a, c - a)[:, None] > 0, cells, cells[:, ::-1])
    regions = np.repeat(np.arange(len(parts)), [len(part) // 3 for part in parts])
    return Triangulation(points, cells, regions, tuple(index[rim] for rim in rims))


def _edge_points(sheet: Sheet, edge: Floats) -> Points:
    points = sheet.point_at(edge)
    if isinstance(sheet, DiskSheet):
        # Chords cut the circle short. Raising the nodes by the mean gap keeps the disk's area.
        chords = polygons.side_lengths(points)
        gap = (chords**2 + np.roll(chords, 1) ** 2) / (24 * sheet.radius)
        points -= gap[:, None] * sheet.inward_normal_at(edge)
    return points


def _add_loop(nodes: Points) -> tuple[int, list[int]]:
    geo = gmsh.model.geo
    points = [geo.addPoint(x, y, 0) for x, y in nodes.tolist()]
    lines = [geo.addLine(a, b) for a, b in zip(points, points[1:] + points[:1], strict=True)]
    for line in lines:
        geo.mesh.setTransfiniteCurve(line, 2)
    return geo.addCurveLoop(lines), points


def _grade(size: float) -> None:
    field = gmsh.model.mesh.field
    extension = field.add("Extend")
    field.setNumbers(extension, "CurvesList", [tag for _, tag in gmsh.model.getEntities(1)])
    field.setNumbers(extension, "SurfacesList", [tag for _, tag in gmsh.model.getEntities(2)])
    field.setNumber(extension, "SizeMax", size)
    field.setNumber(extension, "DistMax", size / GROWTH)
    field.setAsBackgroundMesh(extension)
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)


@contextmanager
def _gmsh_model(size: float) -> Iterator[None]:
    """A model of our own. A caller who uses Gmsh too keeps their models and options."""
    options = {
        "General.Terminal": 0,
        "Mesh.Algorithm": 6,
        "Mesh.ElementOrder": 1,
        "Mesh.RecombineAll": 0,
        "Mesh.MeshSizeExtendFromBoundary": 1,
        "Mesh.MeshSizeFactor": 1,
        "Mesh.MeshSizeMin": 0,
        "Mesh.MeshSizeMax": size,
    }
    shared = gmsh.isInitialized()
    if not shared:
        gmsh.initialize(readConfigFiles=False, interruptible=False)
    theirs = {name: gmsh.option.getNumber(name) for name in options}
    their_model = gmsh.model.getCurrent()
    for name, value in options.items():
        gmsh.option.setNumber(name, value)
    gmsh.model.add("ccbm-fd")
    try:
        yield
    finally:
        if shared:
            gmsh.model.remove()
            gmsh.model.setCurrent(their_model)
            for name, value in theirs.items():
                gmsh.option.setNumber(name, value)
        else:
            gmsh.finalize()
