"""MPI helpers."""

import numpy as np
from mpi4py import MPI

from ccbm_fd.common.arrays import Floats, Indices

VERTICES_PER_RANK = 2500
"""Below this, a rank spends longer talking to its neighbours than computing."""


def mesh_comm(comm: MPI.Comm, vertices: float) -> MPI.Comm:
    """`comm` if a mesh of this size is worth distributing; else each rank holds all of it."""
    return comm if 1 < comm.size <= vertices / VERTICES_PER_RANK else MPI.COMM_SELF


def norm(comm: MPI.Comm, owned: Floats) -> float:
    """Euclidean, over all ranks. PyOP2's own builds a kernel at every call."""
    with np.errstate(over="ignore"):
        return float(np.sqrt(comm.allreduce(np.sum(owned**2))))


def gather_rows(comm: MPI.Comm, owned: Floats, rows: Indices, total: int) -> Floats:
    """The whole array, on every rank, from the `rows` of it that each rank owns."""
    whole = np.zeros((total, *owned.shape[1:]))
    whole[rows] = owned
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, whole)
    return whole
