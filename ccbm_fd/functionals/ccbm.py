"""The coupled complex boundary method."""

from dataclasses import dataclass

from firedrake import Constant
from ufl import Form, ds, dx
from ufl.core.expr import Expr

from ccbm_fd.common.mistakes import refuse
from ccbm_fd.data.options import range_mistakes
from ccbm_fd.functionals.fields import Fields
from ccbm_fd.functionals.functional import Functional
from ccbm_fd.physics.forms import sheet_operator


@dataclass(frozen=True)
class CCBM(Functional):
    """J = ∫ u_i², where -div(κ grad u) + μu = 0 and ∂u/∂ν + iβu = g + iβf.

    The state is (u_r, u_i), since pyadjoint cannot tape complex numbers. β is in 1 / length.
    """

    beta: float = 200.0

    unknowns = 2
    dimension = (2, 2)

    def __post_init__(self) -> None:
        refuse(range_mistakes({"beta": self.beta}))

    def equations(self, u: Expr, v: Expr, fields: Fields) -> Form:
        beta = Constant(self.beta)
        robin = beta * (u[0] - fields.f) * v[1] - (beta * u[1] + fields.g) * v[0]
        return sheet_operator(u, v, fields.kappa, fields.mu) + robin * ds

    def cost(self, u: Expr, fields: Fields) -> Form:
        return u[1] ** 2 * dx
