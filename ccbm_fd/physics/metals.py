"""The potentials of the metals, as further unknowns beside that of the sheet."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from scipy import sparse

from ccbm_fd.common.arrays import Floats
from ccbm_fd.fem.solver import BlockSolver

LOADS_AT_ONCE = 16
"""A solve holds several copies of its loads, which on a large mesh would set the peak of memory."""


@dataclass(frozen=True, eq=False)
class Potentials:
    """A column for each field."""

    sheet: Floats
    """At the nodes that this rank owns."""
    metals: Floats


class MetalNetwork:
    """Eliminates the sheet, which leaves a small network of conductances between the metals.

    `solver` holds the sheet's matrix A, with every metal at zero. `lift` L marks the nodes under
    each metal. As no current flows along the sheet at a uniform potential, B = diag(A 1) L is the
    load of each metal at unit potential. The first metal that touches the sheet is the ground. It
    takes one solve for each of the others.
    """

    def __init__(
        self, solver: BlockSolver, lift: sparse.csr_array, touching: np.ndarray, comm: MPI.Comm
    ) -> None:
        self._solver, self._comm, self._count = solver, comm, lift.shape[1]
        self._unknown = touching[1:]
        if not len(self._unknown):
            return
        loads = solver.multiply(np.ones((lift.shape[0], 1))) * lift[:, touching].toarray()
        self._unit_fields = solver.solve(loads[:, 1:])
        mutual = comm.allreduce(loads.T @ self._unit_fields)
        # A metal's own conductance is the sum of those to the others. Taken directly it would be
        # the small difference of two numbers that are huge for an ideal contact.
        np.fill_diagonal(mutual[1:], 0.0)
        self._conductances = np.diag(mutual.sum(axis=0)) - mutual[1:]

    def solve(self, into_sheet: Floats, into_metals: Floats) -> Potentials:
        """The fields of loads on the owned nodes, and of currents into the metals."""
        sheet = np.zeros(into_sheet.shape, order="F")
        loaded = np.flatnonzero(self._comm.allreduce(into_sheet.any(axis=0).astype(int)))
        for start in range(0, len(loaded), LOADS_AT_ONCE):
            some = loaded[start : start + LOADS_AT_ONCE]
            sheet[:, some] = self._solver.solve(into_sheet[:, some])
        metals = np.zeros((self._count, into_sheet.shape[1]))
        if len(self._unknown):
            arriving = self._comm.allreduce(self._unit_fields.T @ into_sheet)
            currents = into_metals[self._unknown] + arriving
            metals[self._unknown] = np.linalg.solve(self._conductances, currents)
            sheet += self._unit_fields @ metals[self._unknown]
        return Potentials(sheet, metals)
