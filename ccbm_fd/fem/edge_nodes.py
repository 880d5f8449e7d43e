"""Finite elements along the edge of the sheet, as plain arrays."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from ccbm_fd.common.arrays import Floats, Points
from ccbm_fd.geometry.profile import EdgeProfile
from ccbm_fd.geometry.sheet import SAME_PLACE, Sheet


class EdgeNodes:
    """The `points` that P1 or P2 elements have on the edge, in order of arc length.

    "Edge values" have a row for each of these nodes. The edge never moves, so unlike a
    VertexOnlyMesh this stays valid when the mesh deforms.
    """

    def __init__(self, points: Points, sheet: Sheet, degree: int) -> None:
        self.sheet, self._degree = sheet, degree
        arc = self._arc_of(points)
        self.order = np.argsort(arc)
        """Which of the given points each node is."""
        self.arc, self.points = arc[self.order], points[self.order]

        loop = sheet.loop_of(self.arc)
        following = np.arange(1, len(arc) + 1)
        closes = np.append(np.diff(loop) > 0, True)
        following[closes] = np.searchsorted(loop, loop[closes])
        starts = np.arange(0, len(arc), self._degree)
        inner = [starts + k for k in range(self._degree)]
        self._segments = np.column_stack([*inner, following[inner[-1]]])
        self._knots = np.append(self.arc[starts], sheet.perimeter)

    def at(self, arc: Floats) -> sparse.csr_array:
        """The matrix that takes edge values to the values at the given arc lengths."""
        segment = np.searchsorted(self._knots[1:-1], arc, side="right")
        t = (arc - self._knots[segment]) / np.diff(self._knots)[segment]
        linear, quadratic = [1 - t, t], [(1 - t) * (1 - 2 * t), 4 * t * (1 - t), t * (2 * t - 1)]
        weights = np.column_stack(linear if self._degree == 1 else quadratic)
        starts = np.arange(len(arc) + 1) * (self._degree + 1)
        entries = weights.ravel(), self._segments[segment].ravel(), starts
        return sparse.csr_array(entries, shape=(len(arc), len(self.arc)))

    def quadrature(self, knots: Floats) -> tuple[Floats, Floats]:
        """Arc lengths and weights along the edge, for integrands smooth between `knots`."""
        return _gauss_rule(np.union1d(self._knots, knots))

    def load(self, profile: EdgeProfile) -> Floats:
        """∫ profile φ ds for each edge node's φ: exact, even for a pad narrower than a cell."""
        arc, weights = self.quadrature(profile.knots)
        return self.at(arc).T @ (weights * profile(arc))

    def project(self, profile: EdgeProfile) -> Floats:
        """The edge values that give the same load as `profile` in a form over `ds`."""
        return self._mass_factors.solve(self.load(profile))

    @cached_property
    def mass(self) -> sparse.csr_array:
        """∫ φ_i φ_j ds over the mesh's edge, which on a disk is a little longer than the circle."""
        arc, weights = _gauss_rule(self._knots)
        ends = self.points[self._segments[:, -1]] - self.points[self._segments[:, 0]]
        stretch = np.linalg.norm(ends, axis=1) / np.diff(self._knots)
        values = self.at(arc)
        return values.T @ sparse.diags_array(weights * np.repeat(stretch, 3)) @ values

    @cached_property
    def _mass_factors(self) -> SuperLU:
        return splu(self.mass.tocsc())

    def _arc_of(self, points: Floats) -> Floats:
        arc, _ = self.sheet.locate(points)
        loop, starts = self.sheet.loop_of(arc), self.sheet.loop_starts
        at_start = starts[loop + 1] - arc < SAME_PLACE * self.sheet.perimeter
        return np.where(at_start, starts[loop], arc)


def _gauss_rule(knots: Floats) -> tuple[Floats, Floats]:
    """Three points between each pair of knots: exact up to degree five."""
    points, weights = np.polynomial.legendre.leggauss(3)
    half = np.diff(knots)[:, None] / 2
    return (knots[:-1, None] + half * (1 + points)).ravel(), (half * weights).ravel()
