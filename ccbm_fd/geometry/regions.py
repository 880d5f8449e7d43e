"""Parts of the sheet that may have holes, and may reach its edge."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import shapely

from ccbm_fd.common.arrays import Points
from ccbm_fd.geometry import polygons
from ccbm_fd.geometry.sheet import DiskSheet, Sheet

Region: TypeAlias = tuple[Points, ...]
"""The outer loop, anticlockwise, and then each hole, clockwise."""

SLIVER = 1e-6
"""In sheet sizes. Anything narrower is left over from rounding."""
CHORD_SLIVER = 2e-4
"""The same on a disk, whose edge a polygon can follow only by chords."""


def figure_of(regions: Sequence[Region]) -> shapely.MultiPolygon:
    return shapely.MultiPolygon([shapely.Polygon(outer, holes) for outer, *holes in regions])


def within(sheet: Sheet, regions: Sequence[Region]) -> tuple[Region, ...]:
    """Their union, cut off at the sheet's edge."""
    if isinstance(sheet, DiskSheet):
        regions = [(_past_the_rim(sheet, outer), *holes) for outer, *holes in regions]
    union = shapely.union_all(shapely.make_valid(shapely.get_parts(figure_of(regions))))
    pieces = shapely.get_parts(sheet.polygon.intersection(union))
    parts = [part for part in pieces if not part.buffer(-SLIVER * sheet.size).is_empty]
    tidy = shapely.orient_polygons(shapely.simplify(parts, SLIVER * sheet.size / 100))
    return tuple(
        tuple(shapely.get_coordinates(ring)[:-1] for ring in shapely.get_rings(part))
        for part in sorted(tidy, key=lambda part: part.bounds)
    )


def borders(sheet: Sheet, regions: Sequence[Region]) -> list[Points]:
    """The paths along which the regions meet bare sheet. A closed one ends where it starts."""
    paths = []
    for loop in (loop for region in regions for loop in region):
        on_edge, middle_on_edge = (
            shapely.dwithin(sheet.polygon.boundary, shapely.points(points), SLIVER * sheet.size)
            for points in (loop, loop + polygons.sides(loop) / 2)
        )
        stops = np.flatnonzero(on_edge) if on_edge.any() else np.zeros(1, int)
        for start, end in zip(stops, np.append(stops[1:], stops[0] + len(loop)), strict=True):
            if end - start > 1 or not middle_on_edge[start]:
                paths.append(loop[np.arange(start, end + 1) % len(loop)])
    return paths


def _past_the_rim(disk: DiskSheet, loop: Points) -> Points:
    """Chords that stand for the disk's own edge are moved out, so that they leave no slivers."""
    near = disk.locate(loop)[1] < CHORD_SLIVER * disk.size
    along = near & np.roll(near, 1) & np.roll(near, -1)
    return loop + 4 * CHORD_SLIVER * along[:, None] * (loop - disk.centre)
