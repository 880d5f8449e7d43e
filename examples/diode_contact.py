"""A contact that is a diode: simulate it, check the derivatives, and find it again.

python examples/diode_contact.py
"""

from dataclasses import replace
from pathlib import Path

import firedrake as fd
import numpy as np
from firedrake import ds, dx, grad, inner

import ccbm_fd as ccbm

DESIGN = Path(__file__).parent / "demo" / "design.toml"
START = 0.08 * np.array([[np.cos(t), np.sin(t)] for t in np.arange(32) * np.pi / 16])


class Diode(ccbm.Functional):
    """Least squares, where the contacts drain μ V (exp(u / V) - 1) in place of μ u."""

    unknowns = 1
    dimension = (2, 1)
    voltage = fd.Constant(0.052)  # V = nkT / q, in the case's unit

    def equations(self, u, v, fields):
        thermal = self.voltage / fields.potential_unit
        drain = fields.mu * thermal * (fd.exp(u[0] / thermal) - 1)
        sheet = fields.kappa * inner(grad(u), grad(v)) + drain * v[0]
        return sheet * dx(degree=4) - fields.g * v[0] * ds

    def cost(self, u, fields):
        return (u[0] - fields.f) ** 2 * ds


def main(resolution=64, steps=None):
    design = ccbm.load_case(DESIGN)
    measured = ccbm.simulate(design, functional=Diode(), noise=0.001, resolution=resolution)
    case = replace(measured, outlines=(), initial=(START,))
    check = ccbm.check_gradient(ccbm.problem_from_case(Diode(), case, resolution=8))
    return check, ccbm.reconstruct(case, method="descent", functional=Diode(), steps=steps)


if __name__ == "__main__":
    check, result = main()
    fd.PETSc.Sys.Print(check, result, sep="\n")
