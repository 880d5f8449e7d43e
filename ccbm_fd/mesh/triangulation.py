"""A triangulation as plain arrays, numbered the same on any number of ranks."""

from dataclasses import dataclass

import numpy as np

from ccbm_fd.common.arrays import Floats, Indices, Points
from ccbm_fd.geometry.polygons import cross


@dataclass(frozen=True, eq=False)
class Triangulation:
    points: Points
    cells: Indices
    """Three vertices each, anticlockwise."""
    regions: Indices
    """For each cell, 0 outside the contacts and k + 1 in contact k."""
    interfaces: tuple[Indices, ...] = ()
    """The vertices of each contact's outline, in order."""

    def edge_vertices(self) -> Indices:
        """Round any other vertex, each neighbour comes once before it and once after it."""
        imbalance = np.roll(self.cells, 1, axis=1) - np.roll(self.cells, -1, axis=1)
        return np.flatnonzero(np.bincount(self.cells.ravel(), imbalance.ravel()))

    def quality(self, points: Points) -> Floats:
        """4√3 area / Σ side² of each cell at `points`: 1 if equilateral, negative if inverted."""
        a, b, c = points[self.cells.T]
        squares = ((b - a) ** 2 + (c - b) ** 2 + (a - c) ** 2).sum(axis=1)
        return 2 * np.sqrt(3) * cross(b - a, c - a) / squares
