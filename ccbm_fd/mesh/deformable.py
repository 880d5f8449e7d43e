"""The one mesh that moves: with its outlines, or vertex by vertex."""

from collections.abc import Sequence
from functools import cached_property

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from ccbm_fd.common.arrays import Floats, Indices, Points
from ccbm_fd.fem.solver import BlockSolver
from ccbm_fd.mesh.sheet_mesh import SheetMesh
from ccbm_fd.mesh.triangulation import Triangulation

GOOD_QUALITY = 0.3
"""When any cell has kept less than this share of its first quality, the mesh is made anew."""
USABLE_QUALITY = 0.1
"""Below this share a trial step is refused, so no cell is ever inverted."""
PINNED = 1e30
"""A diagonal entry so large that it fixes a vertex to rounding, and keeps the matrix symmetric."""


class DeformableMesh(SheetMesh):
    """The edge of the sheet never follows the outlines, nor do the contacts that are terminals.

    The *nodes* are the vertices on the outlines, of one outline after another. The rest follow them
    by a harmonic extension on the mesh as it was made, so its position depends on nothing else.
    Small cells are stiffer, so those round a small contact travel with it.
    """

    def __init__(self, triangulation: Triangulation, comm: MPI.Comm) -> None:
        super().__init__(triangulation, comm)
        self.nodes: Indices = np.concatenate([np.empty(0, np.int64), *triangulation.interfaces])
        self._first_quality = triangulation.quality(triangulation.points)
        self._kept_quality = 1.0

    @property
    def outlines(self) -> tuple[Points, ...]:
        return tuple(self.points[vertices] for vertices in self.triangulation.interfaces)

    def move(self, points: Points, least_quality: Floats | float = -np.inf) -> bool:
        """Put the vertices at `points`, unless a cell's quality would fall below the least."""
        quality = self.triangulation.quality(points)
        if (quality < least_quality).any():
            return False
        self.mesh.coordinates.dat.data_wo[:] = points[self.owned_vertices]
        self.points, self._kept_quality = points, float((quality / self._first_quality).min())
        return True

    def follow(self, outlines: Sequence[Points], least_share: float = -np.inf) -> bool:
        """Put the nodes on `outlines`, unless a cell would keep less than that much quality."""
        target, made = np.vstack([np.empty((0, 2)), *outlines]), self.triangulation.points
        if np.array_equal(target, self.points[self.nodes]):
            return self._kept_quality >= least_share
        points = made + self.gather_vertices(self.extend(target - made[self.nodes]))
        points[self.nodes] = target
        return self.move(points, least_share * self._first_quality)

    def extend(self, movements: Floats) -> Floats:
        """From a row for each node to one for each owned vertex."""
        solver, places = self._extension
        columns = movements.reshape(len(movements), -1)
        loads = np.where(places[:, None] >= 0, PINNED * columns[places], 0.0)
        return solver.solve(loads).reshape(-1, *movements.shape[1:])

    @cached_property
    def _extension(self) -> tuple[BlockSolver, Indices]:
        """The solver, and which node each owned vertex is, or -1. Call it before the first move."""
        space = fd.FunctionSpace(self.mesh, "CG", 1)
        u, v = fd.TrialFunction(space), fd.TestFunction(space)
        stiffness = fd.inner(fd.grad(u), fd.grad(v)) / abs(fd.JacobianDeterminant(self.mesh))
        edge = fd.DirichletBC(space, 0, "on_boundary")
        solver = BlockSolver(stiffness * fd.dx, positive=True, bcs=[edge])

        place = np.full(len(self.points), -1)
        place[self.nodes] = np.arange(len(self.nodes))
        places = place[self.owned_vertices]
        pins = solver.matrix.createVecLeft()
        made = self.triangulation
        still = np.isin(self.owned_vertices, made.cells[made.regions > len(made.interfaces)])
        pins.array[:] = PINNED * ((places >= 0) | still)
        solver.matrix.setDiagonal(pins, PETSc.InsertMode.ADD_VALUES)
        pins.destroy()
        return solver, places
