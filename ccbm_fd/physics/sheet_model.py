"""The physical problem on a mesh fitted to the contacts, and its derivatives at the probes."""

from functools import cached_property

import firedrake as fd
import numpy as np

from ccbm_fd.common.arrays import Floats
from ccbm_fd.data.case import Case
from ccbm_fd.fem.edge import EdgeTrace
from ccbm_fd.fem.solver import BlockSolver, Operator, SolverOptions
from ccbm_fd.mesh.sheet_mesh import SheetMesh


class Forward:
    """-div(κ grad u) + μ0 χ u = 0 with ∂u/∂ν = g, for every current pattern of a scaled case.

    Values "at the probes" have a row for each probe of the first pattern, then of the second, and
    so on. Call `solve` first, and again after the mesh or `mu0` changes: the other methods reuse
    its factorisation and its states. All are collective, and return the same on every rank.
    """

    def __init__(
        self,
        case: Case,
        sheet_mesh: SheetMesh,
        mu0: float,
        *,
        degree: int = 2,
        options: SolverOptions | None = None,
    ) -> None:
        self.sheet_mesh = sheet_mesh
        self.mu0 = fd.Constant(mu0)
        self.space = fd.FunctionSpace(sheet_mesh.mesh, "CG", degree)
        self.edge = EdgeTrace(self.space, case.sheet)
        self.probes = [self.edge.at(m.arc) for m in case.measurements]
        """For each pattern, the matrix from edge values to the values at its probes."""
        loads = np.column_stack([self.edge.load(m.current) for m in case.measurements])
        self._loads = self.edge.scatter(loads)
        self._state = fd.Function(self.space)
        self._extra_conductance = fd.Constant(case.conductance_ratio - 1)
        self._solver = BlockSolver(
            self._form(fd.TrialFunction(self.space)), positive=True, options=options
        )
        self.states = self._solver.solve(self._loads)
        """The owned values of u, a column for each pattern."""
        self._solved_for = sheet_mesh.points, mu0

    def solve(self) -> Floats:
        """The potentials at the probes."""
        points, mu0 = self._solved_for
        if points is not self.sheet_mesh.points or mu0 != float(self.mu0):
            self._solver.reassemble()
            self.states = self._solver.solve(self._loads)
            self._solved_for = self.sheet_mesh.points, float(self.mu0)
        return self._at_probes(self.states)[:, 0]

    def shape_jacobian(self, motions: Floats) -> Floats:
        """The derivative of the potentials at the probes along each motion of the mesh.

        `motions` has the shape (owned vertices, 2, number of motions), and is zero on the edge.
        """
        columns = motions.reshape(-1, motions.shape[-1])
        loads = []
        for state in self.states.T:
            self._state.dat.data_wo[:] = state
            self._shape_operator.reassemble()
            loads.append(self._shape_operator.multiply(columns))
        return -self._at_probes(self._solver.solve(np.hstack(loads)))

    def mu0_derivative(self) -> Floats:
        """The derivative of the potentials at the probes with respect to μ0."""
        loads = Operator(self._drain(self.sheet_mesh.indicator)).multiply(self.states)
        return -self._at_probes(self._solver.solve(loads))[:, 0]

    def contact_currents(self) -> Floats:
        """μ0 ∫ u over each contact: a row for each contact and a column for each pattern."""
        triangulation = self.sheet_mesh.triangulation
        drains = []
        for region in range(1, len(triangulation.interfaces) + 1):
            inside = self.sheet_mesh.cell_function(triangulation.regions == region)
            drains.append(Operator(self._drain(inside)).multiply(self.states).sum(axis=0))
        return float(self.mu0) * self.sheet_mesh.comm.allreduce(np.array(drains))

    def sink_responses(self, vertices: np.ndarray) -> Floats:
        """The change at the probes when a tiny contact with μ0 |B| = 1 appears at each vertex.

        It is -u(ξ) G(x, ξ), and by reciprocity G comes from one solve for each edge node.
        """
        mesh, rows = self.sheet_mesh, self.sheet_mesh.vertex_rows(self.space)
        greens = self._solver.solve(self.edge.scatter(np.eye(len(self.edge.arc))))
        greens = mesh.gather_vertices(greens[rows])[vertices]
        states = mesh.gather_vertices(self.states[rows])[vertices]
        return -np.vstack([(p @ greens.T) * u for p, u in zip(self.probes, states.T, strict=True)])

    def _form(self, u: fd.Function) -> fd.Form:
        v, inside = fd.TestFunction(self.space), self.sheet_mesh.indicator
        conductance = 1 + self._extra_conductance * inside
        return (conductance * fd.inner(fd.grad(u), fd.grad(v)) + self.mu0 * inside * u * v) * fd.dx

    def _drain(self, inside: fd.Function) -> fd.Form:
        return inside * fd.TrialFunction(self.space) * fd.TestFunction(self.space) * fd.dx

    @cached_property
    def _shape_operator(self) -> Operator:
        mesh = self.sheet_mesh.mesh
        motion = fd.TrialFunction(mesh.coordinates.function_space())
        return Operator(fd.derivative(self._form(self._state), fd.SpatialCoordinate(mesh), motion))

    def _at_probes(self, block: Floats) -> Floats:
        """From the same number of columns for each pattern in turn."""
        parts = np.split(self.edge.gather(block), len(self.probes), axis=1)
        return np.vstack([p @ part for p, part in zip(self.probes, parts, strict=True)])
