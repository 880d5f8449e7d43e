"""The equation of the sheet, term by term. The sheet model and the functionals share these."""

from ufl import Form, ds, dx, grad, inner
from ufl.core.expr import Expr


def conduction(u: Expr, v: Expr, kappa: Expr | float = 1.0) -> Form:
    """∫ κ ∇u·∇v: the current that flows along the sheet."""
    return kappa * inner(grad(u), grad(v)) * dx


def transfer(u: Expr, v: Expr, mu: Expr) -> Form:
    """∫ μ u v: the current that crosses into the contacts. u and v are taken against the metal."""
    return mu * inner(u, v) * dx


def pad_transfer(u: Expr, v: Expr, conductance: Expr) -> Form:
    """∮ u v / z: the same for the pads, whose contact impedance is z."""
    return conductance * u * v * ds


def sheet_operator(u: Expr, v: Expr, kappa: Expr, mu: Expr) -> Form:
    """The weak form of -div(κ grad u) + μu, summed over the components of u and v."""
    return conduction(u, v, kappa) + transfer(u, v, mu)
