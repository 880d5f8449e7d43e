"""From readings at the probes to a potential on the whole edge."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ccbm_fd.common.arrays import Floats
from ccbm_fd.fem.edge_nodes import EdgeNodes
from ccbm_fd.geometry.sheet import Sheet

ELSEWHERE = 1e-8
"""The weight of the edge that was not measured: just enough to give f a value there."""


class ReadingLoads:
    """The linear map from readings at the probes `arc` to ∫ f φ ds, for each edge node's φ.

    f is linear between the probes, and the mean reading on a loop that has none.
    """

    def __init__(self, edge: EdgeNodes, arc: Floats) -> None:
        points, weights = edge.quadrature(arc)
        between = _interpolation(edge.sheet, arc, points)
        self._matrix = edge.at(points).T @ sparse.diags_array(weights) @ between
        self._of_one = edge.mass.sum(axis=1)

    def __call__(self, readings: Floats) -> Floats:
        """The loads for each column of readings."""
        levels = readings.mean(axis=0)
        return self._matrix @ (readings - levels) + np.outer(self._of_one, levels)


class PartialProjection:
    """From readings at the probes `arc` to the edge values that fit f best within `spans`.

    Fitted to the whole edge, they would carry the kink at the last probe into what was measured.
    """

    def __init__(self, edge: EdgeNodes, arc: Floats, spans: Floats) -> None:
        points, weights = edge.quadrature(arc)
        starts, ends = np.sort(spans, axis=0).T
        within = np.searchsorted(starts, points) > np.searchsorted(ends, points)
        tests = edge.at(points).T @ sparse.diags_array(weights * np.where(within, 1, ELSEWHERE))
        self._loads = tests @ _interpolation(edge.sheet, arc, points)
        self._mass = splu((tests @ edge.at(points)).tocsc())

    def __call__(self, readings: Floats) -> Floats:
        level = readings.mean()
        return level + self._mass.solve(self._loads @ (readings - level))


def _interpolation(sheet: Sheet, probes: Floats, arc: Floats) -> sparse.csr_array:
    """Linear interpolation round each loop, from `probes` to `arc`; zero on a loop with none."""
    loop_starts = np.searchsorted(probes, sheet.loop_starts)
    size, rows = len(arc), np.flatnonzero(np.diff(loop_starts)[sheet.loop_of(arc)])
    arc, loop = arc[rows], sheet.loop_of(arc[rows])
    first, count = loop_starts[loop], np.diff(loop_starts)[loop]
    # Counting on round the loop, the probes on either side lie a whole number of turns away.
    turns, neighbours = np.divmod(np.searchsorted(probes, arc) - first + [[-1], [0]], count)
    before, after = probes[first + neighbours] + turns * np.diff(sheet.loop_starts)[loop]
    weights = np.array([after - arc, arc - before]) / (after - before)
    entries = weights.ravel(), (np.tile(rows, 2), (first + neighbours).ravel())
    return sparse.csr_array(entries, shape=(size, len(probes)))
