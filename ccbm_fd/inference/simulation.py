"""The readings that a case's own outlines give."""

from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from ccbm_fd.common.arrays import Floats
from ccbm_fd.data.case import Case
from ccbm_fd.data.edge_view import forced_view
from ccbm_fd.data.scaling import Scaling
from ccbm_fd.functionals.functional import Functional
from ccbm_fd.geometry.kinds import DEFECTS
from ccbm_fd.inference import unknowns
from ccbm_fd.inference.own_law import own_readings
from ccbm_fd.inference.problem import InverseProblem
from ccbm_fd.observation import observe
from ccbm_fd.observation.terminals import TerminalObservation


@dataclass(frozen=True, eq=False)
class Exact:
    """Of one measurement or table of readings, in the case's unit."""

    readings: Floats
    peak: float
    """‖u‖∞, which u reaches on the edge; between terminals, the largest reading."""
    without_contacts: Floats | None = None
    """For a table that has a reference."""


def exact_readings(case: Case, resolution: int, comm: MPI.Comm) -> list[Exact]:
    """With `resolution` cells across a square of the sheet's area."""
    scaling = Scaling.of(case)
    scaled, unit = scaling.apply(case), scaling.potential
    observation = observe(scaled, reduced=False)
    problem = InverseProblem.of(observation, scaled.sheet.span / resolution, comm)
    parameters = replace(
        unknowns.stated(scaled),
        drawn=(*scaled.outlines, *(defect.outline for defect in scaled.defects)),
        drawn_defects=tuple(DEFECTS[defect.kind] for defect in scaled.defects),
    )
    solved, readings = problem.solve(parameters, problem.plan(parameters))
    if not isinstance(observation, TerminalObservation):
        peaks = unit * np.abs(solved.model.edge.gather(solved.model.fields.sheet)).max(axis=0)
        return list(map(Exact, observation.split(unit * readings), peaks.tolist()))

    def by_table(values: Floats) -> list[Floats]:
        currents = np.concatenate([table.currents for table in scaled.readings])
        rows = unit * currents * (values / observation.currents)[observation.reading_of_row]
        return np.split(rows, np.cumsum([len(table.currents) for table in scaled.readings])[:-1])

    blanks = [by_table(blank) for blank in solved.without_contacts[:1]]
    return [
        Exact(rows, float(np.abs(rows).max()), *blank)
        for rows, *blank in zip(by_table(readings), *blanks, strict=True)
    ]


def readings_by_law(
    functional: Functional, case: Case, resolution: int, comm: MPI.Comm
) -> tuple[list[Exact], tuple[str, ...]]:
    """The same from a functional's own state equations, and what had to be assumed."""
    if not case.readings:
        values, warnings = own_readings(functional, case, resolution, comm)
        return [Exact(part, float(np.abs(part).max())) for part in values], warnings
    view, pattern = forced_view(case)
    values, warnings = own_readings(functional, view, resolution, comm, settle_unit=False)
    places = np.append(np.argsort(np.argsort(case.terminal_places)), len(case.terminals))
    potentials = np.pad(values, ((0, 0), (0, 1)))[:, places]  # the last is the metal's
    plus, minus = np.vstack([table.connections for table in case.readings])[:, 2:].T
    rows = potentials[pattern, plus] - potentials[pattern, minus]
    tables = np.split(rows, np.cumsum([len(table.currents) for table in case.readings])[:-1])
    return [Exact(part, float(np.abs(part).max())) for part in tables], (*view.warnings, *warnings)
