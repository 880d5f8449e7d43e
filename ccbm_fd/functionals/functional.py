"""The extension point: a cost, and the state equations that it depends on."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from math import isfinite
from numbers import Real
from typing import TYPE_CHECKING, ClassVar

from ccbm_fd.common.errors import InputError
from ccbm_fd.data.scaling import Scaling

if TYPE_CHECKING:
    from ufl import Form
    from ufl.core.expr import Expr


@dataclass(frozen=True, eq=False)
class Fields:
    """What a functional may depend on, as scalar UFL expressions, for one current pattern."""

    mu: "Expr"
    """μ0 in the contacts and 0 outside."""
    contact: "Expr"
    """μ / μ0."""
    kappa: "Expr"
    """The sheet's conductance, relative to that outside the contacts."""
    g: "Expr"
    """The current ∂u/∂ν. It has a meaning only on the edge."""
    f: "Expr"
    """The measured potential. It has a meaning only on the edge."""


class Functional(ABC):
    """A cost J(u, μ), where the state u solves `equations`. pyadjoint supplies the derivatives.

    The cost is summed over the current patterns, or counted once if there are no unknowns.
    Functionals add and scale: `CCBM() + 1e-7 * Perimeter()`.
    """

    unknowns: ClassVar[int] = 0
    """The number of scalar fields in the state, which are u[0], u[1], ..."""
    dimension: ClassVar[tuple[int, int]] = (0, 0)
    """The powers of potential and of length in J, by which jobs report it in the case's units."""

    def equations(self, u: "Expr", v: "Expr", fields: Fields) -> "Form":
        """The weak residual of the state equations, linear in the test function v."""
        raise InputError(f"the functional {self} has unknowns, so it must define `equations`")

    def dirichlet(self, fields: Fields) -> Mapping[int, "Expr"]:
        """The values on the edge of those unknowns that are fixed there, by index."""
        return {}

    @abstractmethod
    def cost(self, u: "Expr", fields: Fields) -> "Form":
        """J, as an integral. Without unknowns, u is None."""

    @property
    def terms(self) -> tuple[tuple[float, "Functional"], ...]:
        """The weight and the functional of each term of a sum."""
        return ((1.0, self),)

    def unit(self, scaling: Scaling) -> float:
        """The unit of J, and of δJ. A sum has that of its first term."""
        potential, length = self.terms[0][1].dimension
        return scaling.potential**potential * scaling.length**length

    def __add__(self, other: "Functional") -> "Functional":
        if not isinstance(other, Functional):
            return NotImplemented
        return Sum(self.terms + other.terms)

    def __mul__(self, factor: float) -> "Functional":
        if not isinstance(factor, Real):
            return NotImplemented
        if not isfinite(factor):
            raise InputError(f"the weight of the functional {self} must be finite, not {factor}")
        return Sum(tuple((float(factor) * weight, term) for weight, term in self.terms))

    __rmul__ = __mul__

    def __repr__(self) -> str:
        """The class and its plain attributes: the same in every run, as checkpoints require."""
        plain = (item for item in vars(self).items() if isinstance(item[1], Real | str))
        return f"{type(self).__name__}({', '.join(f'{name}={value}' for name, value in plain)})"


class Sum(Functional):
    """A weighted sum. Each term keeps its own state."""

    def __init__(self, terms: tuple[tuple[float, Functional], ...]) -> None:
        self._terms = terms

    @property
    def terms(self) -> tuple[tuple[float, Functional], ...]:
        return self._terms

    def cost(self, u: "Expr", fields: Fields) -> "Form":
        raise TypeError("a sum has no single state: evaluate it through a Problem")

    def __repr__(self) -> str:
        return " + ".join(
            f"{weight} * {term}".removeprefix("1.0 * ") for weight, term in self.terms
        )
