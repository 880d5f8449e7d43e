"""The extension point: a cost, and the state equations that it depends on."""

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from math import isfinite
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias

from ccbm_fd.common.errors import InputError
from ccbm_fd.data.scaling import Scaling
from ccbm_fd.functionals.fields import Fields

if TYPE_CHECKING:
    from ufl import Form
    from ufl.core.expr import Expr

Operand: TypeAlias = "Functional | Expr | float"
"""A functional, a number or a Constant."""


class Functional(ABC):
    """A cost J(u, μ), where the state u solves `equations`. pyadjoint supplies the derivatives.

    A subclass defines `cost`, and if it has a state also `unknowns` and `equations`. The cost is
    summed over the current patterns, or counted once if there are no unknowns. Functionals combine
    as numbers do: ``CCBM() + 1e-7 * Perimeter()``, ``(a / b).log()``, ``sum(terms)``.
    """

    unknowns: ClassVar[int] = 0
    """The number of scalar fields in the state, which are u[0], u[1], ..."""
    dimension: ClassVar[tuple[int, int]] = (0, 0)
    """The powers of potential and of length in J, by which jobs report it in the case's units."""

    def equations(self, u: "Expr", v: "Expr", fields: Fields) -> "Form":
        """The state equations, for one current pattern.

        Args:
            u: The state, with a component for each unknown.
            v: The test function, of the same shape.
            fields: The material, the data and the sheet.

        Returns:
            The weak residual. It is linear in `v`, and need not be in `u`.
        """
        raise InputError(f"the functional {self} has unknowns, so it must define `equations`")

    def dirichlet(self, fields: Fields) -> Mapping[int, "Expr"]:
        """The unknowns that are fixed on the edge; by default none.

        Args:
            fields: The material, the data and the sheet.

        Returns:
            The value on the edge of each such unknown, by its index in the state.
        """
        return {}

    @abstractmethod
    def cost(self, u: "Expr", fields: Fields) -> "Form | Expr":
        """J, for one current pattern.

        Args:
            u: The state, or None if there are no unknowns.
            fields: The material, the data and the sheet.

        Returns:
            An integral; or an expression in the numbers that `Fields.integral`, `Fields.probe_sum`
            and `Fields.at` give.
        """

    @property
    def terms(self) -> tuple[tuple[float, "Functional"], ...]:
        """The weight and the functional of each term of a sum."""
        return ((1.0, self),)

    def unit(self, scaling: Scaling) -> float:
        """The unit of J and of δJ, from `dimension`. A sum has that of its first term.

        Args:
            scaling: The length and the potential that a job takes as 1.

        Returns:
            The factor that takes a job's value to the case's units.
        """
        potential, length = self.dimension
        return scaling.potential**potential * scaling.length**length

    def sqrt(self) -> "Functional":
        """The functional whose value is the square root of J."""
        return self**0.5

    def log(self) -> "Functional":
        """The functional whose value is ln J, with J in the units of the mesh or of the job."""
        return Formula("log", self)

    def __add__(self, other: Operand) -> "Functional":
        if isinstance(other, Functional):
            return Sum(self.terms + other.terms)
        if isinstance(other, Real) and other == 0:  # with which `sum` starts
            return self
        return _formula("+", self, other)

    def __mul__(self, factor: Operand) -> "Functional":
        if not isinstance(factor, Real):
            return _formula("*", self, factor)
        if not isfinite(factor):
            raise InputError(f"the weight of the functional {self} must be finite, not {factor}")
        return Sum(tuple((float(factor) * weight, term) for weight, term in self.terms))

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Functional":
        return -1 * self

    def __sub__(self, other: Operand) -> "Functional":
        return self + -other if _is_operand(other) else NotImplemented

    def __rsub__(self, other: Operand) -> "Functional":
        return (-self).__add__(other)

    def __truediv__(self, divisor: Operand) -> "Functional":
        if not isinstance(divisor, Real):
            return _formula("/", self, divisor)
        if divisor == 0:
            raise InputError(f"the functional {self} cannot be divided by zero")
        return self * (1 / float(divisor))

    def __rtruediv__(self, dividend: Operand) -> "Functional":
        return _formula("/", dividend, self)

    def __pow__(self, power: float) -> "Functional":
        return _formula("**", self, power) if isinstance(power, Real) else NotImplemented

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

    def unit(self, scaling: Scaling) -> float:
        return self.terms[0][1].unit(scaling)

    def cost(self, u: "Expr", fields: Fields) -> "Form":
        raise TypeError("a sum has no single state: evaluate it through a Problem")

    def __repr__(self) -> str:
        return " + ".join(
            f"{weight} * {term}".removeprefix("1.0 * ") for weight, term in self.terms
        )


class Formula(Functional):
    """One operation on the values of functionals, numbers and Constants."""

    def __init__(self, symbol: str, *operands: Operand) -> None:
        self.symbol, self.operands = symbol, operands

    def unit(self, scaling: Scaling) -> float:
        first, *others = (
            o.unit(scaling) if isinstance(o, Functional) else 1 for o in self.operands
        )
        if self.symbol in ("+", "log"):
            return first if others else 1.0
        return _OPERATIONS[self.symbol](
            first, self.operands[1] if self.symbol == "**" else others[0]
        )

    def cost(self, u: "Expr", fields: Fields) -> "Form":
        raise TypeError("a formula has no single state: evaluate it through a Problem")

    def __repr__(self) -> str:
        if self.symbol == "log":
            return f"log({self.operands[0]})"
        words = (f"({o})" if isinstance(o, Sum) else str(o) for o in self.operands)
        return f"({f' {self.symbol} '.join(words)})"


def _log(value: "Expr") -> "Expr":
    from ufl import ln

    return ln(value)


_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
    "log": _log,
}


def expanded(functional: Operand, cost_of: Callable[[Functional], "Expr"]) -> "Expr":
    """J as a UFL expression, given that of each term with a `cost` of its own, in order."""
    if not isinstance(functional, Functional):
        return functional
    if isinstance(functional, Formula):
        return _OPERATIONS[functional.symbol](*(expanded(o, cost_of) for o in functional.operands))
    return sum(
        weight * (cost_of(term) if term is functional else expanded(term, cost_of))
        for weight, term in functional.terms
    )


def leaves(functional: Operand) -> list[Functional]:
    """The terms with a `cost` of their own, in order."""
    if not isinstance(functional, Functional):
        return []
    if isinstance(functional, Formula):
        return [leaf for operand in functional.operands for leaf in leaves(operand)]
    terms = (term for _, term in functional.terms)
    return [leaf for term in terms for leaf in ([term] if term is functional else leaves(term))]


def _is_operand(value: object) -> bool:
    return isinstance(value, Functional | Real) or getattr(value, "ufl_shape", None) == ()


def _formula(symbol: str, *operands: Operand) -> Functional:
    if not all(map(_is_operand, operands)):
        return NotImplemented
    formula = Formula(symbol, *operands)
    if not all(isfinite(operand) for operand in operands if isinstance(operand, Real)):
        raise InputError(f"the numbers in the functional {formula} must be finite")
    return formula
