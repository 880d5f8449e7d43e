"""From samples of the readings to projections of the topological gradient."""

from collections.abc import Callable, Mapping
from typing import TypeAlias

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI

from ccbm_fd.common.arrays import Floats, Points
from ccbm_fd.common.errors import InputError
from ccbm_fd.common.mistakes import quoted
from ccbm_fd.data.case import Case
from ccbm_fd.data.scaling import Scaling
from ccbm_fd.fem.solver import SolverOptions
from ccbm_fd.functionals.empty_sheet import TapedEmptySheet, empty_sheet
from ccbm_fd.functionals.functional import Functional
from ccbm_fd.mesh.sheet_mesh import SheetMesh
from ccbm_fd.mesh.triangulation import Triangulation
from ccbm_fd.published.map.scan import GaussianScan

TestFunctions: TypeAlias = Mapping[str, Callable[[ufl.core.expr.Expr], ufl.core.expr.Expr]]

ROUND_ENTRIES = 4_000_000
"""Values of δJ that a rank computes between two meetings with the others: under a second of work.
In one block they take 32 MB, of which a solve holds many copies."""
LARGEST_BLOCK = 32
"""Samples; enough to share the scan's exponentials, and few enough to stay in the cache."""
TAPED_BLOCK = 8
"""A tape gains nothing from blocks, and small ones keep the progress and the checkpoint fresh."""


class Projector:
    """∫ δJ φ for the Gaussian at each scan point, and then for each of the user's test functions.

    Arguments and results are in the case's own units, except `width`.
    """

    def __init__(
        self,
        case: Case,
        functional: Functional,
        comm: MPI.Comm,
        triangulation: Triangulation,
        points: Points,
        width: float,
        test_functions: TestFunctions,
        solver_options: SolverOptions | None,
    ) -> None:
        self._scaling = scaling = Scaling.of(case)
        self._unit = functional.unit(scaling)
        self._comm = comm
        sheet_mesh = SheetMesh(triangulation, comm)
        self._sheet = empty_sheet(functional, scaling.apply(case), sheet_mesh, solver_options)
        centres = scaling.to_scaled(points)
        self._scan = GaussianScan(self._sheet.space, self._sheet.mass, centres, width)
        self._nodes = sheet_mesh.mesh.coordinates.dat.data_ro
        self._tests = self._test_loads(test_functions)
        *self._pattern_ends, self.probes = np.cumsum([len(m.arc) for m in case.measurements])
        self.warnings = self._sheet.warnings
        self.scanned = len(points)
        self.outputs = len(points) + len(test_functions)
        rows = max(len(triangulation.points) // self._comm.size, self.outputs, self.probes)
        per_round = max(ROUND_ENTRIES // rows, 1)
        if isinstance(self._sheet, TapedEmptySheet):
            per_round = min(per_round, TAPED_BLOCK)
        self.block_size = min(per_round, LARGEST_BLOCK)
        self.blocks_per_round = per_round // self.block_size

    def __call__(self, readings: Floats) -> Floats:
        """A row of outputs for each column of readings, on every rank of the mesh."""
        gradients = self._gradients(readings)
        tested = self._comm.allreduce(self._tests @ gradients)
        outputs = np.hstack([self._scan(gradients), tested.T])
        return self._unit * self._scaling.length**2 * outputs

    def lowest(self, readings: Floats) -> tuple[float, Floats]:
        """The least δJ at a vertex, for one set of readings, and where it is."""
        gradient = self._gradients(readings[:, None])[:, 0]
        own = [(gradient[k], *self._nodes[k]) for k in np.argsort(gradient)[:1]]
        value, *position = min(self._comm.allreduce(own))
        return float(self._unit * value), self._scaling.to_physical(np.array(position))

    def _gradients(self, readings: Floats) -> Floats:
        patterns = np.split(readings / self._scaling.potential, self._pattern_ends)
        return self._sheet.gradients(patterns)

    def _test_loads(self, test_functions: TestFunctions) -> Floats:
        """∫ φ ψ_j, with a row for each test function φ and a column for each owned vertex's ψ_j."""
        space = self._sheet.space
        loads = np.empty((len(test_functions), len(self._nodes)))
        for row, (name, function) in zip(loads, test_functions.items(), strict=True):
            origin, length = fd.Constant(self._scaling.origin), fd.Constant(self._scaling.length)
            test = function(origin + length * fd.SpatialCoordinate(space.mesh()))
            if not np.isscalar(test) and getattr(test, "ufl_shape", None) != ():
                raise InputError(f"the test function {quoted(name)} must give a UFL scalar")
            row[:] = fd.assemble(test * fd.TestFunction(space) * fd.dx(degree=6)).dat.data_ro
            if not np.isfinite(self._comm.allreduce(row.sum())):
                raise InputError(f"the test function {quoted(name)} is not finite on the sheet")
        return loads
