"""The ring minima of a Firedrake Function."""

from dataclasses import dataclass

import firedrake as fd
import numpy as np
from pyadjoint import stop_annotating

from ccbm_fd.common.arrays import Floats, Points
from ccbm_fd.common.mistakes import quoted, refuse
from ccbm_fd.data.options import Range
from ccbm_fd.fem.lagrange import field_mistakes, node_points
from ccbm_fd.mesh import minima

RINGS = Range(1, 100, whole=True)
SHARES = Range(0, 1)


@dataclass(frozen=True, eq=False)
class FieldMinima:
    """The minima of a field, the deepest first. The arrays are the same on every rank."""

    points: Points
    """A row of x and y for each minimum."""
    values: Floats
    """The field at each minimum."""
    basins: fd.Function
    """At each vertex, the index of the minimum in whose basin it lies, or -1."""


def find_minima(
    field: fd.Function,
    *,
    rings: int = 2,
    min_depth: float = minima.MIN_DEPTH,
    iso_level: float = minima.ISO_LEVEL,
    edge: bool = False,
) -> FieldMinima:
    """Find the negative minima of a field, such as δJ, and the basin round each.

    A vertex is a minimum if it is the lowest within `rings` rings of neighbours, and the mean of
    the field rises from each ring to the next. The call is collective over the mesh's ranks.

    Args:
        field: A scalar P1 Function on a plane mesh of triangles or quadrilaterals.
        rings: The number of rings of neighbours that are compared.
        min_depth: Minima are left out if the pass to a lower point lies less than this share of
            the field's range above them.
        iso_level: A basin reaches this share of the field's range above its minimum.
        edge: Whether to keep minima that lie on the edge of the mesh.

    Returns:
        The `points` and `values` of the minima, the deepest first, and their `basins`.

    Raises:
        InputError: For another kind of field, or an option that is out of range.
    """
    options = ("rings", rings, RINGS), ("min_depth", min_depth, SHARES)
    refuse(
        field_mistakes("field", field, linear=True),
        (
            f"{name} must be {allowed}, not {quoted(value)}"
            for name, value, allowed in (*options, ("iso_level", iso_level, SHARES))
            if value not in allowed
        ),
    )
    space = field.function_space()
    numbers = space.dof_dset.lgmap.indices
    points, values, cells = (
        np.concatenate(field.comm.allgather(owned))
        for owned in (node_points(space), field.dat.data_ro, numbers[space.cell_node_map().values])
    )
    if cells.shape[1] == 4:
        cells = np.vstack([cells[:, :3], cells[:, 1:]])
    # Ties are broken by the numbering, which must therefore not depend on the ranks.
    order = np.lexsort(points.T)
    renumbered = np.argsort(order)
    found = minima.find_minima(
        renumbered[cells], values[order], rings=rings, min_depth=min_depth, iso_level=iso_level
    )
    found = found if edge else found.interior()
    with stop_annotating():
        basins = fd.Function(space, name="basins")
    basins.dat.data_wo[:] = found.basins[renumbered[numbers[: len(field.dat.data_ro)]]]
    return FieldMinima(points[order[found.vertices]], found.values, basins)
