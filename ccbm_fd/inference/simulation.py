"""The readings that a case's own outlines give."""

from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from ccbm_fd.common.arrays import Floats
from ccbm_fd.data.case import Case
from ccbm_fd.data.scaling import Scaling
from ccbm_fd.inference import unknowns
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
    observation = observe(scaled)
    problem = InverseProblem.of(observation, scaled.sheet.span / resolution, comm)
    parameters = replace(unknowns.stated(scaled), drawn=scaled.outlines)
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
