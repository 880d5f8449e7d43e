"""CCBM's operator on an empty sheet: K + iβB, with K the stiffness and B the edge's mass matrix."""

from collections.abc import Callable
from typing import TypeAlias

import firedrake as fd
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ccbm_fd._native import SymmetricFactors
from ccbm_fd.common.arrays import Floats
from ccbm_fd.fem.edge import EdgeTrace
from ccbm_fd.fem.solver import BlockSolver, Operator, SolverOptions
from ccbm_fd.physics.forms import conduction

MOST_SERIAL_VERTICES = 300_000
"""Beyond this a mesh takes over 1 GB, and MUMPS's ordering and dense kernels begin to pay."""

SolveInPlace: TypeAlias = Callable[[Floats, Floats], None]
"""Replaces loads by solutions, in the C-contiguous real and imaginary parts of a block."""


def robin_solver(edge: EdgeTrace, beta: float, options: SolverOptions | None) -> SolveInPlace:
    """On the P1 space of `edge`: by PETSc, unless one rank holds the mesh and no option is set."""
    mesh = edge.space.mesh()
    if mesh.comm.size == 1 and edge.space.dim() <= MOST_SERIAL_VERTICES and not options:
        return _complex_solver(edge, beta)
    return _real_solver(mesh, beta, options)


def _complex_solver(edge: EdgeTrace, beta: float) -> SolveInPlace:
    u, v = fd.TrialFunction(edge.space), fd.TestFunction(edge.space)
    stiffness = sparse.csr_array(Operator(conduction(u, v)).matrix.getValuesCSR()[::-1])
    rows, mass = edge.rows[np.argsort(edge.places)], edge.mass.tocoo()
    on_edge = sparse.csr_array((mass.data, (rows[mass.row], rows[mass.col])), stiffness.shape)
    return factorise(stiffness + 1j * beta * on_edge).solve_in_place


def _real_solver(mesh: fd.MeshGeometry, beta: float, options: SolverOptions | None) -> SolveInPlace:
    """PETSc's scalars are real, so it sees a system of twice the size with no symmetry to use."""
    pairs = fd.VectorFunctionSpace(mesh, "CG", 1, dim=2)
    u, v = fd.TrialFunction(pairs), fd.TestFunction(pairs)
    robin = fd.Constant(beta) * (u[0] * v[1] - u[1] * v[0]) * fd.ds
    solver = BlockSolver(conduction(u, v) + robin, positive=False, options=options)

    def solve(real: Floats, imaginary: Floats) -> None:
        loads = np.empty((2 * len(real), real.shape[1]), order="F")
        loads[::2], loads[1::2] = real, imaginary
        solutions = solver.solve(loads)
        real[:], imaginary[:] = solutions[::2], solutions[1::2]

    return solve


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
