"""The potential that a functional's own state equations give, with no measurement."""

from collections.abc import Mapping

import ufl
from ufl.core.expr import Expr

from ccbm_fd.common.errors import InputError
from ccbm_fd.functionals.ccbm import CCBM
from ccbm_fd.functionals.fields import Fields
from ccbm_fd.functionals.functional import Functional, leaves
from ccbm_fd.functionals.misfits import KohnVogelius, LeastSquares

MISFITS = (CCBM, LeastSquares, KohnVogelius)
"""The built-in functionals that have a state. All three solve the sheet model."""


class OwnPotential(Functional):
    """The state that is its own measurement, for the first term of a functional that has one.

    The potential is the first unknown that `dirichlet` leaves free, and it takes the place of f.
    That turns a Robin condition such as CCBM's back into ∂u/∂ν = g.
    """

    def __init__(self, functional: Functional) -> None:
        terms = [term for term in leaves(functional) if term.unknowns]
        if not terms:
            raise InputError(f"the functional {functional} has no state equations to solve")
        self._term = terms[0]
        self.unknowns = self._term.unknowns  # type: ignore[misc]
        self.index = 0
        """Of the potential, once the equations have been read."""

    def equations(self, u: Expr, v: Expr, fields: Fields) -> ufl.Form:
        free = sorted(set(range(self.unknowns)) - set(self.dirichlet(fields)))
        if not free:
            raise InputError(
                f"the functional {self} fixes all its unknowns on the edge, so its equations "
                "predict no potential there"
            )
        self.index, residual = free[0], self._term.equations(u, v, fields)
        is_form = isinstance(residual, ufl.Form)
        return ufl.replace(residual, {fields.f: u[self.index]}) if is_form else residual

    def dirichlet(self, fields: Fields) -> Mapping[int, Expr]:
        return self._term.dirichlet(fields)

    def cost(self, u: Expr, fields: Fields) -> ufl.Form:
        return u[self.index] ** 2 * ufl.ds

    def __repr__(self) -> str:
        return str(self._term)


def has_own_equations(functional: Functional) -> bool:
    """Whether its first state may obey another law than the sheet model's."""
    first = next((term for term in leaves(functional) if term.unknowns), None)
    return first is not None and type(first).equations not in (kind.equations for kind in MISFITS)
