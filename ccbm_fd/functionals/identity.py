"""What tells a functional from another in a checkpoint, beyond its name."""

from dataclasses import replace

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ccbm_fd.data.case import Case
from ccbm_fd.data.edge_view import forced_view
from ccbm_fd.data.scaling import Scaling
from ccbm_fd.functionals.case_problem import CaseProblem
from ccbm_fd.functionals.ccbm import CCBM
from ccbm_fd.functionals.functional import Functional
from ccbm_fd.functionals.lookup import resolve_functional
from ccbm_fd.functionals.own_potential import MISFITS
from ccbm_fd.functionals.penalties import Area, Perimeter
from ccbm_fd.mesh.generation import uniform_triangulation
from ccbm_fd.mesh.sheet_mesh import SheetMesh

RESOLUTION = 16


def identity(functional: Functional, case: Case) -> str:
    """A digest of its forms and numbers on a scaled case; empty if its name says it all.

    It is the same on any number of ranks.
    """
    if all(type(term) in (*MISFITS, Area, Perimeter) for _, term in functional.terms):
        return ""
    mesh = SheetMesh(uniform_triangulation(case.sheet, RESOLUTION), MPI.COMM_SELF)
    return CaseProblem(functional, case, mesh, edges=()).digest(_contents)


def named_identity(name: str, case: Case) -> str:
    """The same for the functional that `name` stands for now, on any case in its own units."""
    functional = resolve_functional(name, CCBM.beta)
    if case.structure:
        return str(functional)
    view = forced_view(case)[0] if case.readings else case
    # The readings are no part of the forms, and a case that is to be simulated has none.
    probes = np.linspace(0, view.sheet.perimeter, RESOLUTION, endpoint=False)
    blank = (replace(m, arc=probes, potentials=np.ones((RESOLUTION, 1))) for m in view.measurements)
    view = replace(view, mu0=None, measurements=tuple(blank))
    return f"{functional} {identity(functional, Scaling.of(view).apply(view))}"


def _contents(function: fd.Function) -> bytes:
    """Sorted, as the order of the nodes depends on the ranks, and rounded for the same reason."""
    values = [part.dat.data_ro.ravel() for part in function.subfunctions]
    return np.sort(np.concatenate(function.comm.allreduce(values))).astype(np.float32).tobytes()
