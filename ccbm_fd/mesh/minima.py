"""Significant minima of a field on the vertices of a triangulation."""

from dataclasses import dataclass

import numpy as np

from ccbm_fd import _native
from ccbm_fd.common.arrays import Floats, Indices, Mask

MIN_DEPTH = 1e-3
"""Share of the field's range below which a basin is a ripple of the discretisation."""

ISO_LEVEL = 0.05
"""Share of the field's range from a minimum to its first contour, of twenty."""


@dataclass(frozen=True, eq=False)
class Minima:
    """Minima, from the lowest up."""

    vertices: Indices
    values: Floats
    depths: Floats
    """The rise to the lowest pass towards a lower point; to the field's top if there is none."""
    on_edge: Mask
    basins: Indices
    """For each vertex, the minimum in whose iso-level basin it lies, or -1."""

    def __len__(self) -> int:
        return len(self.vertices)

    def select(self, keep: Mask) -> "Minima":
        """Only the minima that `keep` marks, and their basins."""
        renumbered = np.append(np.where(keep, np.cumsum(keep) - 1, -1), -1)
        return Minima(
            self.vertices[keep],
            self.values[keep],
            self.depths[keep],
            self.on_edge[keep],
            renumbered[self.basins],
        )

    def interior(self) -> "Minima":
        return self.select(~self.on_edge)


def find_minima(
    cells: Indices,
    values: Floats,
    *,
    rings: int = 2,
    min_depth: float = MIN_DEPTH,
    iso_level: float = ISO_LEVEL,
) -> Minima:
    """The vertices that are strictly negative, and lowest and convex over `rings` rings.

    Convex means that the mean of the field rises strictly from each ring to the next. Of equal
    values the one with the lower index counts as lower. `min_depth` and `iso_level` are shares of
    the field's range.
    """
    spread = float(np.ptp(values))
    vertices, depths, on_edge, basins = _native.find_minima(
        cells, values, rings, min_depth * spread, iso_level * spread
    )
    return Minima(vertices, values[vertices], depths, on_edge, basins)
