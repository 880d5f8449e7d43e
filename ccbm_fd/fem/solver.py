"""Checked solves, with one factorisation for blocks of right-hand sides."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import firedrake as fd
import numpy as np
import petsctools
import ufl
from firedrake.assemble import get_assembler
from firedrake.petsc import PETSc
from mpi4py import MPI

from ccbm_fd.common.arrays import Floats

SolverOptions: TypeAlias = Mapping[str, object]

OUT_OF_WORKSPACE = (-8, -9, -14, -15, -17, -20)
"""The values of INFOG(1) with which MUMPS asks for a larger margin, ICNTL(14)."""
WIDER_MARGINS = (200, 2000)
"""In per cent of MUMPS's estimate. On several ranks its need varies from run to run."""
LEAST_FILL = 2
"""MUMPS orders a plane mesh best by approximate minimum fill, but does not choose that itself."""
ROUNDING = 1e-8
"""The relative residual that rounding may leave in an exact solve."""


class SolveError(RuntimeError):
    """A solve gave no solution. It is raised alike on all ranks of the solve."""


def require_converged(ksp: PETSc.KSP) -> None:
    """Raise SolveError if the last solve of `ksp` diverged, or its factorisation failed.

    `ksp_error_if_not_converged` cannot do this: once PETSc has raised inside a solve, it takes all
    later ones for inner solves, which may run out of iterations.
    """
    reason = ksp.getConvergedReason()
    if reason == PETSc.KSP.ConvergedReason.DIVERGED_PCSETUP_FAILED:
        pc = ksp.getPC()
        status = _mumps_status(pc)
        cause = f"MUMPS gave INFOG(1)={status}" if status else "the matrix may be singular"
        raise SolveError(f"the linear solve failed in its {pc.getType()} step: {cause}")
    if reason < 0:
        names = vars(PETSc.KSP.ConvergedReason)
        name = next((name for name in names if names[name] == reason), reason)
        raise SolveError(
            f"the linear solve did not converge: {ksp.getType()} with {ksp.getPC().getType()} "
            f"ended in {name} after {ksp.getIterationNumber()} iterations"
        )


class Operator:
    """The matrix of a bilinear form. Blocks have a column for each vector, and the owned rows."""

    def __init__(self, form: ufl.Form, bcs: Sequence[fd.DirichletBC] = ()) -> None:
        self._assembler = get_assembler(form, bcs=tuple(bcs), mat_type="aij")
        self._tensor = self._assembler.assemble()
        self.matrix = self._tensor.petscmat

    def reassemble(self) -> None:
        """Follow the mesh and the coefficients, in place."""
        self._assembler.assemble(tensor=self._tensor)

    def multiply(self, block: Floats) -> Floats:
        columns = _dense(self.matrix, block)
        product = self.matrix.matMult(columns)
        values = product.getDenseArray().copy(order="F")
        for matrix in (columns, product):
            matrix.destroy()
        return values


