"""The topological gradient of a sheet without contacts, for many sets of readings."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property, reduce

import firedrake as fd
import numpy as np

from ccbm_fd.common.arrays import Floats
from ccbm_fd.data.case import Case
from ccbm_fd.fem.edge import EdgeTrace
from ccbm_fd.fem.edge_loads import ReadingLoads
from ccbm_fd.fem.solver import Operator, SolverOptions
from ccbm_fd.functionals.case_problem import CaseProblem
from ccbm_fd.functionals.ccbm import CCBM
from ccbm_fd.functionals.functional import Functional
from ccbm_fd.functionals.modelled_edge import ModelledEdge, at_pads
from ccbm_fd.functionals.robin import robin_solver
from ccbm_fd.mesh.sheet_mesh import SheetMesh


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

    @cached_property
    def mass(self) -> Operator:
        return Operator(fd.TrialFunction(self.space) * fd.TestFunction(self.space) * fd.dx)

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
    edges = at_pads(case, (), sheet_mesh.comm)
    if type(functional) is CCBM:  # not a subclass, which may have changed the cost
        return CCBMEmptySheet(float(functional.beta), case, sheet_mesh, solver_options, edges)
    problem = CaseProblem(functional, case, sheet_mesh, 1, solver_options, edges=edges)
    return TapedEmptySheet(case, problem)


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

    v = -2 conj(w), where w solves the state's operator for the source u_i. So one factorisation
    serves both, and δJ = -2 Im(u w). All the sets of readings go through it as one block.
    """

    def __init__(
        self,
        beta: float,
        case: Case,
        sheet_mesh: SheetMesh,
        options: SolverOptions | None,
        edges: Sequence[ModelledEdge] = (),
    ) -> None:
        super().__init__(case, EdgeTrace(fd.FunctionSpace(sheet_mesh.mesh, "CG", 1), case.sheet))
        self._beta, self._solve = beta, robin_solver(self.edge, beta, options)
        self._currents = [self.edge.load(m.current)[:, None] for m in edges or case.measurements]
        self._bulges = [self.edge.load(each.bulge)[:, None] for each in edges]
        self._loads = [ReadingLoads(self.edge, m.arc) for m in case.measurements]

    def fields(self, pattern: int, potentials: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """u_r, u_i, w_r and w_i, with a column for each column of readings."""
        rows, places = self.edge.rows, self.edge.places
        u_r, u_i, w_i = np.zeros((3, self.space.node_set.size, potentials.shape[1]))
        u_r[rows] = self._currents[pattern][places]
        bulge = self._bulges[pattern] if self._bulges else 0.0
        u_i[rows] = self._beta * (self._loads[pattern](potentials) + bulge)[places]
        self._solve(u_r, u_i)
        w_r = np.ascontiguousarray(self.mass.multiply(u_i))
        self._solve(w_r, w_i)
        return u_r, u_i, w_r, w_i

    def gradients(self, potentials: Sequence[Floats]) -> Floats:
        fields = (self.fields(pattern, readings) for pattern, readings in enumerate(potentials))
        return -2 * reduce(np.add, (u_i * w_r + u_r * w_i for u_r, u_i, w_r, w_i in fields))
