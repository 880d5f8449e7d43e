"""Between Functions on the mesh and values along the edge of the sheet."""

import firedrake as fd
import numpy as np

from ccbm_fd.common.arrays import Floats
from ccbm_fd.fem.edge_nodes import EdgeNodes
from ccbm_fd.fem.parallel import gather_rows
from ccbm_fd.geometry.sheet import Sheet


class EdgeTrace(EdgeNodes):
    """The nodes that a scalar P1 or P2 space has on the edge.

    Every rank holds the whole list, which is short. "Owned" arrays have a row for each node of the
    space that this rank owns.
    """

    def __init__(self, space: fd.FunctionSpace, sheet: Sheet) -> None:
        comm = space.mesh().comm
        self.space = space
        positions = _node_positions(space)
        self._owned_count = len(positions)
        nodes = fd.DirichletBC(space, 0, "on_boundary").nodes
        self.rows = nodes[nodes < self._owned_count]
        """The owned nodes that lie on the edge."""
        parts = comm.allgather(positions[self.rows])
        super().__init__(np.vstack(parts), sheet, space.ufl_element().degree())
        first = sum(map(len, parts[: comm.rank]))
        self.places = np.argsort(self.order)[first : first + len(self.rows)]
        """Where each of `rows` stands in the list."""

    def function(self, values: Floats) -> fd.Function:
        """The Function with these edge values, and zero inside."""
        function = fd.Function(self.space)
        function.dat.data_wo[:] = self.scatter(values)
        return function

    def scatter(self, values: Floats) -> Floats:
        """The owned array, or block of columns, with these edge values and zero inside."""
        owned = np.zeros((self._owned_count, *values.shape[1:]), order="F")
        owned[self.rows] = values[self.places]
        return owned

    def gather(self, owned: Floats) -> Floats:
        """The edge values of an owned array, or block of columns, on every rank."""
        return gather_rows(self.space.mesh().comm, owned[self.rows], self.places, len(self.arc))


def _node_positions(space: fd.FunctionSpace) -> Floats:
    """The owned nodes of a Lagrange space on straight cells, without compiling a kernel."""
    coordinates = space.mesh().coordinates
    if space.ufl_element().degree() == 1:  # on quadrilaterals too
        return coordinates.dat.data_ro.copy()
    dual = space.finat_element.fiat_equivalent.dual_basis()
    reference = np.array([next(iter(node.get_point_dict())) for node in dual])
    barycentric = np.column_stack([1 - reference.sum(axis=1), reference])
    corners = coordinates.dat.data_ro_with_halos[coordinates.cell_node_map().values_with_halo]
    positions = np.empty((space.node_set.total_size, 2))
    positions[space.cell_node_map().values_with_halo] = barycentric @ corners
    return positions[: space.node_set.size]
