"""A case from the user's own Firedrake mesh and data."""

from collections.abc import Sequence

import firedrake as fd
import numpy as np
import shapely
from pyadjoint import stop_annotating

from ccbm_fd.common.arrays import Points
from ccbm_fd.common.errors import InputError
from ccbm_fd.common.mistakes import refuse
from ccbm_fd.data.case import Case, EdgePart, Measurement
from ccbm_fd.fem.edge import EdgeTrace
from ccbm_fd.fem.facets import edge_facets, markers
from ccbm_fd.functionals.inputs import Number, Scalar, input_mistakes, read_patterns
from ccbm_fd.geometry import polygons
from ccbm_fd.geometry.profile import EdgeProfile
from ccbm_fd.geometry.sheet import Sheet

CORNERS = {3: [0, 1, 2], 4: [0, 1, 3, 2]}
"""The nodes of a straight cell in their order round it, by their number."""
STRAIGHT = 1e-9
"""A turn, in radians, that is only the rounding of vertices on a straight side."""


def case_from_mesh(
    mesh: fd.MeshGeometry,
    *,
    g: Scalar | Sequence[Scalar],
    f: Scalar | Sequence[Scalar],
    mu0: Number,
) -> Case:
    """A case from your own mesh and data, for the jobs.

    The jobs mesh the sheet anew, but keep the markers of its edge.

    Args:
        mesh: A plane Firedrake mesh of straight triangles or quadrilaterals, in one piece.
        g: The current ∂u/∂ν on the edge: a number, a UFL expression or a Function; or a list of
            them, one for each current pattern.
        f: The measured potential on the edge, given in the same way.
        mu0: μ in the contacts, in 1 / length².

    Returns:
        The whole case, on every rank, with a probe at each vertex of the edge.

    Raises:
        InputError: For another kind of mesh, or data that are not finite scalars on it.
    """
    refuse(input_mistakes(mesh, {"mu0": mu0}))
    sheet = _sheet_of(mesh)
    marked = (_marked(mesh, sheet, marker) for marker in markers(mesh, "Face Sets"))
    parts = tuple(part for part in marked if len(part.spans))
    with stop_annotating():
        space = fd.FunctionSpace(mesh, "CG", 1)
        edge = EdgeTrace(space, sheet)
        measurements = tuple(
            Measurement(
                f"pattern {number}",
                EdgeProfile.through(sheet, edge.arc, edge.gather(current.function.dat.data_ro)),
                edge.arc,
                edge.gather(potential.function.dat.data_ro)[:, None],
            )
            for number, (current, potential) in enumerate(read_patterns(space, g, f), start=1)
        )
    return Case(sheet, float(mu0), measurements, source="a Firedrake mesh", parts=parts)


def _marked(mesh: fd.MeshGeometry, sheet: Sheet, marker: int) -> EdgePart:
    ends = np.concatenate(mesh.comm.allgather(edge_facets(mesh, marker)))
    return EdgePart(marker, sheet.spans_of(ends))


def _sheet_of(mesh: fd.MeshGeometry) -> Sheet:
    coordinates = mesh.coordinates
    cells = coordinates.cell_node_map()
    if cells.arity not in CORNERS:
        raise InputError("the mesh must be of straight triangles or quadrilaterals")
    corners = coordinates.dat.data_ro_with_halos[cells.values[:, CORNERS[cells.arity]]]
    owned = shapely.union_all(shapely.polygons(corners))
    whole = shapely.union_all(mesh.comm.allgather(owned))
    if not isinstance(whole, shapely.Polygon):
        raise InputError("the mesh must be in one piece")
    whole = whole.normalize()  # the same first vertices and order of holes on any number of ranks
    outer, *holes = (_corners(ring) for ring in (whole.exterior, *whole.interiors))
    return Sheet.from_polygon(outer, tuple(holes))


def _corners(ring: shapely.LinearRing) -> Points:
    vertices = shapely.get_coordinates(ring)[:-1]
    return vertices[np.abs(polygons.turning_angles(vertices)) > STRAIGHT]
