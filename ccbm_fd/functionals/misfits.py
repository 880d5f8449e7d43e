"""Costs built on the physical, Neumann problem."""

from collections.abc import Mapping

from ufl import Form, ds
from ufl.core.expr import Expr

from ccbm_fd.functionals.fields import Fields
from ccbm_fd.functionals.functional import Functional
from ccbm_fd.physics.forms import sheet_operator


class LeastSquares(Functional):
    """J = ∮ (u - f)², where u is the potential that the current g drives."""

    unknowns = 1
    dimension = (2, 1)

    def equations(self, u: Expr, v: Expr, fields: Fields) -> Form:
        return sheet_operator(u, v, fields.kappa, fields.mu) - fields.g * v[0] * ds

    def cost(self, u: Expr, fields: Fields) -> Form:
        return (u[0] - fields.f) ** 2 * ds


class KohnVogelius(Functional):
    """J = ∫ κ ∇w·∇w + μ w², where w = u[0] - u[1].

    u[0] is the potential that the current g drives, and u[1] the one that equals f on the edge.
    """

    unknowns = 2
    dimension = (2, 0)

    def equations(self, u: Expr, v: Expr, fields: Fields) -> Form:
        return sheet_operator(u, v, fields.kappa, fields.mu) - fields.g * v[0] * ds

    def dirichlet(self, fields: Fields) -> Mapping[int, Expr]:
        return {1: fields.f}

    def cost(self, u: Expr, fields: Fields) -> Form:
        gap = u[0] - u[1]
        return sheet_operator(gap, gap, fields.kappa, fields.mu)
