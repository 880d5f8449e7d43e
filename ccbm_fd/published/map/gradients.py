"""The fastest source of δJ for the map's blocks of samples."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import firedrake as fd
import ufl

from ccbm_fd.common.arrays import Floats, Points
from ccbm_fd.data.case import Case
from ccbm_fd.fem.solver import Operator, SolverOptions
from ccbm_fd.functionals.ccbm import CCBM
from ccbm_fd.functionals.empty_sheet import TapedEmptySheet, empty_sheet
from ccbm_fd.functionals.functional import Functional
from ccbm_fd.mesh.sheet_mesh import SheetMesh
from ccbm_fd.mesh.triangulation import Triangulation
from ccbm_fd.published.map.serial_ccbm import SerialCCBM
from ccbm_fd.published.map.strips import Strips

MOST_SERIAL_VERTICES = 300_000
"""Beyond this a mesh takes over 1 GB, and MUMPS's ordering and dense kernels begin to pay."""


@dataclass(frozen=True, eq=False)
class GradientSource:
    """Arrays have a row for each of the `nodes` that this rank owns."""

    nodes: Points
    gradients: Callable[[Sequence[Floats]], Floats]
    """As `EmptySheet.gradients`."""
    times_mass: Callable[[Floats], Floats]
    space: fd.FunctionSpace
    assemble: Callable[[ufl.Form], Floats]
    """For a linear form on `space`."""
    taped: bool = False
    warnings: tuple[str, ...] = ()


def gradient_source(
    functional: Functional,
    case: Case,
    triangulation: Triangulation,
    ensemble: fd.Ensemble,
    options: SolverOptions | None,
) -> GradientSource:
    """For a scaled case, on each member of the ensemble."""
    serial = ensemble.comm.size == 1 and len(triangulation.points) <= MOST_SERIAL_VERTICES
    if type(functional) is CCBM and serial and not options:
        strips = Strips(triangulation, ensemble.ensemble_comm)
        fast = SerialCCBM(functional.beta, case, strips)
        return GradientSource(
            triangulation.points, fast.gradients, fast.mass.dot, strips.space, strips.vector
        )
    sheet_mesh = SheetMesh(triangulation, ensemble.comm)
    sheet = empty_sheet(functional, case, sheet_mesh, options)
    return GradientSource(
        sheet_mesh.mesh.coordinates.dat.data_ro,
        sheet.gradients,
        Operator(fd.TrialFunction(sheet.space) * fd.TestFunction(sheet.space) * fd.dx).multiply,
        sheet.space,
        lambda form: fd.assemble(form).dat.data_ro,
        isinstance(sheet, TapedEmptySheet),
        sheet.warnings,
    )
