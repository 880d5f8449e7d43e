"""A functional of your own: the code of docs/tutorials/custom-functional.md."""

from dataclasses import replace

import numpy as np
from firedrake import ds, dx, grad, inner

import ccbm_fd as ccbm


class ImaginaryGradient(ccbm.Functional):
    unknowns = 2  # u[0] and u[1] are the real and imaginary parts
    dimension = (2, 0)  # J is in potential² x length⁰

    def equations(self, u, v, fields):
        sheet = fields.kappa * inner(grad(u), grad(v)) + fields.mu * inner(u, v)
        edge = (u[0] - fields.f) * v[1] - (u[1] + fields.g) * v[0]
        return sheet * dx + edge * ds

    def cost(self, u, fields):
        return inner(grad(u[1]), grad(u[1])) * dx


case = ccbm.load_case("examples/demo/case.toml")
guess = replace(case, initial=(np.array([[0.1, 0], [0, 0.1], [-0.1, 0], [0, -0.1]]),))
check = ccbm.check_gradient(ccbm.problem_from_case(ImaginaryGradient(), guess, resolution=8))
print(check)

cost = ImaginaryGradient() + 1e-5 * ccbm.Perimeter()
result = ccbm.reconstruct(case, method="descent", functional=cost, resolution=12)
print(result)
result.save("out/custom-functional")
