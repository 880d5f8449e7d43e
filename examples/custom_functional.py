"""Add a functional that the package does not have, check it, and reconstruct with it.

    python examples/custom_functional.py

From this folder it also serves the commands: --functional custom_functional:ImaginaryGradient
"""

from dataclasses import replace
from pathlib import Path

import firedrake as fd
import numpy as np
from firedrake import ds, dx, grad, inner

import ccbm_fd as ccbm

CASE = Path(__file__).parents[1] / "benchmarks" / "cases" / "offset-square-noise1" / "case.toml"
START = np.array([[0.1, 0.0], [0.0, 0.1], [-0.1, 0.0], [0.0, -0.1]])


class ImaginaryGradient(ccbm.Functional):
    """J = ∫ |∇u_i|², where -Δu + μu = 0 and ∂u/∂ν + iu = g + if."""

    unknowns = 2  # u_r and u_i
    dimension = (2, 0)  # potential², and no length

    def equations(self, u, v, fields):
        sheet = fields.kappa * inner(grad(u), grad(v)) + fields.mu * inner(u, v)
        edge = (u[0] - fields.f) * v[1] - (u[1] + fields.g) * v[0]
        return sheet * dx + edge * ds

    def cost(self, u, fields):
        return inner(grad(u[1]), grad(u[1])) * dx


def main(resolution=50, steps=60):
    mesh = fd.UnitSquareMesh(8, 8)
    x, y = fd.SpatialCoordinate(mesh)
    contact = fd.conditional(fd.max_value(abs(x - 0.375), abs(y - 0.5)) < 0.25, 1.0, 0.0)
    problem = ccbm.Problem(ImaginaryGradient(), mesh, g=1, f=1 + x * y, mu0=30, contacts=contact)
    check = ccbm.check_gradient(problem)

    case = replace(ccbm.load_case(CASE), initial=(START,))
    result = ccbm.reconstruct(
        case, method="classic", functional=ImaginaryGradient(), resolution=resolution, steps=steps
    )
    return check, result.contacts[0].centroid


if __name__ == "__main__":
    check, centroid = main()
    fd.PETSc.Sys.Print(f"{check}\nThe contact is at ({centroid[0]:.3f}, {centroid[1]:.3f}).")
