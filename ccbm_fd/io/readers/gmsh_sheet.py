"""The sheet that a Gmsh file covers. Only its edge is kept: every job makes its own meshes."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import shapely

from ccbm_fd.common.arrays import Floats
from ccbm_fd.common.errors import InputError
from ccbm_fd.common.limits import MOST_LAYOUT_BYTES
from ccbm_fd.geometry.sheet import Sheet
from ccbm_fd.io.readers import gmsh_edges
from ccbm_fd.io.readers.files import read_bytes
from ccbm_fd.io.readers.shapes import corners_of

FLAT = 1e-6
"""The spread of z, in sheet sizes, that still counts as a plane."""


def read_gmsh_sheet(path: Path) -> Sheet:
    dimension, edges = _edges(path)
    if dimension == 3:
        raise InputError(f"{path}: the mesh has volume cells, but a sheet is two-dimensional")
    if not len(edges):
        raise InputError(f"{path}: the file has no cells; mesh the surface before saving it")
    extent = np.ptp(edges.reshape(-1, 3), axis=0)
    if not extent[2] <= FLAT * extent[:2].max():
        raise InputError(f"{path}: the mesh does not lie in a plane of constant z")
    area = shapely.build_area(shapely.multilinestrings(edges[..., :2]))
    if dimension == 1 and (not isinstance(area, shapely.Polygon) or area.interiors):
        raise InputError(
            f"{path}: the file has curves but no surface cells, and the curves are not one closed "
            "loop; add a Physical Surface, or set Mesh.SaveAll = 1"
        )
    if not isinstance(area, shapely.Polygon) or not area.boundary.is_simple:
        raise InputError(f"{path}: the mesh is not one connected piece with a simple edge")
    holes = sorted(map(corners_of, area.interiors), key=lambda hole: tuple(hole[0]))
    return Sheet.from_polygon(corners_of(area.exterior), tuple(holes))


def _edges(path: Path) -> tuple[int, Floats]:
    """The dimension of the cells, and the ends of every edge segment, in shape (n, 2, 3)."""
    content = read_bytes(path, MOST_LAYOUT_BYTES).removeprefix(b"\xef\xbb\xbf")
    # Gmsh would run anything else as a script, and also a script that lies beside the mesh.
    if not content.startswith(b"$MeshFormat"):
        raise InputError(f"{path}: this is not a Gmsh mesh, which starts with $MeshFormat")
    with tempfile.TemporaryDirectory() as folder:
        copy, result = Path(folder, "sheet.msh"), Path(folder, "edges.npz")
        copy.write_bytes(content)
        command = [sys.executable, "-P", gmsh_edges.__file__, str(copy), str(result)]
        run = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
        if run.returncode:
            cause = run.stderr.strip().rpartition("\n")[2].replace(str(copy), path.name)
            raise InputError(f"{path}: Gmsh cannot read the file ({cause or 'it is damaged'})")
        with np.load(result) as arrays:
            return int(arrays["dimension"]), arrays["edges"]
