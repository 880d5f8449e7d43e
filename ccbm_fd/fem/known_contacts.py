"""Meshes for contacts whose outlines and transfer length are known."""

from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from ccbm_fd.data.arrays import Points
from ccbm_fd.data.case import Case
from ccbm_fd.data.ranks import on_root
from ccbm_fd.fem.mesh import SheetMesh
from ccbm_fd.fem.meshing import fitted_triangulation
from ccbm_fd.fem.parallel import mesh_comm
from ccbm_fd.fem.sizing import subdivide

THIN_LAYER = 0.04
"""The transfer length, in sheet spans, below which cells shrink with it along the outlines."""
MOST_REFINEMENT = 12


def known_contacts_mesh(
    case: Case, outlines: Sequence[Points], mu0: float, resolution: int, comm: MPI.Comm
) -> SheetMesh:
    """About `resolution`² squares' worth of cells, finer where the current crowds into contacts."""
    size = case.sheet.span / resolution
    transfer_length = np.sqrt(case.conductance_ratio / mu0)
    refinement = np.clip(THIN_LAYER * case.sheet.span / transfer_length, 1, MOST_REFINEMENT)
    rims = [subdivide(outline, size / refinement) for outline in outlines]
    currents = [measurement.current for measurement in case.measurements]
    triangulation = on_root(comm, lambda: fitted_triangulation(case.sheet, rims, size, currents))
    return SheetMesh(triangulation, mesh_comm(comm, len(triangulation.points)))
