"""A script that saves the nodes and the outer edges of a Gmsh file: `gmsh_edges.py IN OUT`.

It runs in a process of its own, because Gmsh can abort on a damaged file, and has global state
that the caller may be using.
"""

import sys

import numpy as np


def main(source: str, target: str) -> None:
    import gmsh

    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.merge(source)
    mesh = gmsh.model.mesh
    tags, coordinates, _ = mesh.getNodes()
    points, merged = np.unique(coordinates.reshape(-1, 3), axis=0, return_inverse=True)
    by_tag = np.argsort(tags)
    dimension = max((d for d in (1, 2, 3) if len(mesh.getElementTypes(d))), default=0)
    segments = [np.empty((0, 2), np.int64)]
    for kind in mesh.getElementTypes(dimension) if dimension in (1, 2) else ():
        order = mesh.getElementProperties(kind)[2]
        nodes = by_tag[np.searchsorted(tags, mesh.getElementEdgeNodes(kind), sorter=by_tag)]
        # A curved edge lists its two ends first, and then the nodes between them.
        chains = merged.ravel()[nodes].reshape(-1, order + 1)[:, [0, *range(2, order + 1), 1]]
        segments.append(np.stack([chains[:, :-1], chains[:, 1:]], axis=-1).reshape(-1, 2))
        if dimension == 2:  # format 2.2 lists a cell once for each physical group that it is in
            corners = mesh.getElementProperties(kind)[5]
            cells = np.sort(chains[:, 0].reshape(-1, corners), axis=1)
            distinct = np.unique(cells, axis=0, return_index=True)[1]
            segments[-1] = segments[-1].reshape(len(cells), -1, 2)[distinct].reshape(-1, 2)
    edges, uses = np.unique(np.sort(np.vstack(segments), axis=1), axis=0, return_counts=True)
    np.savez(target, dimension=dimension, edges=points[edges[(uses == 1) | (dimension == 1)]])


if __name__ == "__main__":
    main(*sys.argv[1:])
