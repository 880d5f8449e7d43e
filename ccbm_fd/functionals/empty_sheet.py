"""The topological gradient of a sheet without contacts, for many sets of readings."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import firedrake as fd
import numpy as np

from ccbm_fd.common.arrays import Complexes, Floats
from ccbm_fd.data.case import Case
from ccbm_fd.fem.edge import EdgeTrace
from ccbm_fd.fem.edge_loads import ReadingLoads
from ccbm_fd.fem.solver import BlockSolver, Operator, SolverOptions
from ccbm_fd.functionals.case_problem import CaseProblem
from ccbm_fd.functionals.ccbm import CCBM
from ccbm_fd.functionals.functional import Functional
from ccbm_fd.mesh.sheet_mesh import SheetMesh
from ccbm_fd.physics.forms import conduction


class EmptySheet(ABC):
    """δJ at μ = 0, on P1, for a scaled case."""

    def __init__(self, case: Case, edge: EdgeTrace, warnings: tuple[str, ...] = ()) -> None:
        self.case = case
        self.edge = edge
        self.space = edge.space
        self.warnings = warnings

    @abstractmethod
    def gradients(self, potentials: Sequence[Floats]) -> Floats:
        """From a (probes, n) array for each pattern to the (owned vertices, n) values of δJ."""

    def gradient(self) -> fd.Function:
        """δJ for the mean readings."""
        gradient = fd.Function(self.space, name="topological gradient")
        means = [measurement.mean[:, None] for measurement in self.case.measurements]
        gradient.dat.data_wo[:] = self.gradients(means)[:, 0]
        return gradient


def empty_sheet(
    functional: Functional,
    case: Case,
    sheet_mesh: SheetMesh,
    solver_options: SolverOptions | None = None,
) -> EmptySheet:
    """The fastest way to δJ for this functional, on a mesh with no contacts."""
    if type(functional) is CCBM:  # not a subclass, which may have changed the cost
        return CCBMEmptySheet(functional.beta, case, sheet_mesh, solver_options)
    return TapedEmptySheet(case, CaseProblem(functional, case, sheet_mesh, 1, solver_options))


class TapedEmptySheet(EmptySheet):
    """For any functional: pyadjoint differentiates it once for each set of readings."""

    def __init__(self, case: Case, problem: CaseProblem) -> None:
        problem.topological_gradient()  # the mean readings set any leak once and for all
        super().__init__(case, problem.edge, problem.warnings)
        self._problem = problem

    def gradients(self, potentials: Sequence[Floats]) -> Floats:
        columns = []
        for sample in zip(*(block.T for block in potentials), strict=True):
            self._problem.measure(sample)
            columns.append(self._problem.topological_gradient().dat.data_ro.copy())
        return np.column_stack(columns)


class CCBMEmptySheet(EmptySheet):
    """δJ = u_i v_r - u_r v_i, derived by hand, where -Δv = -2 u_i and ∂v/∂ν - iβv = 0.

    The conjugate of v solves the state's operator, so one factorisation serves both, and all the
    sets of readings go through it as one block.
    """

    def __init__(
        self, beta: float, case: Case, sheet_mesh: SheetMesh, options: SolverOptions | None
    ) -> None:
        scalars = fd.FunctionSpace(sheet_mesh.mesh, "CG", 1)
        super().__init__(case, EdgeTrace(scalars, case.sheet))
        self._beta = beta
        self._loads = [ReadingLoads(self.edge, m.arc) for m in case.measurements]
        self._mass = Operator(fd.TrialFunction(scalars) * fd.TestFunction(scalars) * fd.dx)
        pairs = fd.VectorFunctionSpace(sheet_mesh.mesh, "CG", 1, dim=2)
        u, v = fd.TrialFunction(pairs), fd.TestFunction(pairs)
        robin = fd.Constant(beta) * (u[0] * v[1] - u[1] * v[0]) * fd.ds
        form = conduction(u, v) + robin
        self._solver = BlockSolver(form, positive=False, options=options)

    def fields(self, pattern: int, potentials: Floats) -> tuple[Complexes, Complexes]:
        """The state u and the adjoint v, for each column of readings. Both are affine in them."""
        current = self.edge.load(self.case.measurements[pattern].current)[:, None]
        measured = self._beta * self._loads[pattern](potentials)
        state = self._solve(self.edge.scatter(current), self.edge.scatter(measured))
        return state, self._solve(-2 * self._mass.multiply(state.imag), 0.0).conj()

    def gradients(self, potentials: Sequence[Floats]) -> Floats:
        pairs = (self.fields(pattern, readings) for pattern, readings in enumerate(potentials))
        return np.sum([u.imag * v.real - u.real * v.imag for u, v in pairs], axis=0)

    def _solve(self, real: Floats, imaginary: Floats | float) -> Complexes:
        # Column by column, a complex array is laid out just as a two-component Function is.
        loads = np.ascontiguousarray((real + 1j * imaginary).T).view(np.float64).T
        return self._solver.solve(loads).T.view(np.complex128).T
