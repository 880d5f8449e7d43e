"""Smooth changes of μ and of the mesh, along which derivatives are put to the test."""

from math import inf

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ccbm_fd.common.arrays import Floats


def perturbation(mesh: fd.MeshGeometry, control: str) -> Floats:
    """Owned values: for "mu" of P1, about 0.2 / size²; for "shape" about the smallest cell."""
    if control == "mu":
        space = fd.VectorFunctionSpace(mesh, "CG", 1)
        x, y, size = _unit_coordinates(mesh, _vertices(mesh, space))
        return (2 + np.sin(3 * x + 1) * np.cos(2 * y)) / (10 * size**2)
    x, y, _ = _unit_coordinates(mesh, mesh.coordinates.dat.data_ro)
    swirl = _smallest_cell(mesh) * np.column_stack([np.sin(4 * x + y), np.cos(x - 3 * y + 1)])
    edge = mesh.coordinates.function_space().boundary_nodes("on_boundary")
    swirl[edge[edge < len(swirl)]] = 0
    return swirl


def _vertices(mesh: fd.MeshGeometry, space: fd.FunctionSpace) -> Floats:
    if mesh.ufl_coordinate_element() == space.ufl_element():
        return mesh.coordinates.dat.data_ro
    return fd.Function(space).interpolate(fd.SpatialCoordinate(mesh)).dat.data_ro


def _unit_coordinates(mesh: fd.MeshGeometry, points: Floats) -> tuple[Floats, Floats, float]:
    """x and y from the corner of the bounding box, in units of its longest side; and that side."""
    low = np.min(mesh.comm.allgather(points.min(axis=0, initial=inf)), axis=0)
    size = mesh.comm.allreduce((points - low).max(initial=0), MPI.MAX)
    x, y = ((points - low) / size).T
    return x, y, size


def _smallest_cell(mesh: fd.MeshGeometry) -> float:
    areas = fd.assemble(fd.TestFunction(fd.FunctionSpace(mesh, "DG", 0)) * fd.dx).dat.data_ro
    return float(np.sqrt(mesh.comm.allreduce(areas.min(initial=inf), MPI.MIN)))
