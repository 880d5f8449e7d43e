"""A triangulation as plain arrays, numbered the same on any number of ranks."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ccbm_fd.common.arrays import Floats, Indices, Points
from ccbm_fd.geometry.polygons import cross


@dataclass(frozen=True, eq=False)
class Triangulation:
    points: Points
    cells: Indices
    """Three vertices each, anticlockwise."""
    regions: Indices
    """For each cell, 0 outside the contacts and k + 1 in contact k. The contacts that are
    terminals come last, and have no `interfaces`."""
    interfaces: tuple[Indices, ...] = ()
    """The vertices of each contact's outline, in order."""

    def quality(self, points: Points) -> Floats:
        """4√3 area / Σ side² of each cell at `points`: 1 if equilateral, negative if inverted."""
        a, b, c = points[self.cells.T]
        squares = ((b - a) ** 2 + (c - b) ** 2 + (a - c) ** 2).sum(axis=1)
        return 2 * np.sqrt(3) * cross(b - a, c - a) / squares

    def areas(self, points: Points) -> Floats:
        a, b, c = points[self.cells.T]
        return cross(b - a, c - a) / 2

    def cell_gradients(self, points: Points) -> list[sparse.csr_array]:
        """For x and y, the matrix from values at the vertices to their slope in each cell."""
        corners = points[self.cells]
        facing = np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)
        slopes = facing / (2 * self.areas(points)[:, None, None])
        return [self._by_corner(-slopes[..., 1]), self._by_corner(slopes[..., 0])]

    def vertex_gradients(self, points: Points) -> list[sparse.csr_array]:
        """The same, averaged round each vertex. The weights make it exact for a parabola in 1-D."""
        weights = self._by_corner(np.repeat(self.areas(points)[:, None] ** -0.5, 3, axis=1)).T
        mean = sparse.diags_array(1 / weights.sum(axis=1)) @ weights
        return [(mean @ slopes).tocsr() for slopes in self.cell_gradients(points)]

    def _by_corner(self, entries: Floats) -> sparse.csr_array:
        starts = 3 * np.arange(len(self.cells) + 1)
        shape = len(self.cells), len(self.points)
        return sparse.csr_array((entries.ravel(), self.cells.ravel(), starts), shape, copy=True)
