"""The triangles that Gmsh puts between given nodes. This runs in the worker process."""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import pairwise, starmap
from typing import Any

import numpy as np

from ccbm_fd.common.arrays import Indices, Points
from ccbm_fd.common.gmsh_model import gmsh_model

GROWTH = 0.55
"""In a graded mesh, how much larger cells become per unit of distance from the given nodes."""
GMSH_TRIANGLE = 2
ALGORITHMS = {"Frontal-Delaunay": 6, "Delaunay": 5, "MeshAdapt": 1}
"""Gmsh's numbers for them, from the one with the best cells to the most robust."""


def fill(
    loops: Sequence[Points],
    interfaces: Sequence[Points],
    size: float,
    graded: bool,
    paths: Sequence[Points],
    algorithm: str,
) -> tuple[Points, list[Indices], tuple[Indices, ...]]:
    """The vertices, the cells of the bare sheet and of each contact, and each contact's rim.

    The sides of cells also follow the `paths`, which may end on nodes of the loops.
    """
    with gmsh_model() as gmsh:
        gmsh.option.setNumber("Mesh.Algorithm", ALGORITHMS[algorithm])
        gmsh.option.setNumber("Mesh.MeshSizeMax", size)
        geo = gmsh.model.geo
        point = cache(lambda x, y: geo.addPoint(x, y, 0))
        edges = [_add_loop(geo, point, nodes)[0] for nodes in loops]
        contacts = [_add_loop(geo, point, nodes) for nodes in interfaces]
        surfaces = [geo.addPlaneSurface(edges + [curve for curve, _ in contacts])]
        surfaces += [geo.addPlaneSurface([curve]) for curve, _ in contacts]
        lines = [_add_lines(geo, list(starmap(point, path.tolist()))) for path in paths]
        geo.synchronize()
        for path in lines:
            gmsh.model.mesh.embed(1, path, 2, surfaces[0])
        if graded:
            _grade(gmsh, size)
        gmsh.model.mesh.generate(2)
        tags, coordinates, _ = gmsh.model.mesh.getNodes()
        parts = [gmsh.model.mesh.getElementsByType(GMSH_TRIANGLE, tag)[1] for tag in surfaces]
        rims = [[gmsh.model.mesh.getNodes(0, tag)[0][0] for tag in rim] for _, rim in contacts]
    index = np.zeros(int(tags.max()) + 1, np.int64)
    index[tags] = np.arange(len(tags))
    points = coordinates.reshape(-1, 3)[:, :2].copy()
    return points, [index[part].reshape(-1, 3) for part in parts], tuple(index[r] for r in rims)


def _add_loop(geo: Any, point: Callable[..., int], nodes: Points) -> tuple[int, list[int]]:
    points = list(starmap(point, nodes.tolist()))
    return geo.addCurveLoop(_add_lines(geo, points + points[:1])), points


def _add_lines(geo: Any, points: list[int]) -> list[int]:
    lines = [geo.addLine(a, b) for a, b in pairwise(points)]
    for line in lines:
        geo.mesh.setTransfiniteCurve(line, 2)
    return lines


def _grade(gmsh: Any, size: float) -> None:
    field = gmsh.model.mesh.field
    extension = field.add("Extend")
    field.setNumbers(extension, "CurvesList", [tag for _, tag in gmsh.model.getEntities(1)])
    field.setNumbers(extension, "SurfacesList", [tag for _, tag in gmsh.model.getEntities(2)])
    field.setNumber(extension, "SizeMax", size)
    field.setNumber(extension, "DistMax", size / GROWTH)
    field.setAsBackgroundMesh(extension)
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
