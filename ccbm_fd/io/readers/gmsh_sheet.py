"""The sheet that a Gmsh file covers. Only its edge is kept: every job makes its own meshes."""

import re
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely

from ccbm_fd.common.errors import InputError
from ccbm_fd.common.limits import LARGEST_NUMBER, MOST_LAYOUT_BYTES, SLOWEST_READING
from ccbm_fd.common.mistakes import located
from ccbm_fd.common.worker import in_worker
from ccbm_fd.data.case import EdgePart
from ccbm_fd.geometry.sheet import Sheet
from ccbm_fd.io.readers.files import decode, read_bytes
from ccbm_fd.io.readers.gmsh_edges import MeshEdges, read_edges
from ccbm_fd.io.readers.shapes import corners_of

FLAT = 1e-6
"""The distance, in sheet sizes, that still counts as in a plane or on an edge."""
SAME_AREA = 1e-9
"""The share by which rounding may set the sum of the cells' areas apart from the sheet's."""
SAVE_ALL = "add a Physical Surface for all of the sheet, or set Mesh.SaveAll = 1"
_BINARY = re.compile(rb"\$MeshFormat\s+\S+ 1 ")
BULGE = 0.25
"""How far a curved cell's side may lie from its chord, in lengths of that."""


@dataclass(frozen=True, eq=False)
class MarkedSheet(Sheet):
    parts: tuple[EdgePart, ...]


def read_gmsh_sheet(path: Path) -> Sheet:
    content = read_bytes(path, MOST_LAYOUT_BYTES)
    if not _BINARY.match(content):
        content = decode(path, content).lstrip().encode()
    with located(path):
        mesh = _edges(path.name, content)
        if mesh.has_volumes:
            raise InputError("the mesh has volume cells, but a sheet is two-dimensional")
        if not mesh.extent.any():
            raise InputError("the file has no cells; mesh the surface before saving it")
        if not (mesh.extent < LARGEST_NUMBER).all() or not np.isfinite(mesh.curves).all():
            raise InputError("a node has a coordinate that is not a number, or is far too large")
        if mesh.extent[2] > FLAT * mesh.extent[:2].max():
            raise InputError("the mesh does not lie in a plane of constant z")
        region = _covered(mesh) if mesh.area else _enclosed(mesh)
        holes = sorted(map(corners_of, region.interiors), key=lambda hole: tuple(hole[0]))
        sheet = Sheet.from_polygon(corners_of(region.exterior), tuple(holes))
    return MarkedSheet(sheet.loops, tuple(_parts(sheet, mesh)))


def _parts(sheet: Sheet, mesh: MeshEdges) -> Iterator[EdgePart]:
    """The physical curves, as far as they run along the edge."""
    for name, chords in mesh.groups.items():
        ends = sheet.locate(chords.reshape(-1, 2))[1].reshape(-1, 2).max(axis=1)
        middles, lengths = chords.mean(axis=1), np.linalg.norm(chords[:, 1] - chords[:, 0], axis=1)
        along = (ends < FLAT * sheet.size) & (sheet.locate(middles)[1] < BULGE * lengths)
        if along.any():
            yield EdgePart(name, sheet.spans_of(chords[along]))


def _edges(name: str, content: bytes) -> MeshEdges:
    # Gmsh would run anything else as a script, and also a script that lies beside the mesh.
    if not content.startswith(b"$MeshFormat"):
        raise InputError("this is not a Gmsh mesh, which starts with $MeshFormat")
    if content.count(b"\n$Elements") > content.count(b"$EndElements"):
        raise InputError("Gmsh cannot read the file (it is cut short)")
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "sheet.msh").absolute()
        copy.write_bytes(content)
        try:
            return in_worker(len(content) / SLOWEST_READING, read_edges, copy)
        except Exception as error:  # noqa: BLE001 (Gmsh raises plain Exceptions)
            cause = str(error).replace(str(copy), name) or "it is damaged"
            raise InputError(f"Gmsh cannot read the file ({cause})") from None


def _covered(mesh: MeshEdges) -> shapely.Polygon:
    """The region of the surface cells."""
    edge = shapely.multilinestrings(mesh.outer)
    region = shapely.build_area(edge) if len(mesh.outer) and edge.is_simple else shapely.Polygon()
    # The rim of a surface that lies on another looks like a hole's, but its cells count twice.
    if abs(region.area - mesh.area) > SAME_AREA * mesh.area:
        raise InputError(
            "surfaces overlap, or meet without sharing their nodes; "
            "join them with BooleanFragments, and mesh them again"
        )
    if not isinstance(region, shapely.Polygon) or not region.boundary.is_simple:
        raise InputError("the mesh is not one connected piece with a simple edge")
    ends = shapely.points(mesh.curves.reshape(-1, 2))
    outline = shapely.Polygon(region.exterior)
    shapely.prepare(outline)
    outside = ends[~shapely.dwithin(outline, ends, FLAT * mesh.extent.max())]
    if len(outside):
        raise InputError(
            f"a curve runs outside the surface cells, at ({outside[0].x:g}, {outside[0].y:g}); "
            f"remove it, {SAVE_ALL}"
        )
    return region


def _enclosed(mesh: MeshEdges) -> shapely.Polygon:
    """The region inside the curves of a file that has no surface cells."""
    loop = shapely.line_merge(shapely.multilinestrings(mesh.curves)) if len(mesh.curves) else None
    if not shapely.is_ring(loop):
        raise InputError(
            f"the file has no surface cells, and its curves are not one closed loop; {SAVE_ALL}"
        )
    return shapely.Polygon(loop)
