"""Whether Gmsh made the mesh that it was asked for. It can give up half-way without an error."""

from collections.abc import Sequence

import numpy as np
import shapely

from ccbm_fd.common.arrays import Indices, Points
from ccbm_fd.geometry import polygons

LONGEST_SIDE = 2.5
"""In cell sizes. Gmsh aims at 1, and its sound meshes stay below 1.5 or so."""
SAME_AREA = 1e-7


def mesh_fault(
    points: Points,
    parts: Sequence[Indices],
    loops: Sequence[Points],
    interfaces: Sequence[Points],
    size: float,
) -> str:
    """What is wrong with the cells of the bare sheet and of each contact; empty if nothing is."""
    outer, *inner = (shapely.Polygon(ring).area for ring in (*loops, *interfaces))
    areas = [outer - sum(inner), *inner[len(loops) - 1 :]]
    given = max(polygons.side_lengths(ring).max() for ring in (*loops, *interfaces))
    for cells, area in zip(parts, areas, strict=True):
        if not len(cells):
            return "a region has no cells"
        corners = points[cells]
        sides = np.roll(corners, 1, axis=1) - corners
        each = np.abs(polygons.cross(sides[:, 0], sides[:, 1])) / 2
        if not each.min() > 0:
            return "a cell is flat"
        if abs(each.sum() - area) > SAME_AREA * area:
            return f"the cells cover {each.sum() / area:.6g} times a region's area"
        if (longest := np.linalg.norm(sides, axis=2).max()) > LONGEST_SIDE * max(size, given):
            return f"a cell is {longest / size:.3g} times as long as it should be"
    if len(np.unique(np.concatenate(parts))) < len(points):
        return "a node belongs to no cell"
    return ""
