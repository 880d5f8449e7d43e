"""The nodes of scalar Lagrange spaces, and the check that a user's field lies in one."""

import firedrake as fd
import numpy as np
from mpi4py import MPI
from pyadjoint import stop_annotating

from ccbm_fd.common.arrays import Points
from ccbm_fd.common.mistakes import quoted


def node_points(space: fd.FunctionSpace) -> Points:
    """Where the nodes that this rank owns are."""
    mesh = space.mesh()
    with stop_annotating():
        vectors = fd.VectorFunctionSpace(mesh, space.ufl_element())
        if vectors == mesh.coordinates.function_space():
            return mesh.coordinates.dat.data_ro
        return fd.Function(vectors).interpolate(fd.SpatialCoordinate(mesh)).dat.data_ro


def field_mistakes(name: str, field: object, *, linear: bool = False) -> list[str]:
    """Check for a finite, scalar Lagrange Function in the plane, of degree 1 if it is `linear`."""
    if not isinstance(field, fd.Function):
        return [f"{name} must be a Firedrake Function, not {quoted(field)}"]
    element, mesh = field.ufl_element(), field.function_space().mesh()
    if (mesh.geometric_dimension, mesh.topological_dimension) != (2, 2):
        return [f"{name} must be defined on a mesh in the plane"]
    continuous = element.family() in ("Lagrange", "Q")
    if field.ufl_shape or not continuous or (linear and element.degree() != 1):
        space = 'FunctionSpace(mesh, "CG", 1)'
        return [f"{name} must be scalar and {'P1' if linear else 'CG'}; put it into {space} first"]
    if not field.comm.allreduce(bool(np.isfinite(field.dat.data_ro).all()), MPI.LAND):
        return [f"{name} is NaN or infinite somewhere on the mesh"]
    return []
