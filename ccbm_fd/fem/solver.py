"""Direct solves with one factorisation and blocks of right-hand sides."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import firedrake as fd
import numpy as np
import petsctools
import ufl
from firedrake.assemble import get_assembler
from firedrake.petsc import PETSc

from ccbm_fd.common.arrays import Floats

SolverOptions: TypeAlias = Mapping[str, object]

SUPERNODAL_ROWS = 30_000
"""Below this PETSc's own plain Cholesky is about twice as fast as CHOLMOD. On wide blocks it is
three times slower."""
OUT_OF_WORKSPACE = (-8, -9, -14, -15, -17, -20)
"""The values of INFOG(1) with which MUMPS asks for a larger margin, ICNTL(14)."""
WIDER_MARGINS = (200, 2000)
"""In per cent of MUMPS's estimate. On several ranks its need varies from run to run."""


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
    PETSc's, and are merged over the defaults. `wide` says that most solves have many columns.
    """

    def __init__(
        self,
        form: ufl.Form,
        *,
        positive: bool,
        bcs: Sequence[fd.DirichletBC] = (),
        options: SolverOptions | None = None,
        wide: bool = False,
    ) -> None:
        super().__init__(form, bcs)
        if positive:
            self.matrix.setOption(PETSc.Mat.Option.SPD, True)
            self.matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        self._prepare({**_direct(self.matrix, positive, wide, options or {}), **(options or {})})

    def solve(self, block: Floats) -> Floats:
        """The solution for each column of `block`."""
        loads = _dense(self.matrix, block)
        values = np.zeros(block.shape, order="F")
        solutions = _dense(self.matrix, values)
        self._solve_into(loads, solutions)
        for matrix in (loads, solutions):
            matrix.destroy()
        return values

    def _prepare(self, options: SolverOptions) -> None:
        self.ksp = PETSc.KSP().create(self.matrix.comm)
        self.ksp.setOperators(self.matrix)
        self.ksp.setErrorIfNotConverged(True)
        self._options = options
        self._manager = petsctools.OptionsManager(options, options_prefix=None)
        self._manager.set_from_options(self.ksp)

    def _solve_into(self, loads: PETSc.Mat, solutions: PETSc.Mat) -> None:
        """If MUMPS runs out of workspace as it factorises, it starts again with more."""
        for wider in (*WIDER_MARGINS, None):
            try:
                with self._manager.inserted_options():
                    self.ksp.matSolve(loads, solutions)
                return
            except PETSc.Error:
                if wider is None or not _out_of_workspace(self.ksp.getPC()):
                    raise
            self.ksp.destroy()
            self._prepare({**self._options, "mat_mumps_icntl_14": wider})


def _out_of_workspace(pc: PETSc.PC) -> bool:
    """The same on every rank."""
    return (
        pc.getFactorSolverType() == "mumps"
        and pc.getFactorMatrix().getMumpsInfog(1) in OUT_OF_WORKSPACE
    )


def _direct(
    matrix: PETSc.Mat, positive: bool, wide: bool, chosen: SolverOptions
) -> dict[str, object]:
    """Default options, less those that the user's choice of method would leave unused."""
    if "pc_type" in chosen:
        return {"ksp_rtol": 1e-12}
    options: dict[str, object] = {
        "ksp_type": "preonly",
        "pc_type": "cholesky" if positive else "lu",
        "pc_factor_mat_solver_type": "mumps",
    }
    if positive and matrix.comm.size == 1 and PETSc.Sys.hasExternalPackage("suitesparse"):
        options["pc_factor_mat_solver_type"] = "cholmod"
        if (
            not wide
            and matrix.size[0] < SUPERNODAL_ROWS
            and "pc_factor_mat_solver_type" not in chosen
        ):
            options |= {"pc_factor_mat_solver_type": "petsc", "pc_factor_mat_ordering_type": "amd"}
    return options


def _dense(operator: PETSc.Mat, block: Floats) -> PETSc.Mat:
    """A PETSc view of a block that `operator` can act on."""
    sizes = operator.getSizes()[1], (PETSc.DECIDE, block.shape[1])
    values = np.asfortranarray(block).ravel(order="F")
    return PETSc.Mat().createDense(sizes, array=values, comm=operator.comm)
