"""The equation of the sheet, term by term. The sheet model and the functionals share these."""

from typing import Any

from ufl import Form, Mesh, SpatialCoordinate, as_vector, dot, ds, dx, grad, inner
from ufl.core.expr import Expr

VARIATION_TERMS = 5


def conduction(u: Expr, v: Expr, kappa: Expr | float = 1.0) -> Form:
    """∫ κ ∇u·∇v: the current that flows along the sheet."""
    return kappa * inner(grad(u), grad(v)) * dx


def transfer(u: Expr, v: Expr, mu: Expr) -> Form:
    """∫ μ u v: the current that crosses into the contacts. u and v are taken against the metal."""
    return mu * inner(u, v) * dx


def pad_transfer(u: Expr, v: Expr, conductance: Expr) -> Form:
    """∮ u v / z: the same for the pads, whose contact impedance is z."""
    return conductance * u * v * ds


def variation_terms(x: Any, y: Any) -> list[Any]:
    """Smooth relative changes of κ across a scaled sheet, with zero means over a square one."""
    return [x, y, x * y, x * x - 1 / 12, y * y - 1 / 12]


def variation(mesh: Mesh, amplitudes: Expr) -> Expr:
    return dot(amplitudes, as_vector(variation_terms(*SpatialCoordinate(mesh))))


def sheet_operator(u: Expr, v: Expr, kappa: Expr, mu: Expr) -> Form:
    """The weak form of -div(κ grad u) + μu, summed over the components of u and v."""
    return conduction(u, v, kappa) + transfer(u, v, mu)
