"""The published one-shot step: contacts at the minima of δJ for the empty sheet."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from ccbm_fd.common.arrays import Floats, Points
from ccbm_fd.common.ranks import on_root
from ccbm_fd.data.case import Case
from ccbm_fd.data.findings import Indicator
from ccbm_fd.fem.parallel import mesh_comm
from ccbm_fd.fem.solver import SolverOptions
from ccbm_fd.functionals.empty_sheet import empty_sheet
from ccbm_fd.functionals.functional import Functional
from ccbm_fd.geometry import polygons
from ccbm_fd.geometry.sheet import Sheet
from ccbm_fd.mesh.generation import uniform_triangulation
from ccbm_fd.mesh.sheet_mesh import SheetMesh
from ccbm_fd.published.field_minima import find_minima

LARGEST_RADIUS = 0.15
"""In sheet sizes: the radius for a minimum as deep as the range of δJ. It is only a first guess."""
CLEARANCE = 0.8
"""The share of its room that a disc may take, which leaves cells between it and its neighbours."""
FEWEST_SIDES = 24


@dataclass(frozen=True, eq=False)
class OneShot:
    indicator: Indicator
    """δJ, with its interior minima and their iso-level basins."""
    discs: tuple[Points, ...]
    """One at each minimum that has room for it. They lie inside the sheet, and do not overlap."""
    warnings: tuple[str, ...]

    @property
    def minimum(self) -> float:
        """The lowest value of δJ, which may be on the edge."""
        return float(self.indicator.values.min())

    @property
    def position(self) -> Floats:
        return self.indicator.points[self.indicator.values.argmin()]

    @property
    def centre(self) -> Floats | None:
        """The mean of the interior minima, if there are any."""
        return self.indicator.minima.mean(axis=0) if len(self.indicator.minima) else None


def one_shot(
    case: Case,
    functional: Functional,
    *,
    resolution: int = 100,
    comm: MPI.Comm,
    solver_options: SolverOptions | None = None,
) -> OneShot:
    """Run the step on a scaled case, with P1 elements. Every rank gets the same result."""
    triangulation = on_root(comm, lambda: uniform_triangulation(case.sheet, resolution))
    points, cells = triangulation.points, triangulation.cells
    sheet_mesh = SheetMesh(triangulation, mesh_comm(comm, len(points)))
    empty = empty_sheet(functional, case, sheet_mesh, solver_options)
    gradient = empty.gradient()
    minima = find_minima(gradient)
    centres, values = minima.points, sheet_mesh.gather_vertices(gradient.dat.data_ro)
    basins = sheet_mesh.gather_vertices(minima.basins.dat.data_ro).astype(np.int64)
    radii = LARGEST_RADIUS * case.sheet.size * (values.max() - minima.values) / np.ptp(values)
    return OneShot(
        Indicator("topological gradient", points, cells, values, centres, basins),
        starting_discs(case.sheet, centres, radii, case.sheet.size / resolution),
        empty.warnings,
    )


def starting_discs(sheet: Sheet, centres: Points, radii: Floats, cell: float) -> tuple[Points, ...]:
    """Shrink the discs until they clear the edge and each other; drop those under a cell wide."""
    if not len(centres):
        return ()
    apart = np.linalg.norm(centres[:, None] - centres, axis=2)
    np.fill_diagonal(apart, np.inf)
    room = np.minimum(sheet.locate(centres)[1], apart.min(axis=1) / 2)
    return tuple(
        polygons.circle(centre, radius, max(FEWEST_SIDES, int(np.ceil(2 * np.pi * radius / cell))))
        for centre, radius in zip(centres, np.minimum(radii, CLEARANCE * room), strict=True)
        if 2 * radius >= cell
    )
