"""P1 matrices that every rank holds whole, and that all ranks assemble together."""

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI
from scipy import sparse

from ccbm_fd.common.arrays import Floats
from ccbm_fd.fem.solver import Operator
from ccbm_fd.mesh.sheet_mesh import SheetMesh
from ccbm_fd.mesh.triangulation import Triangulation

FEWEST_CELLS = 2_000
"""A smaller strip would be made no faster."""


class Strips:
    """Each rank makes a Firedrake mesh of one strip of the cells, and integrates over that.

    Making the mesh is most of the work, and distributing a whole one does not share it out. Forms
    are written on `space`, over `dx` only. Results are in the triangulation's numbering.
    """

    def __init__(self, triangulation: Triangulation, comm: MPI.Comm) -> None:
        self.triangulation, self._comm = triangulation, comm
        points, cells = triangulation.points, triangulation.cells
        self._count = int(np.clip(len(cells) // FEWEST_CELLS, 1, comm.size))
        rising = np.argsort(points[cells, 1].sum(axis=1), kind="stable")
        own = cells[np.array_split(rising, self._count)[comm.rank % self._count]]
        vertices, corners = np.unique(own.ravel(), return_inverse=True)
        strip = Triangulation(points[vertices], corners.reshape(-1, 3), np.zeros(len(own), int))
        sheet_mesh = SheetMesh(strip, MPI.COMM_SELF)
        self._vertices = vertices[sheet_mesh.owned_vertices]
        self.space = fd.FunctionSpace(sheet_mesh.mesh, "CG", 1)

    def matrix(self, form: ufl.Form) -> sparse.csr_array:
        starts, columns, entries = Operator(form).matrix.getValuesCSR()
        own = entries, np.repeat(self._vertices, np.diff(starts)), self._vertices[columns]
        entries, *places = self._joined(own)
        return sparse.csr_array((entries, places), shape=(len(self.triangulation.points),) * 2)

    def vector(self, form: ufl.Form) -> Floats:
        entries, places = self._joined((fd.assemble(form).dat.data_ro, self._vertices))
        return np.bincount(places, entries, len(self.triangulation.points)).astype(float)

    def _joined(self, own: tuple[np.ndarray, ...]) -> list[np.ndarray]:
        """Each array from all strips. Ranks beyond their count only repeat the first ones."""
        strips = self._comm.allgather(own if self._comm.rank < self._count else None)
        return [np.concatenate(parts) for parts in zip(*strips[: self._count], strict=True)]
