"""Where a functional is evaluated: here, on the user's own mesh and in its units."""

from numbers import Integral

import firedrake as fd
import numpy as np
import shapely
from ufl.classes import GeometricQuantity
from ufl.core.expr import Expr

from ccbm_fd.common.arrays import Floats, Points
from ccbm_fd.common.errors import InputError
from ccbm_fd.common.mistakes import quoted
from ccbm_fd.data.case import Frame
from ccbm_fd.fem.facets import edge_facets, markers
from ccbm_fd.functionals.fields import Where

ON_EDGE = 0.25
"""In lengths of the nearest side of a cell. It leaves room for a curved edge."""


class Setting:
    """Every `mesh` below is a private copy of `home`. All methods are collective."""

    frame = Frame()

    def __init__(self, home: fd.MeshGeometry) -> None:
        self.home = home

    def measured(self, mesh: fd.MeshGeometry, pattern: int) -> Expr:
        return fd.Constant(1.0)

    def marker(self, part: str | int) -> int:
        """The number that stands for a part of the edge in `ds`."""
        if not isinstance(part, Integral):
            raise InputError(
                f"your own mesh has markers, but no part named {quoted(part)}; `problem_from_case` "
                "gives a Problem with the names of a case"
            )
        return int(part)

    def share(self, mesh: fd.MeshGeometry, kind: str, marker: int) -> fd.Function | None:
        """How much of each facet has the marker; None if the mesh itself knows the marker."""
        known = markers(mesh, "Cell Sets" if kind == "cell" else "Face Sets")
        if marker not in known:
            has = f"it has {', '.join(map(str, known))}" if known else "it has none"
            raise InputError(f"the mesh has no {kind.replace('_', ' ')} marker {marker}; {has}")
        return None

    def probes(self, pattern: int) -> Points:
        """A probe stands at each vertex of the edge, as in `case_from_mesh`."""
        return np.unique(self._sides().reshape(-1, 2), axis=0)

    def point(self, where: Where) -> Floats:
        """The nearest point of the mesh's edge."""
        if isinstance(where, str):
            raise InputError(f"your own mesh has no terminal {quoted(where)}; give a point")
        target = shapely.Point((np.array(where, float) - self.frame.origin) / self.frame.length)
        sides = shapely.linestrings(self._sides())
        side = sides[shapely.distance(sides, target).argmin()]
        if not side.distance(target) <= ON_EDGE * side.length:
            raise InputError(f"the point {quoted(where)} is not on the edge of the sheet")
        return shapely.get_coordinates(side.interpolate(side.project(target)))[0]

    def readings(self, pattern: int, points: Points) -> Floats | None:
        """f at points of the edge, if it is known better than by its Function."""
        return None

    def geometry(self, quantity: GeometricQuantity, mesh: fd.MeshGeometry) -> Expr:
        """What a quantity of another mesh means on this one."""
        if quantity._domain is not self.home:
            raise InputError("it uses the geometry of another mesh than the Problem's")
        return type(quantity)(mesh)

    def sampled(self, function: fd.Function, mesh: fd.MeshGeometry) -> fd.Function:
        """A Function of a mesh with other cells, on this one."""
        raise InputError(
            f"its Function {quoted(function.name())} is defined on another mesh than the "
            "Problem's; interpolate it onto that one first"
        )

    def _sides(self) -> Floats:
        """The ends of each facet of the edge, on every rank."""
        return np.concatenate(self.home.comm.allgather(edge_facets(self.home)))
