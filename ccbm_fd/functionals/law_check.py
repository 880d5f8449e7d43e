"""Whether a functional's state equations are the sheet model's, however they are written."""

import math
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from ccbm_fd.data.case import Case
from ccbm_fd.fem.solver import SolveError
from ccbm_fd.functionals.case_problem import CaseProblem
from ccbm_fd.functionals.functional import Functional
from ccbm_fd.functionals.misfits import LeastSquares
from ccbm_fd.functionals.own_potential import has_own_equations
from ccbm_fd.mesh.generation import uniform_triangulation
from ccbm_fd.mesh.sheet_mesh import SheetMesh

RESOLUTION = 12
TRIAL_MU0 = 100.0
"""For a case that has no finite one."""
SAME_POTENTIAL = 1e-3
"""As a share of the potential's range."""


def obeys_sheet_model(functional: Functional, case: Case) -> bool:
    """Given the sheet model's own potential for f, one unknown of the state must reproduce it.

    The trial has a contact in the middle of the sheet of a scaled case.
    """
    if not has_own_equations(functional):
        return True
    cells = uniform_triangulation(case.sheet, RESOLUTION)
    room = case.sheet.clearance(cells.points[cells.cells].mean(axis=1))
    mesh = SheetMesh(replace(cells, regions=(room > room.max() / 2).astype(int)), MPI.COMM_SELF)
    case = replace(case, mu0=TRIAL_MU0) if case.mu0 in (None, math.inf) else case
    model, own = (CaseProblem(each, case, mesh, edges=()) for each in (LeastSquares(), functional))
    potentials = [model.state(k).dat.data_ro.reshape(-1, 1) for k in range(len(case.measurements))]
    own.take_potentials(potentials)
    try:
        states = [own.state(k).dat.data_ro.reshape(len(u), -1) for k, u in enumerate(potentials)]
    except SolveError:
        return False
    return all(
        np.abs(state - u).max(axis=0).min() <= SAME_POTENTIAL * np.ptp(u)
        for state, u in zip(states, potentials, strict=True)
    )
