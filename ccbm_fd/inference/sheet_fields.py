"""The potential and μ of a fitted model, on its mesh."""

import numpy as np

from ccbm_fd.data.findings import SheetFields
from ccbm_fd.data.scaling import Scaling
from ccbm_fd.inference.parameters import Parameters
from ccbm_fd.inference.problem import InverseProblem
from ccbm_fd.mesh.mesher import MeshPlan


def sheet_fields(
    problem: InverseProblem, parameters: Parameters, plan: MeshPlan, scaling: Scaling
) -> SheetFields:
    """In the case's units, with the potential at the vertices."""
    solved, _ = problem.solve(parameters, plan)
    mesh, model = solved.mesh, solved.model
    of_sources = mesh.gather_vertices(model.fields.sheet[mesh.vertex_rows(model.space)])
    potentials = parameters.gain * scaling.potential * problem.observation.drives @ of_sources.T
    # The regions are the bare sheet, the contacts, the defects, and the wired contacts.
    wired = [parameters.mu0] * len(model.circuit.wired)
    mu = np.concatenate([[0.0], parameters.mu, np.zeros(len(parameters.defect_kinds)), wired])
    cells, regions = mesh.triangulation.cells, mesh.triangulation.regions
    points = scaling.to_physical(mesh.points)
    return SheetFields(points, cells, potentials, mu[regions] / scaling.length**2)
