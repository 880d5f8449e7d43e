"""Small cases and meshes for the tests of the functionals and of the classic method."""

import json

import firedrake as fd
import numpy as np
import shapely
from mpi4py import MPI
from paths import ROOT

from ccbm_fd import Problem, load_case
from ccbm_fd.data.scaling import Scaling
from ccbm_fd.geometry import polygons
from ccbm_fd.mesh.generation import fitted_triangulation, uniform_triangulation
from ccbm_fd.mesh.sheet_mesh import SheetMesh
from ccbm_fd.observation import observe
from ccbm_fd.physics.sheet_model import Coefficients, SheetModel

CASES = ROOT / "benchmarks" / "cases"


def scaled_case(name):
    case = load_case(CASES / name / "case.toml")
    return Scaling.of(case).apply(case)


def true_outlines(name):
    truth = json.loads((CASES / name / "truth.json").read_text())
    return [np.array(outline) for outline in truth["contacts"]]


def overlap(outlines, others):
    first, second = (shapely.MultiPolygon(map(shapely.Polygon, x)) for x in (outlines, others))
    return first.intersection(second).area / first.union(second).area


def disc(x, y, radius, sides=32):
    return polygons.circle(np.array([x, y]), radius, sides)


def uniform_mesh(case, resolution, comm=MPI.COMM_WORLD):
    return SheetMesh(uniform_triangulation(case.sheet, resolution), comm)


def fitted_mesh(case, outlines, size):
    return SheetMesh(fitted_triangulation(case.sheet, outlines, size), MPI.COMM_WORLD)


def solved(case, mesh, mu=None, degree=2):
    """The sheet model on a mesh, and its readings."""
    circuit, contacts = observe(case).circuit, len(mesh.triangulation.interfaces)
    model = SheetModel(circuit, mesh, degree=degree)
    mu = np.full(contacts, case.mu0) if mu is None else np.array(mu)
    return model, model.solve(Coefficients(mu, np.zeros(len(circuit.pads)), case.conductance_ratio))


def square_problem(functional, mesh=None, **changes):
    """A square contact in the unit square, with data that no contact explains."""
    mesh = mesh or fd.UnitSquareMesh(8, 8)
    x, y = fd.SpatialCoordinate(mesh)
    inside = fd.conditional(fd.max_value(abs(x - 0.375), abs(y - 0.5)) < 0.25, 1.0, 0.0)
    arguments = {"g": 1 + x, "f": 1 + x * y, "mu0": 30.0, "contacts": inside}
    return Problem(functional, mesh, **{**arguments, **changes})