class BlockSolver(Operator):
    """Factorises at the first solve. After `reassemble` the symbolic factorisation is reused.

    `positive` promises a symmetric positive definite matrix, which halves the work. `options` are
    PETSc's, and are merged over the defaults.
    """

    def __init__(
        self,
        form: ufl.Form,
        *,
        positive: bool,
        bcs: Sequence[fd.DirichletBC] = (),
        options: SolverOptions | None = None,
    ) -> None:
        super().__init__(form, bcs)
        if positive:
            self.matrix.setOption(PETSc.Mat.Option.SPD, True)
            self.matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        self._prepare({**_direct(self.matrix, positive, options or {}), **(options or {})})

    def solve(self, block: Floats) -> Floats:
        """The solution for each column of `block`, or a SolveError.

        If MUMPS runs out of workspace as it factorises, it starts again with more.
        """
        margins = iter(WIDER_MARGINS)
        while True:
            try:
                with self._manager.inserted_options():
                    return self._checked_solution(block)
            except SolveError:
                cramped = _mumps_status(self.ksp.getPC()) in OUT_OF_WORKSPACE
                wider = next(margins, None) if cramped else None
                self.ksp.destroy()  # it would remember the failure after a reassembly
                self._prepare(self._options | ({"mat_mumps_icntl_14": wider} if wider else {}))
                if wider is None:
                    raise

    def _prepare(self, options: dict[str, object]) -> None:
        self.ksp = PETSc.KSP().create(self.matrix.comm)
        self.ksp.setOperators(self.matrix)
        self._options = options
        self._manager = petsctools.OptionsManager(options, options_prefix=None)
        self._manager.set_from_options(self.ksp)
        self.ksp.setErrorIfNotConverged(False)  # raising it would disarm it for the whole process

    def _checked_solution(self, block: Floats) -> Floats:
        direct = self.ksp.getType() == PETSc.KSP.Type.PREONLY
        try:
            values = self._all_at_once(block) if direct else self._one_by_one(block)
        except PETSc.Error as error:
            raise SolveError(f"the linear solve failed: {error}") from error
        comm = self.matrix.comm.tompi4py()
        if not comm.allreduce(bool(np.isfinite(values).all()), MPI.LAND):
            raise SolveError("the solution of a linear solve is NaN or infinite")
        untested = self.ksp.getConvergedReason() == PETSc.KSP.ConvergedReason.CONVERGED_ITS
        if untested and self.ksp.getPC().getType() not in ("lu", "cholesky"):
            self._require_small_residual(block, values, comm)
        return values

    def _all_at_once(self, block: Floats) -> Floats:
        values = np.zeros(block.shape, order="F")
        loads, solutions = _dense(self.matrix, block), _dense(self.matrix, values)
        self.ksp.matSolve(loads, solutions)
        for matrix in (loads, solutions):
            matrix.destroy()
        require_converged(self.ksp)
        return values

    def _one_by_one(self, block: Floats) -> Floats:
        """PETSc would do the same with a block, but keep only the last column's verdict."""
        values = np.zeros(block.shape, order="F")
        solution, load = self.matrix.createVecs()
        for column in range(block.shape[1]):
            load.array[:] = block[:, column]
            self.ksp.solve(load, solution)
            require_converged(self.ksp)
            values[:, column] = solution.array_r
        for vector in (solution, load):
            vector.destroy()
        return values

    def _require_small_residual(self, block: Floats, values: Floats, comm: MPI.Comm) -> None:
        """PETSc calls a fixed number of steps converged, wherever they end."""
        squares = np.square([self.multiply(values) - block, block]).sum(axis=1)
        residuals, loads = np.sqrt(comm.allreduce(squares))
        if (residuals > max(self.ksp.rtol, ROUNDING) * loads).any():
            raise SolveError(
                f"the linear solve did not converge: {self.ksp.getType()} with "
                f"{self.ksp.getPC().getType()} stopped at a residual of {residuals.max():.2g}"
            )


def _mumps_status(pc: PETSc.PC) -> int:
    """INFOG(1), which is the same on every rank, or 0 if MUMPS has not factorised."""
    if pc.getFactorSolverType() != "mumps":
        return 0
    try:
        return pc.getFactorMatrix().getMumpsInfog(1)
    except PETSc.Error:
        return 0


def _direct(matrix: PETSc.Mat, positive: bool, chosen: SolverOptions) -> dict[str, object]:
    """Default options, less those that the user's choice of method would leave unused.

    On the small meshes of a search CHOLMOD is three times as fast as MUMPS, but it is serial.
    """
    if "pc_type" in chosen:
        return {"ksp_rtol": 1e-12}
    serial = matrix.comm.size == 1
    options: dict[str, object] = {
        "ksp_type": "preonly",
        "pc_type": "cholesky" if positive else "lu",
    }
    if positive and serial and PETSc.Sys.hasExternalPackage("cholmod"):
        return options | {"pc_factor_mat_solver_type": "cholmod"}
    if serial and "pc_factor_mat_solver_type" not in chosen:
        options["mat_mumps_icntl_7"] = LEAST_FILL
    return options | {"pc_factor_mat_solver_type": "mumps"}


def _dense(operator: PETSc.Mat, block: Floats) -> PETSc.Mat:
    """A PETSc view of a block that `operator` can act on."""
    sizes = operator.getSizes()[1], (PETSc.DECIDE, block.shape[1])
    values = np.asfortranarray(block).ravel(order="F")
    return PETSc.Mat().createDense(sizes, array=values, comm=operator.comm)
