"""From a case's tables to a Problem."""

import math
from collections.abc import Callable, Sequence

import firedrake as fd
import numpy as np
from mpi4py import MPI
from scipy.sparse.linalg import spsolve
from ufl.algorithms import extract_type

from ccbm_fd.common.arrays import Floats
from ccbm_fd.common.mistakes import refuse
from ccbm_fd.common.ranks import on_root
from ccbm_fd.data.case import Case
from ccbm_fd.data.edge_view import finite_edge_view
from ccbm_fd.data.options import case_mistakes, range_mistakes
from ccbm_fd.data.scaling import Scaling
from ccbm_fd.fem.edge import EdgeTrace
from ccbm_fd.fem.edge_loads import PartialProjection, ReadingLoads
from ccbm_fd.fem.solver import SolverOptions
from ccbm_fd.functionals.blame import NotFinite
from ccbm_fd.functionals.case_setting import CaseSetting
from ccbm_fd.functionals.cautions import blind_terms
from ccbm_fd.functionals.coverage import measured_spans
from ccbm_fd.functionals.functional import Functional
from ccbm_fd.functionals.modelled_edge import ModelledEdge, on_mesh
from ccbm_fd.functionals.problem import Problem
from ccbm_fd.mesh.generation import fitted_triangulation
from ccbm_fd.mesh.sheet_mesh import SheetMesh


