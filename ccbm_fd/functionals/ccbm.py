"""The coupled complex boundary method."""

from dataclasses import dataclass

from firedrake import Constant
from ufl import Form, ds, dx
from ufl.core.expr import Expr

from ccbm_fd.common.mistakes import refuse
from ccbm_fd.data.options import range_mistakes
from ccbm_fd.functionals.fields import Fields
from ccbm_fd.functionals.functional import Functional
from ccbm_fd.functionals.inputs import Number, number_in
from ccbm_fd.physics.forms import sheet_operator


@dataclass(frozen=True, repr=False)
class CCBM(Functional):
    """The coupled complex boundary method: J = ∫ u_i².

    The state solves -div(κ grad u) + μu = 0 with ∂u/∂ν + iβu = g + iβf. It is held as the pair
    (u_r, u_i), since pyadjoint cannot tape complex numbers.

    Args:
        beta: The coupling constant β, in 1 / length. In a job the sheet's longest side is 1. It may
            be a Constant, which a `Problem` then follows.

    Raises:
        InputError: If `beta` is not from 1e-6 to 1e9.
    """

    beta: Number = 200.0

    unknowns = 2
    dimension = (2, 2)

    def __post_init__(self) -> None:
        refuse(range_mistakes({"beta": number_in(self.beta)}))

    def __repr__(self) -> str:
        return f"{type(self).__qualname__}(beta={number_in(self.beta)!r})"

    def equations(self, u: Expr, v: Expr, fields: Fields) -> Form:
        beta = self.beta if isinstance(self.beta, Expr) else Constant(self.beta)
        robin = beta * (u[0] - fields.f) * v[1] - (beta * u[1] + fields.g) * v[0]
        return sheet_operator(u, v, fields.kappa, fields.mu) + robin * ds

    def cost(self, u: Expr, fields: Fields) -> Form:
        return u[1] ** 2 * dx
