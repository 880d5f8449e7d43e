"""What a functional is given."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol, TypeAlias

if TYPE_CHECKING:
    from ufl import Form, Measure
    from ufl.core.expr import Expr

Where: TypeAlias = str | tuple[float, float]
"""The name of a terminal, or a point of the edge in the case's own unit."""


class Surroundings(Protocol):
    """What the mesh and the case supply to the `Fields` of one current pattern."""

    x: "Expr"
    length_unit: "Expr"
    potential_unit: "Expr"

    def measured(self) -> "Expr": ...
    def ds(self, part: str | int) -> "Measure": ...
    def integral(self, form: "Form") -> "Expr": ...
    def point_sum(self, value: "Expr", where: Where | None) -> "Expr": ...


@dataclass(frozen=True, eq=False)
class Fields:
    """What a functional may depend on, as UFL expressions, for one current pattern.

    A `Problem` or a job makes these, and passes them to the methods of a `Functional`.
    """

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
    _surroundings: Surroundings | None = field(default=None, repr=False)

    @property
    def x(self) -> "Expr":
        """The position, in the case's own unit and from its own origin."""
        return self._around.x

    @property
    def length_unit(self) -> "Expr":
        """The length, in the case's unit, that is 1 to `grad`, `dx`, `ds` and μ."""
        return self._around.length_unit

    @property
    def potential_unit(self) -> "Expr":
        """The potential, in the case's unit, that is 1 in u and f."""
        return self._around.potential_unit

    @property
    def measured(self) -> "Expr":
        """1 along the probes, and 0 across the gaps where f is a guess. Only for use under `ds`."""
        return self._around.measured()

    def ds(self, part: str | int) -> "Measure":
        """A part of the edge, to integrate over.

        Args:
            part: "outer", "hole 1", "left", "right", "bottom", "top", the name of a terminal, or
                the name or marker of a curve of the mesh.

        Returns:
            Its UFL measure.
        """
        return self._around.ds(part)

    def integral(self, form: "Form") -> "Expr":
        """An integral as a number, for a cost that is a function of integrals.

        Args:
            form: A UFL integral with no test function.

        Returns:
            A scalar for the cost. It cannot go into another integral, or into the equations.
        """
        return self._around.integral(form)

    def probe_sum(self, value: "Expr") -> "Expr":
        """A sum over the probes.

        Args:
            value: A scalar expression without gradients. In it, f is each probe's reading.

        Returns:
            The sum, as a scalar like that of `integral`.
        """
        return self._around.point_sum(value, None)

    def at(self, where: Where, value: "Expr") -> "Expr":
        """The value at one point of the edge.

        Args:
            where: The point (x, y), in the case's unit; or the name of a terminal or another part
                of the edge, which stands for its middle.
            value: A scalar expression without gradients.

        Returns:
            The value, as a scalar like that of `integral`.
        """
        return self._around.point_sum(value, where)

    @property
    def _around(self) -> Surroundings:
        if self._surroundings is None:
            raise AttributeError("only the Fields of a Problem or of a job know their sheet")
        return self._surroundings