class CaseProblem(Problem):
    """A functional on a scaled case, with the contacts of `sheet_mesh`, whose moves it follows.

    `edges` complete g and f. By default a case with pads takes those of the contacts as they are
    now, and the mesh must then have a vertex at each end of a pad.
    """

    def __init__(
        self,
        functional: Functional,
        case: Case,
        sheet_mesh: SheetMesh,
        degree: int = 1,
        solver_options: SolverOptions | None = None,
        free_mu0: bool = False,
        edges: Sequence[ModelledEdge] | None = None,
    ) -> None:
        if edges is None:
            edges = on_mesh(case, sheet_mesh) if len(case.pads) else []
        if free_mu0:
            self._free_mu0 = fd.Function(sheet_mesh.indicator.function_space()).assign(1)
        self.edge = edge = EdgeTrace(fd.FunctionSpace(sheet_mesh.mesh, "CG", degree), case.sheet)
        self._loads = [ReadingLoads(edge, measurement.arc) for measurement in case.measurements]
        self._potentials = [fd.Function(edge.space) for _ in case.measurements]
        self._case_setting = CaseSetting(case, edge)
        self._bulges = [edge.project(each.bulge) for each in edges]
        self._partial: dict[int, PartialProjection] = {}
        means = [measurement.mean for measurement in case.measurements]
        self._project(means)
        super().__init__(
            functional,
            sheet_mesh.mesh,
            g=[edge.function(edge.project(each.current)) for each in edges or case.measurements],
            f=self._potentials,
            mu0=case.mu0 or 1.0,  # without contacts, only an area penalty feels it
            contacts=sheet_mesh.indicator,
            conductance_ratio=case.conductance_ratio,
            degree=degree,
            solver_options=solver_options,
        )
        self._evaluator.holds_leak = True
        for pattern in () if edges else self._evaluator.reader.measured:
            arc = case.measurements[pattern].arc
            self._partial[pattern] = PartialProjection(edge, arc, measured_spans(case.sheet, arc))
        if self._partial:
            self._project(means)

    def measure(self, readings: Sequence[Floats], smoothed: Sequence[Floats] = ()) -> None:
        """Take these readings at the probes of each pattern; and for f, any `smoothed` ones."""
        self._project(readings, smoothed)
        self._evaluator.forget()

    def take_potentials(self, potentials: Sequence[Floats]) -> None:
        """Take these values at the owned nodes for the f of each pattern."""
        for function, values in zip(self._potentials, potentials, strict=True):
            function.dat.data_wo[:] = values.ravel()

    def trial_value(self) -> float:
        """J; infinite if it has no finite value, which only rules a step out."""
        try:
            return self.value()
        except NotFinite:
            return math.inf

    def with_slopes(self, motions: Floats) -> tuple[float, Floats]:
        """J, and dJ along motions of the owned vertices, of shape (vertices, 2, motions)."""
        owned = np.einsum("vd,vdp->p", self.shape_derivative().dat.data_ro, motions)
        assert self._evaluator.recording is not None
        return float(self._evaluator.recording.value), self.mesh.comm.allreduce(owned)

    def set_mu0(self, mu0: float) -> None:
        """Of a problem with a free μ0."""
        assert self._free_mu0 is not None
        self._free_mu0.dat.data_wo[:] = mu0

    def log_mu0_slope(self) -> float:
        """dJ / d ln μ0, of a problem with a free μ0. Call it after another derivative."""
        assert self._free_mu0 is not None
        owned = self._evaluator.derivative("mu0").dat.data_ro @ self._free_mu0.dat.data_ro
        return float(self.mesh.comm.allreduce(owned))

    def misfit(self) -> float:
        """Σ |I ∂J/∂I| over the integrals I of the state: what J would lose if they vanished.

        Call it after a derivative.
        """
        recording, statement = self._evaluator.recording, self._evaluator.statement
        assert recording is not None
        states = {system.state for systems in statement.systems for system in systems}
        total = sum(
            abs(float(number) * float(number.block_variable.adj_value or 0.0))
            for quantity, number in recording.quantities.items()
            if states & set(extract_type(quantity.summand, fd.Function))
        )
        value = float(recording.value)
        return min(total, value) if value > 0 and total else total or abs(value)

    def lumped_gradient(self) -> Floats:
        """δJ at the owned vertices, as local means. A projection would ripple beside a peak."""
        areas = fd.assemble(fd.TestFunction(self._given.added_mu.function_space()) * fd.dx)
        return self._derivative("mu").dat.data_ro / areas.dat.data_ro

    def digest(self, contents: Callable[[fd.Function], bytes]) -> str:
        """Of the functional's forms and numbers, with its Functions as they are and as sampled."""
        evaluator = self._evaluator
        return "".join(
            s.digest(contents) for s in (evaluator.statement, evaluator.recorder.statement)
        )

    @property
    def linear(self) -> bool:
        return all(states.linear for states in self._evaluator.recorder.states)

    @property
    def needs_unit(self) -> bool:
        """Whether a nonlinear law ignores `fields.potential_unit`."""
        evaluator = self._evaluator
        return bool(blind_terms(evaluator.statement, evaluator.recorder.states, evaluator.reader))

    @property
    def reads_whole_edge(self) -> bool:
        """Whether f is used between the probes, with no regard to `fields.measured`."""
        statement, replica = self._evaluator.statement, self._evaluator.replica
        forms = [each.summand for each in statement.quantities if each.points is None]
        for system in (each for systems in statement.systems for each in systems):
            forms += [system.residual, *system.fixed.values()]
        used = {function for form in forms for function in extract_type(form, fd.Function)}
        return bool(used & {f for _, f in replica.patterns}) and not self._evaluator.reader.measured

    def _project(self, readings: Sequence[Floats], smoothed: Sequence[Floats] = ()) -> None:
        """Unlike sampling, this lets every probe count on a mesh that is coarser than they are."""
        self._case_setting.values = readings
        for pattern, values in enumerate(smoothed or readings):
            if pattern in self._partial:
                on_edge = self._partial[pattern](values)
            else:
                on_edge = spsolve(self.edge.mass.tocsc(), self._loads[pattern](values[:, None]))
            bulge = self._bulges[pattern] if self._bulges else 0.0
            self._potentials[pattern].dat.data_wo[:] = self.edge.scatter(on_edge + bulge)

    def _setting(self) -> CaseSetting:
        return self._case_setting


def problem_from_case(
    functional: Functional, case: Case, *, resolution: int = 16, comm: MPI.Comm | None = None
) -> Problem:
    """The `Problem` that a job would pose: scaled, and with the case's probes and named parts.

    Args:
        functional: The cost and its state equations.
        case: A case with potentials and a finite μ0. The contacts are its `initial` outlines, or
            else its `outlines`. With pads, g and f are those of their metal beside these contacts.
        resolution: Cells across the sheet's longest side.
        comm: The MPI ranks that share the mesh; by default all.

    Returns:
        The problem, with P2 elements. Its sheet's longest side and its mean potential are 1.

    Raises:
        InputError: If the case lacks something, or the functional cannot be evaluated on it.
    """
    refuse(
        case_mistakes(case, mu0=True, potentials=True), range_mistakes({"resolution": resolution})
    )
    scaled = Scaling.of(case).apply(finite_edge_view(case, "a functional"))
    comm = MPI.COMM_WORLD if comm is None else comm
    outlines, size = scaled.initial or scaled.outlines, scaled.sheet.size / resolution
    made = on_root(
        comm, lambda: fitted_triangulation(scaled.sheet, outlines, size, pads=scaled.pads)
    )
    return CaseProblem(functional, scaled, SheetMesh(made, comm), 2)
