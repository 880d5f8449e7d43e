"""Costs of the contacts' geometry alone, to be added to a misfit."""

from ufl import Form, dS, dx, jump
from ufl.core.expr import Expr

from ccbm_fd.functionals.fields import Fields
from ccbm_fd.functionals.functional import Functional


class Perimeter(Functional):
    """The length of the outlines.

    It adds nothing to δJ, which is a change per area: a perimeter has no finite one.
    """

    dimension = (0, 1)

    def cost(self, u: Expr, fields: Fields) -> Form:
        return jump(fields.contact) ** 2 * dS


class Area(Functional):
    """The area of the contacts. Its δJ is 1 / μ0."""

    dimension = (0, 2)

    def cost(self, u: Expr, fields: Fields) -> Form:
        return fields.contact * dx
