"""Carries a movement of the outlines into the rest of the mesh."""

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from ccbm_fd.common.arrays import Floats
from ccbm_fd.fem.solver import BlockSolver
from ccbm_fd.mesh.sheet_mesh import SheetMesh

PINNED = 1e30
"""A diagonal entry so large that it fixes a vertex to rounding, and keeps the matrix symmetric."""


class MeshMotion:
    """The harmonic extension, on the mesh as it was made, with the sheet's edge held still.

    Small cells are stiffer, so those round a small contact travel with it.
    """

    def __init__(self, sheet_mesh: SheetMesh) -> None:
        mesh = sheet_mesh.mesh
        space = fd.FunctionSpace(mesh, "CG", 1)
        u, v = fd.TrialFunction(space), fd.TestFunction(space)
        stiffness = fd.inner(fd.grad(u), fd.grad(v)) / abs(fd.JacobianDeterminant(mesh)) * fd.dx
        edge = fd.DirichletBC(space, 0, "on_boundary")
        self._solver = BlockSolver(stiffness, positive=True, bcs=[edge])

        interface = np.concatenate(sheet_mesh.triangulation.interfaces)
        place = np.full(len(sheet_mesh.points), -1)
        place[interface] = np.arange(len(interface))
        self._places = place[sheet_mesh.owned_vertices]
        pins = self._solver.matrix.createVecLeft()
        pins.array[:] = PINNED * (self._places >= 0)
        self._solver.matrix.setDiagonal(pins, PETSc.InsertMode.ADD_VALUES)
        pins.destroy()

    def extend(self, movements: Floats) -> Floats:
        """From a row for each vertex of the outlines, in turn, to one for each owned vertex."""
        columns = movements.reshape(len(movements), -1)
        loads = np.where(self._places[:, None] >= 0, PINNED * columns[self._places], 0.0)
        return self._solver.solve(loads).reshape(-1, *movements.shape[1:])
