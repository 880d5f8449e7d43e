"""The mesh and the Functions that a functional is evaluated on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any, TypeAlias

import firedrake as fd
import numpy as np
from mpi4py import MPI
from ufl import H1
from ufl.core.expr import Expr
from ufl.domain import extract_domains

from ccbm_fd.common.errors import InputError
from ccbm_fd.common.mistakes import quoted
from ccbm_fd.fem import memory
from ccbm_fd.fem.solver import BlockSolver
from ccbm_fd.functionals.digest import digest
from ccbm_fd.functionals.setting import Setting

Scalar: TypeAlias = Expr | float
"""A number, a Function or a UFL expression."""
Number: TypeAlias = fd.Constant | float
"""A Function of the space R will do for the Constant."""
Pattern: TypeAlias = tuple[fd.Function, fd.Function]
"""g and f."""


@dataclass(frozen=True, eq=False)
class Inputs:
    """The mesh, g and f for each current pattern, and the contacts with their material."""

    mesh: fd.MeshGeometry
    patterns: tuple[Pattern, ...]
    contacts: fd.Function
    added_mu: fd.Function
    """P1, on top of μ0 χ. The derivative with respect to it is the topological gradient."""
    mu0: Number
    conductance_ratio: Number
    setting: Setting
    free_mu0: fd.Function | None = None
    """Piecewise constant, in place of `mu0`. Unlike a Constant it changes no form, and is taped."""

    @property
    def materials(self) -> tuple[fd.Function, ...]:
        """The Functions of μ along which J is differentiated."""
        return (self.added_mu,) if self.free_mu0 is None else (self.added_mu, self.free_mu0)

    def replica(self) -> "Inputs":
        """A copy on a mesh of its own, which can be taped and moved without touching this one."""
        memory.make_room(self.mesh.comm)
        mesh = fd.Mesh(self.mesh.coordinates.copy(deepcopy=True))
        memory.track(mesh)
        return replace(
            self,
            mesh=mesh,
            patterns=tuple((copy_to(mesh, g), copy_to(mesh, f)) for g, f in self.patterns),
            contacts=copy_to(mesh, self.contacts),
            added_mu=copy_to(mesh, self.added_mu),
            free_mu0=None if self.free_mu0 is None else copy_to(mesh, self.free_mu0),
        )


def copy_to(mesh: fd.MeshGeometry, function: fd.Function) -> fd.Function:
    """The same nodal values on a mesh with the same cells."""
    copy = fd.Function(fd.FunctionSpace(mesh, function.ufl_element()), name=function.name())
    for target, source in zip(copy.subfunctions, function.subfunctions, strict=True):
        target.dat.data_wo[:] = source.dat.data_ro
    return copy


def follow(copy: fd.Function, original: fd.Function) -> bool:
    """Bring `copy` up to date, and say whether it was behind on any rank."""
    behind = not np.array_equal(copy.dat.data_ro, original.dat.data_ro)
    if behind := copy.comm.allreduce(behind, MPI.LOR):
        copy.dat.data_wo[:] = original.dat.data_ro
    return behind


def number_in(value: Any) -> Any:
    """The number that a scalar Constant or Function of the space R holds; else `value` itself."""
    real = isinstance(value, fd.Function) and value.ufl_element().family() == "Real"
    return (
        float(value) if (real or isinstance(value, fd.Constant)) and not value.ufl_shape else value
    )


def input_mistakes(mesh: object, positive: Mapping[str, object]) -> list[str]:
    """Check the user's mesh, and numbers that must be positive."""
    mistakes = [
        f"{name} must be a positive number, not {quoted(value)}"
        for name, value in positive.items()
        if not (isinstance(number := number_in(value), Real) and 0 < float(number) < np.inf)
    ]
    if not isinstance(mesh, fd.MeshGeometry) or mesh.geometric_dimension != 2:
        mistakes.append("mesh must be a Firedrake mesh in the plane")
    elif kind := _unfit_kind(mesh):
        mistakes.append(f"the mesh must be of triangles or quadrilaterals, and not {kind}")
    return mistakes


def _unfit_kind(mesh: fd.MeshGeometry) -> str:
    if mesh.topological_dimension != 2:
        return "of lines" if mesh.topological_dimension else "a VertexOnlyMesh"
    if mesh.extruded:
        return "extruded"
    return "" if mesh.ufl_coordinate_element().sobolev_space == H1 else "periodic"


class Datum:
    """g, f or `contacts` as a Function, which follows the Constants and Functions that it is of."""

    def __init__(
        self, name: str, space: fd.FunctionSpace, value: Scalar, *, on_edge: bool = False
    ) -> None:
        self._read = partial(_read_scalar, name, space, value, on_edge=on_edge)
        self.function = self._read()
        self.value, self._digest = value, digest([value], {})

    def refresh(self) -> None:
        now = digest([self.value], {})
        if self.function.comm.allreduce(now != self._digest, MPI.LOR):
            if (fresh := self._read()) is not self.function:
                self.function.assign(fresh)
            self._digest = now


def read_patterns(
    space: fd.FunctionSpace, g: Scalar | Sequence[Scalar], f: Scalar | Sequence[Scalar]
) -> tuple[tuple[Datum, Datum], ...]:
    """The user's g and f in `space`: one of each, or a list of each for several patterns."""
    currents, potentials = (x if isinstance(x, list | tuple) else [x] for x in (g, f))
    if not currents or len(currents) != len(potentials):
        raise InputError(
            f"each current pattern needs a g and an f; got {len(currents)} and {len(potentials)}"
        )
    return tuple(
        (Datum("g", space, current, on_edge=True), Datum("f", space, potential))
        for current, potential in zip(currents, potentials, strict=True)
    )


def _read_scalar(
    name: str, space: fd.FunctionSpace, value: Scalar, *, on_edge: bool = False
) -> fd.Function:
    """`value` itself if it is a Function in `space`; else interpolated, or projected `on_edge`.

    Projection keeps the total current, and allows the normal, which has no value at a corner.
    """
    if not (isinstance(value, Real) or (isinstance(value, Expr) and value.ufl_shape == ())):
        raise InputError(f"{name} must be a number or a scalar UFL expression, not {quoted(value)}")
    if isinstance(value, Expr) and set(extract_domains(value)) - {space.mesh()}:
        raise InputError(f"{name} is defined on another mesh; interpolate it onto this one first")
    if isinstance(value, Real):
        function = fd.Function(space).assign(value)
    elif isinstance(value, fd.Function) and value.function_space() == space:
        function = value
    elif on_edge:
        function = _project_on_edge(name, space, value)
    else:
        function = fd.Function(space).interpolate(value)
    _require_finite(name, function)
    return function


def _project_on_edge(name: str, space: fd.FunctionSpace, value: Expr) -> fd.Function:
    u, v = fd.TrialFunction(space), fd.TestFunction(space)
    load = fd.assemble(value * v * fd.ds)
    _require_finite(name, load)
    # The rows inside the sheet are empty, which conjugate gradients do not mind.
    options = {"ksp_type": "cg", "pc_type": "jacobi"}
    solver = BlockSolver(u * v * fd.ds, positive=False, options=options)
    function = fd.Function(space)
    function.dat.data_wo[:] = solver.solve(load.dat.data_ro[:, None])[:, 0]
    return function


def _require_finite(name: str, function: fd.Function | fd.Cofunction) -> None:
    if not function.comm.allreduce(bool(np.isfinite(function.dat.data_ro).all()), MPI.LAND):
        raise InputError(f"{name} is NaN or infinite somewhere on the mesh")
