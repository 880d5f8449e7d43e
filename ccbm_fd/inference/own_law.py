"""The readings that a functional's own state equations give for known outlines."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from mpi4py import MPI
from scipy.optimize import fixed_point

from ccbm_fd.common.arrays import Floats, Points
from ccbm_fd.common.errors import InputError
from ccbm_fd.data.case import Case
from ccbm_fd.data.scaling import Scaling
from ccbm_fd.fem.solver import SolverOptions
from ccbm_fd.functionals.case_problem import CaseProblem
from ccbm_fd.functionals.functional import Functional
from ccbm_fd.functionals.own_potential import OwnPotential
from ccbm_fd.inference import unknowns
from ccbm_fd.inference.problem import InverseProblem
from ccbm_fd.observation import observe

SAME_UNIT = 1e-7


class OwnLaw:
    """On one mesh, fitted to `outlines` in a scaled case, with `resolution` cells across."""

    def __init__(
        self,
        functional: Functional,
        case: Case,
        outlines: Sequence[Points],
        resolution: int,
        comm: MPI.Comm,
        options: SolverOptions | None = None,
    ) -> None:
        problem = InverseProblem.of(observe(case), case.sheet.span / resolution, comm)
        parameters = replace(unknowns.stated(case), drawn=tuple(outlines))
        self._mesh = problem.sheet.on(parameters.shapes, problem.plan(parameters)).mesh
        self._functional, self._options = OwnPotential(functional), options
        self.warnings: tuple[str, ...] = ()
        self.needs_unit = False
        """Whether the last result depends on the unit of the potential."""

    def readings(self, case: Case) -> list[Floats]:
        """At the probes of each pattern. `case` may differ from the first in that unit."""
        blank = [replace(m, potentials=np.zeros((len(m.arc), 1))) for m in case.measurements]
        unmeasured = replace(case, measurements=tuple(blank))
        problem = CaseProblem(self._functional, unmeasured, self._mesh, 2, self._options)
        values = []
        for pattern, measurement in enumerate(case.measurements):
            state = problem.state(pattern).dat.data_ro.reshape(-1, self._functional.unknowns)
            on_edge = problem.edge.gather(state[:, self._functional.index])
            values.append(problem.edge.at(measurement.arc) @ on_edge)
        self.warnings, self.needs_unit = problem.warnings, problem.needs_unit
        return values


def own_readings(
    functional: Functional, case: Case, resolution: int, comm: MPI.Comm, settle_unit: bool = True
) -> tuple[list[Floats], tuple[str, ...]]:
    """For the outlines of a case in its own units; and warnings.

    A nonlinear law that ignores the unit of the potential is solved in the one that a job will
    choose for these very readings, so that it is the same law there; or else it is refused.
    """
    scaling = Scaling.of(case)
    scaled = scaling.apply(case)
    law = OwnLaw(functional, scaled, scaled.outlines, resolution, comm)

    def readings(unit: float) -> list[Floats]:
        return [unit * part for part in law.readings(replace(scaling, potential=unit).apply(case))]

    def chosen(log_ratio: Floats) -> Floats:
        values = np.concatenate(readings(scaling.potential * float(np.exp(log_ratio - 1))))
        return 1 + np.log(np.abs(values).mean() / scaling.potential)

    values = readings(scaling.potential)
    if law.needs_unit and not settle_unit:
        raise InputError(*law.warnings)
    if law.needs_unit:
        try:
            log_ratio = fixed_point(chosen, 1.0, xtol=SAME_UNIT, maxiter=12)
        except RuntimeError as error:
            raise InputError(*law.warnings) from error
        values = readings(scaling.potential * float(np.exp(log_ratio - 1)))
    return values, law.warnings
