"""From a case's tables to a Problem."""

from collections.abc import Sequence

import firedrake as fd
from mpi4py import MPI
from scipy.sparse.linalg import spsolve

from ccbm_fd.common.arrays import Floats
from ccbm_fd.common.mistakes import refuse
from ccbm_fd.common.ranks import on_root
from ccbm_fd.data.case import Case
from ccbm_fd.data.options import case_mistakes, range_mistakes
from ccbm_fd.data.scaling import Scaling
from ccbm_fd.fem.edge import EdgeTrace
from ccbm_fd.fem.edge_loads import ReadingLoads
from ccbm_fd.fem.solver import SolverOptions
from ccbm_fd.functionals.case_setting import CaseSetting
from ccbm_fd.functionals.functional import Functional
from ccbm_fd.functionals.problem import Problem
from ccbm_fd.mesh.generation import fitted_triangulation
from ccbm_fd.mesh.sheet_mesh import SheetMesh


class CaseProblem(Problem):
    """A functional on a scaled case, with the contacts of `sheet_mesh`, whose moves it follows."""

    def __init__(
        self,
        functional: Functional,
        case: Case,
        sheet_mesh: SheetMesh,
        degree: int = 1,
        solver_options: SolverOptions | None = None,
    ) -> None:
        self.edge = edge = EdgeTrace(fd.FunctionSpace(sheet_mesh.mesh, "CG", degree), case.sheet)
        self._loads = [ReadingLoads(edge, measurement.arc) for measurement in case.measurements]
        self._potentials = [fd.Function(edge.space) for _ in case.measurements]
        self._case_setting = CaseSetting(case, edge)
        self._project([measurement.mean for measurement in case.measurements])
        super().__init__(
            functional,
            sheet_mesh.mesh,
            g=[edge.function(edge.project(m.current)) for m in case.measurements],
            f=self._potentials,
            mu0=case.mu0 or 1.0,  # without contacts, only an area penalty feels it
            contacts=sheet_mesh.indicator,
            conductance_ratio=case.conductance_ratio,
            degree=degree,
            solver_options=solver_options,
        )
        self._evaluator.holds_leak = True

    def measure(self, readings: Sequence[Floats]) -> None:
        """Take f from these readings at the probes of each pattern."""
        self._project(readings)
        self._evaluator.forget()

    def _project(self, readings: Sequence[Floats]) -> None:
        """Unlike sampling, this lets every probe count on a mesh that is coarser than they are."""
        self._case_setting.values = readings
        for f, loads, values in zip(self._potentials, self._loads, readings, strict=True):
            on_edge = spsolve(self.edge.mass.tocsc(), loads(values[:, None]))
            f.dat.data_wo[:] = self.edge.scatter(on_edge)

    def _setting(self) -> CaseSetting:
        return self._case_setting


def problem_from_case(
    functional: Functional, case: Case, *, resolution: int = 16, comm: MPI.Comm | None = None
) -> Problem:
    """The Problem that a job would pose: scaled, and with the case's probes and named parts.

    The contacts are the case's `initial` outlines, or else its `outlines`. `resolution` is the
    number of cells across the longest side, and the elements are P2.
    """
    refuse(
        case_mistakes(case, mu0=True, potentials=True), range_mistakes({"resolution": resolution})
    )
    scaled, comm = Scaling.of(case).apply(case), MPI.COMM_WORLD if comm is None else comm
    outlines, size = scaled.initial or scaled.outlines, scaled.sheet.size / resolution
    made = on_root(comm, lambda: fitted_triangulation(scaled.sheet, outlines, size))
    return CaseProblem(functional, scaled, SheetMesh(made, comm), 2)
