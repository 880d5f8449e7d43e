"""The equation of the sheet, which the built-in functionals share."""

from ufl import Form, dx, grad, inner
from ufl.core.expr import Expr

from ccbm_fd.functionals.functional import Fields


def conduction(u: Expr, v: Expr, fields: Fields) -> Form:
    """∫ κ ∇u·∇v + μ u v, summed over the components of u and v."""
    return (fields.kappa * inner(grad(u), grad(v)) + fields.mu * inner(u, v)) * dx
