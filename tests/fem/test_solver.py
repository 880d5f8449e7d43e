"""The block solver gives a solution or raises, and finds MUMPS the workspace that it needs."""

import firedrake as fd
import numpy as np
import petsctools
import pytest
from firedrake.petsc import PETSc

from ccbm_fd.fem import solver
from ccbm_fd.fem.solver import BlockSolver, SolveError

CRAMPED = {"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": -90}


def helmholtz(shift):
    space = fd.FunctionSpace(fd.UnitSquareMesh(30, 30), "CG", 2)
    u, v = fd.TrialFunction(space), fd.TestFunction(space)
    loads = np.random.default_rng(0).normal(size=(space.dof_dset.size, 2))
    return (fd.inner(fd.grad(u), fd.grad(v)) + shift * u * v) * fd.dx, loads


@pytest.mark.parallel([1, 3])
def test_a_cramped_factorisation_gets_more_workspace_and_a_failed_solve_raises():
    shift = fd.Constant(1.0)
    form, loads = helmholtz(shift)
    for positive in (True, False):
        cramped = BlockSolver(form, positive=positive, options=CRAMPED)
        for value in (1.0, 100.0):
            shift.assign(value)
            cramped.reassemble()
            np.testing.assert_allclose(cramped.multiply(cramped.solve(loads)), loads, atol=1e-8)
    assert_no_solve_that_falls_short_is_believed(form, loads)  # here, to start MPI only once


def test_the_error_comes_through_when_no_margin_is_enough(monkeypatch):
    monkeypatch.setattr(solver, "WIDER_MARGINS", (-80,))
    form, loads = helmholtz(1.0)
    with pytest.raises(SolveError, match=r"INFOG\(1\)=-[89]"):
        BlockSolver(form, positive=True, options=CRAMPED).solve(loads)


@pytest.mark.parametrize("options", [None, {"pc_type": "lu", "pc_factor_mat_solver_type": "petsc"}])
def test_a_singular_matrix_is_reported_as_singular(options):
    form, loads = helmholtz(1.0)
    singular = BlockSolver(form, positive=False, options=options)
    singular.matrix.zeroRowsColumns([0], diag=0.0)
    for _ in range(2):
        with pytest.raises(SolveError, match=r"INFOG\(1\)=-(6|10)|singular"):
            singular.solve(loads)
    singular.reassemble()
    np.testing.assert_allclose(singular.multiply(singular.solve(loads)), loads, atol=1e-8)


def assert_no_solve_that_falls_short_is_believed(form, loads):
    loads[:, -1] = 0  # converges at once, and must not hide the column before it
    too_few = {"ksp_type": "gmres", "pc_type": "jacobi", "ksp_max_it": 2}
    # After this first error, PETSc itself raises no more of its kind.
    disarming = BlockSolver(form, positive=True, options=too_few)
    disarming.ksp.setErrorIfNotConverged(True)
    with pytest.raises(SolveError):
        disarming.solve(loads)
    for options in (
        too_few | {"ksp_error_if_not_converged": True},
        too_few,
        too_few | {"ksp_type": "richardson", "ksp_norm_type": "none"},
        {"ksp_type": "preonly", "pc_type": "jacobi"},
    ):
        with pytest.raises(SolveError, match="linear solve"):
            BlockSolver(form, positive=True, options=options).solve(loads)
    enough = BlockSolver(form, positive=True, options={"ksp_type": "cg", "pc_type": "redundant"})
    np.testing.assert_allclose(enough.multiply(enough.solve(loads)), loads, atol=1e-8)

    if PETSc.COMM_WORLD.rank == 0:
        loads[0, 0] = np.nan
    with pytest.raises(SolveError, match="NaN"):
        BlockSolver(form, positive=True).solve(loads)


def test_an_indefinite_matrix_fails_the_supernodal_cholesky():
    form, loads = helmholtz(-1e4)
    with pytest.raises(SolveError):
        BlockSolver(form, positive=True, options={"pc_factor_mat_solver_type": "cholmod"}).solve(
            loads
        )


def test_a_serial_positive_matrix_goes_to_cholmod_wherever_petsc_has_it():
    form, loads = helmholtz(1.0)
    solving = BlockSolver(form, positive=True)
    np.testing.assert_allclose(solving.multiply(solving.solve(loads)), loads, atol=1e-8)
    expected = "cholmod" if "cholmod" in petsctools.get_external_packages() else "mumps"
    assert solving.ksp.getPC().getFactorSolverType() == expected
