"""The edges of the cells in a Gmsh file. This runs in the worker process."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ccbm_fd.common.arrays import Floats, Indices
from ccbm_fd.common.gmsh_model import gmsh_model


@dataclass(frozen=True)
class MeshEdges:
    """Segments are in shape (n, 2, 2), and `extent` is that of the cells in x, y and z."""

    has_volumes: bool
    extent: Floats
    curves: Floats
    """The line cells."""
    outer: Floats
    """The sides of surface cells that no other cell shares."""
    area: float
    """The sum over the surface cells."""
    groups: dict[int | str, Floats]
    """The chords of each physical curve, by its tag and also by its name."""


def read_edges(path: Path) -> MeshEdges:
    with gmsh_model() as gmsh:
        gmsh.merge(str(path))
        mesh = gmsh.model.mesh
        tags, coordinates, _ = mesh.getNodes()
        points, merged = np.unique(coordinates.reshape(-1, 3), axis=0, return_inverse=True)
        by_tag = np.argsort(tags)

        def sides(dimension: int) -> list[Indices]:
            cells = (_sides(mesh, kind) for kind in mesh.getElementTypes(dimension))
            found = (by_tag[np.searchsorted(tags, each, sorter=by_tag)] for each in cells)
            return [_distinct(merged.ravel()[each]) for each in found]

        groups: dict[int | str, Floats] = {}
        for _, group in gmsh.model.getPhysicalGroups(1):
            ends = [
                mesh.getElementEdgeNodes(kind, curve, primary=True)
                for curve in gmsh.model.getEntitiesForPhysicalGroup(1, group)
                for kind in mesh.getElementTypes(1, curve)
            ]
            nodes = by_tag[np.searchsorted(tags, np.concatenate([tags[:0], *ends]), sorter=by_tag)]
            chords = coordinates.reshape(-1, 3)[nodes, :2].reshape(-1, 2, 2)
            groups |= dict.fromkeys([group, gmsh.model.getPhysicalName(1, group) or group], chords)
        lines, surfaces = sides(1), sides(2)
        has_volumes = len(mesh.getElementTypes(3)) > 0
    curves, _ = _tally(lines)
    edges, uses = _tally(surfaces)
    used = points[np.unique(edges if len(edges) else curves)]
    flat = points[:, :2]
    return MeshEdges(
        has_volumes,
        np.ptp(used, axis=0) if len(used) else np.zeros(3),
        flat[curves],
        flat[edges[uses == 1]],
        sum(_area(flat[cells]) for cells in surfaces),
        groups,
    )


def _sides(mesh: Any, kind: int) -> Indices:
    """The node tags of the segments round each cell, in shape (cells, segments, 2)."""
    _, dimension, order, _, _, corners = mesh.getElementProperties(kind)
    # A curved edge lists its two ends first, and then the nodes between them.
    chains = mesh.getElementEdgeNodes(kind).reshape(-1, order + 1)[:, [0, *range(2, order + 1), 1]]
    segments = np.stack([chains[:, :-1], chains[:, 1:]], axis=-1)
    return segments.reshape(-1, order * (corners if dimension == 2 else 1), 2)


def _distinct(cells: Indices) -> Indices:
    """Format 2.2 lists a cell once for each physical group that it is in."""
    nodes = np.sort(cells.reshape(len(cells), -1), axis=1)
    return cells[np.unique(nodes, axis=0, return_index=True)[1]]


def _tally(kinds: list[Indices]) -> tuple[Indices, Indices]:
    """Each segment once, and how many cells have it."""
    segments = np.vstack([np.empty((0, 2), np.int64), *(cells.reshape(-1, 2) for cells in kinds)])
    return np.unique(np.sort(segments, axis=1), axis=0, return_counts=True)


def _area(cells: Floats) -> float:
    twice = np.linalg.det(cells - cells[:, :1, :1]).sum(axis=1)
    return float(np.abs(twice).sum() / 2)
