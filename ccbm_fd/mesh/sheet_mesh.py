"""A Firedrake mesh that remembers the triangulation it came from."""

from functools import cached_property

import firedrake as fd
import numpy as np
from firedrake.mesh import plex_from_cell_list
from mpi4py import MPI

from ccbm_fd.common.arrays import Floats, Indices
from ccbm_fd.fem import memory
from ccbm_fd.fem.cells import Cells
from ccbm_fd.fem.parallel import gather_rows
from ccbm_fd.mesh.sizing import point_tree
from ccbm_fd.mesh.triangulation import Triangulation


class SheetMesh:
    """Distributes a triangulation, which every rank holds, over `comm`.

    Firedrake renumbers the vertices, and differently on each number of ranks. This class
    translates, so that all that is computed from plain arrays is the same on any of them.
    """

    def __init__(self, triangulation: Triangulation, comm: MPI.Comm) -> None:
        self.triangulation = triangulation
        self.comm = comm
        self.points = triangulation.points
        """Where the vertices are now, in the triangulation's numbering."""
        memory.make_room(comm)
        plex = plex_from_cell_list(2, triangulation.cells, triangulation.points, comm)
        self.mesh = fd.Mesh(plex, comm=comm)
        memory.track(self.mesh)
        self._local_points = self.mesh.coordinates.dat.data_ro_with_halos.copy()

    @cached_property
    def owned_vertices(self) -> Indices:
        """The triangulation's number for each row of a P1 Function's data on this rank."""
        return self._vertices[: len(self.mesh.coordinates.dat.data_ro)]

    @cached_property
    def indicator(self) -> fd.Function:
        """χ, piecewise constant: 1 in the contacts and 0 outside."""
        return self.cell_function(self.triangulation.regions > 0)

    def cell_function(self, values: np.ndarray) -> fd.Function:
        """The piecewise constant Function with a value for each cell of the triangulation."""
        function = fd.Function(fd.FunctionSpace(self.mesh, "DG", 0))
        rows = function.cell_node_map().values_with_halo[:, 0]
        function.dat.data_wo_with_halos[rows] = values[self._cells]
        return function

    @cached_property
    def cell_regions(self) -> Indices:
        """The region of each row of a piecewise constant Function's data on this rank."""
        return self.triangulation.regions[self._cell_of_row]

    def cell_corners(self) -> Floats:
        """Where the corners of those cells are now."""
        return self.points[self.triangulation.cells[self._cell_of_row]]

    def node_regions(self, space: fd.FunctionSpace) -> Indices:
        """For each owned node of a P1 or P2 space, the contact that holds it, or 0.

        The middle of a side counts as held if both ends are.
        """
        made = self.triangulation
        of_vertex = np.zeros(len(made.points), np.int64)
        np.maximum.at(of_vertex, made.cells, made.regions[:, None])
        corners = of_vertex[self._vertices[self.mesh.coordinates.cell_node_map().values_with_halo]]
        cell_nodes, entities = (
            space.cell_node_map().values_with_halo,
            space.finat_element.entity_dofs(),
        )
        regions = np.empty(space.node_set.total_size, np.int64)
        for k in range(3):  # side k faces corner k
            first, second = np.delete(corners, k, axis=1).T
            regions[cell_nodes[:, entities[0][k]]] = corners[:, k, None]
            regions[cell_nodes[:, entities[1][k]]] = (first * (first == second))[:, None]
        return regions[: space.node_set.size]

    def cells_of(self, space: fd.FunctionSpace) -> Cells:
        """In the triangulation's order."""
        first, numbers = self.comm.exscan(space.node_set.size) or 0, fd.Function(space)
        numbers.dat.data_wo[:] = first + np.arange(space.node_set.size)
        nodes = numbers.dat.data_ro_with_halos[space.cell_node_map().values]
        owned = np.hstack([self._vertices[self.mesh.coordinates.cell_node_map().values], nodes])
        table = gather_rows(
            self.comm, owned, self._cells[: len(owned)], len(self.triangulation.cells)
        )
        corners, counted = np.split(table.astype(np.int64), [3], axis=1)
        return Cells(space, corners, counted, first)

    def gather_vertices(self, owned: Floats) -> Floats:
        """The rows of P1 data from all ranks, in the triangulation's numbering."""
        return gather_rows(self.comm, owned, self.owned_vertices, len(self.points))

    def vertex_rows(self, space: fd.FunctionSpace) -> Indices:
        """The row of each owned vertex in the data of a scalar Lagrange space."""
        rows = np.empty(len(self._local_points), np.int64)
        corners = self.mesh.coordinates.cell_node_map().values_with_halo
        element = space.finat_element.entity_dofs()[0]
        rows[corners] = space.cell_node_map().values_with_halo[:, [element[k][0] for k in range(3)]]
        return rows[: len(self.owned_vertices)]

    @cached_property
    def _cell_of_row(self) -> Indices:
        numbers = self.cell_function(np.arange(len(self.triangulation.cells)))
        return numbers.dat.data_ro.astype(np.int64)

    @cached_property
    def _vertices(self) -> Indices:
        return point_tree(self.triangulation.points).query(self._local_points)[1]

    @cached_property
    def _cells(self) -> Indices:
        corners = self.mesh.coordinates.cell_node_map().values_with_halo
        centres = self.triangulation.points[self.triangulation.cells].mean(axis=1)
        return point_tree(centres).query(self._local_points[corners].mean(axis=1))[1]
