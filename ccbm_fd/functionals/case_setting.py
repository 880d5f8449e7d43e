"""Where a job evaluates a functional: on a mesh of its own, in scaled units."""

from collections.abc import Sequence
from functools import cached_property

import firedrake as fd
import numpy as np
import ufl
from ufl.classes import GeometricQuantity
from ufl.core.expr import Expr

from ccbm_fd.common.arrays import Floats, Points
from ccbm_fd.common.errors import InputError
from ccbm_fd.common.mistakes import quoted, suggestion
from ccbm_fd.data.case import Case
from ccbm_fd.fem.edge import EdgeTrace
from ccbm_fd.fem.facets import edge_facets, facet_function
from ccbm_fd.functionals.coverage import measured_spans
from ccbm_fd.functionals.edge_parts import edge_parts, middle, overlap
from ccbm_fd.functionals.fields import Where
from ccbm_fd.functionals.setting import Setting
from ccbm_fd.geometry.profile import EdgeProfile

FIRST_NAME = 1_000_000
"""Markers from here on stand for the names of parts."""
WHOLLY = 1 - 1e-2
"""The share of a facet that must lie along probes. On a disk a chord is not quite its arc."""


class CaseSetting(Setting):
    """Takes the probes and the named parts from a scaled case, and not from the mesh."""

    def __init__(self, case: Case, edge: EdgeTrace) -> None:
        super().__init__(edge.space.mesh())
        self.frame, self._case, self._edge = case.frame, case, edge
        self.values: Sequence[Floats] = ()
        """The readings at the probes of each pattern."""

    def measured(self, mesh: fd.MeshGeometry, pattern: int) -> Expr:
        spans = measured_spans(self._case.sheet, self._case.measurements[pattern].arc)
        return facet_function(mesh, (self._shares(spans) > WHOLLY).astype(float))

    def marker(self, part: str | int) -> int:
        self._spans(part)
        return FIRST_NAME + list(self._parts).index(part) if isinstance(part, str) else int(part)

    def share(self, mesh: fd.MeshGeometry, kind: str, marker: int) -> fd.Function:
        if kind != "exterior_facet":
            raise InputError(
                f"it integrates over the marker {marker} inside the sheet, where the meshes of a "
                "job have no markers; select the region by fields.x"
            )
        part = marker if marker < FIRST_NAME else list(self._parts)[marker - FIRST_NAME]
        if not np.ptp(spans := self._spans(part), axis=1).any():
            raise InputError(f"{quoted(part)} is a point, and has no length; use fields.at")
        return facet_function(mesh, self._shares(spans))

    def probes(self, pattern: int) -> Points:
        return self._on_mesh(self._case.measurements[pattern].arc)

    def point(self, where: Where) -> Floats:
        """Of a named part, the middle."""
        if not isinstance(where, str):
            return super().point(where)
        return self._on_mesh(middle(self._case.sheet, self._spans(where)))[0]

    def readings(self, pattern: int, points: Points) -> Floats:
        sheet, probes = self._case.sheet, self._case.measurements[pattern].arc
        return EdgeProfile.through(sheet, probes, self.values[pattern])(sheet.locate(points)[0])

    def geometry(self, quantity: GeometricQuantity, mesh: fd.MeshGeometry) -> Expr:
        """Another mesh can only be the user's, which is in the case's unit."""
        if isinstance(quantity, ufl.SpatialCoordinate):
            origin, length = fd.Constant(self.frame.origin), fd.Constant(self.frame.length)
            return origin + length * fd.SpatialCoordinate(mesh)
        if isinstance(quantity, ufl.FacetNormal):
            return fd.FacetNormal(mesh)
        raise InputError(f"it uses the {type(quantity).__name__} of your mesh, but jobs mesh anew")

    def sampled(self, function: fd.Function, mesh: fd.MeshGeometry) -> fd.Function:
        element, name = function.ufl_element(), quoted(function.name())
        if len(function.subfunctions) > 1 or not isinstance(element.degree(), int):
            raise InputError(f"its Function {name} must be scalar, or a plain vector or tensor")
        family = "CG" if element.sobolev_space == ufl.H1 else "DG"
        scalars = fd.FunctionSpace(mesh, family, element.degree())
        nodes = fd.Function(fd.VectorFunctionSpace(mesh, scalars.ufl_element()))
        nodes.interpolate(self.geometry(fd.SpatialCoordinate(mesh), mesh))
        source = function.function_space().mesh()
        values = fd.PointEvaluator(source, nodes.dat.data_ro, None, "ignore", False).evaluate(
            function
        )
        if mesh.comm.allreduce(int(np.isnan(values).sum())):
            raise InputError(f"its Function {name} does not cover the sheet, in the case's unit")
        shape = function.ufl_shape
        space = (
            fd.TensorFunctionSpace(mesh, scalars.ufl_element(), shape=shape) if shape else scalars
        )
        copy = fd.Function(space)
        copy.dat.data_wo[:] = values.reshape(copy.dat.data_ro.shape)
        return copy

    def _spans(self, part: str | int) -> Floats:
        if part not in self._parts:
            kind = "part named" if isinstance(part, str) else "marker"
            choices = suggestion(part if isinstance(part, str) else None, map(str, self._parts))
            raise InputError(f"the edge of this case has no {kind} {quoted(part)}; {choices}")
        return self._parts[part]

    def _shares(self, spans: Floats) -> Floats:
        starts, ends = self._case.sheet.spans_of(edge_facets(self.home)).T
        return overlap(spans, starts, ends) / (ends - starts)

    def _on_mesh(self, arc: Floats) -> Points:
        return self._edge.at(arc) @ self._edge.points

    @cached_property
    def _parts(self) -> dict[str | int, Floats]:
        return edge_parts(self._case)
