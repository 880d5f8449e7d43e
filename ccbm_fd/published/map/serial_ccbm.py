"""The CCBM gradient at μ = 0 on a mesh that one rank holds, in complex arithmetic.

PETSc's scalars are real, so it sees a system of twice the size with no symmetry to use. Factorised
as the complex symmetric matrix that it is, a sample costs about a tenth as much.
"""

from collections.abc import Sequence

import firedrake as fd
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ccbm_fd._native import SymmetricFactors
from ccbm_fd.common.arrays import Floats
from ccbm_fd.data.case import Case
from ccbm_fd.fem.edge_loads import ReadingLoads
from ccbm_fd.fem.edge_nodes import EdgeNodes
from ccbm_fd.physics.forms import conduction
from ccbm_fd.published.map.strips import Strips


class SerialCCBM:
    """The same δJ as `CCBMEmptySheet`, from the matrix K + iβB, in the triangulation's order."""

    def __init__(self, beta: float, case: Case, strips: Strips) -> None:
        on_edge = strips.triangulation.edge_vertices()
        edge = EdgeNodes(strips.triangulation.points[on_edge], case.sheet, degree=1)
        u, v = fd.TrialFunction(strips.space), fd.TestFunction(strips.space)
        self.mass = strips.matrix(u * v * fd.dx)
        self._beta = beta
        self._rows = on_edge[edge.order]
        self._currents = [edge.load(measurement.current) for measurement in case.measurements]
        self._readings = [ReadingLoads(edge, measurement.arc) for measurement in case.measurements]
        local = edge.mass.tocoo()
        entries = local.data, (self._rows[local.row], self._rows[local.col])
        robin = 1j * beta * sparse.csr_array(entries, shape=self.mass.shape)
        self._factors = factorise(strips.matrix(conduction(u, v)) + robin)

    def gradients(self, potentials: Sequence[Floats]) -> Floats:
        first, *others = (self._gradient(*pattern) for pattern in enumerate(potentials))
        return sum(others, first)

    def _gradient(self, pattern: int, readings: Floats) -> Floats:
        u_r, u_i, w_i = np.zeros((3, self.mass.shape[0], readings.shape[1]))
        u_r[self._rows] = self._currents[pattern][:, None]
        u_i[self._rows] = self._beta * self._readings[pattern](readings)
        self._factors.solve_in_place(u_r, u_i)
        w_r = self.mass @ u_i  # the adjoint is v = -2 conj(w), so δJ = -2 Im(u w)
        self._factors.solve_in_place(w_r, w_i)
        w_r *= u_i
        w_i *= u_r
        w_r += w_i
        w_r *= -2
        return w_r


def factorise(matrix: sparse.csr_array) -> SymmetricFactors:
    """L D Lᵀ of a complex symmetric matrix whose real and imaginary parts are semidefinite.

    Such a matrix needs no pivoting, and without it SuperLU's U is D Lᵀ.
    """
    lu = splu(
        matrix.tocsc(),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        relax=1,  # wider supernodes would fill L with zeros
        panel_size=4,
        options={"SymmetricMode": True},
    )
    return SymmetricFactors(lu.L.indptr, lu.L.indices, lu.L.data, lu.U.diagonal(), lu.perm_c)
