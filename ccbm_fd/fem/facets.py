"""The facets of a mesh's edge."""

import firedrake as fd
import numpy as np

from ccbm_fd.common.arrays import Floats


def markers(mesh: fd.MeshGeometry, label: str) -> list[int]:
    """Those of the label "Face Sets" or "Cell Sets", on any rank."""
    return sorted(set(mesh.comm.allreduce(mesh.topology_dm.getLabelIdIS(label).indices.tolist())))


def edge_facets(mesh: fd.MeshGeometry, marker: int | None = None) -> Floats:
    """The ends of this rank's facets of the edge, or of those with a marker: (facets, 2, 2)."""
    facets, coordinates = mesh.exterior_facets, mesh.coordinates
    rows = np.arange(facets.set.size)
    if marker is not None:
        rows = np.intersect1d(rows, facets.subset(marker).indices)
    element = coordinates.function_space().finat_element
    vertices = np.array([nodes[0] for _, nodes in sorted(element.entity_dofs()[0].items())])
    sides = np.array([ends for _, ends in sorted(element.cell.get_topology()[1].items())])
    local = vertices[sides[facets.local_facet_dat.data_ro.ravel()[rows]]]
    nodes = np.take_along_axis(coordinates.exterior_facet_node_map().values[rows], local, axis=1)
    return coordinates.dat.data_ro_with_halos[nodes]


def facet_function(mesh: fd.MeshGeometry, values: Floats) -> fd.Function:
    """The Function with a value for each of `edge_facets`, for integrals over facets only."""
    function = fd.Function(fd.FunctionSpace(mesh, "HDiv Trace", 0))
    local = mesh.exterior_facets.local_facet_dat.data_ro.ravel()
    function.dat.data_wo[
        function.exterior_facet_node_map().values[np.arange(len(local)), local]
    ] = values
    return function
