"""Gives back the memory of meshes that are no longer used.

Two things hold on to it. A Firedrake mesh lies in reference cycles, and Python looks for old ones
by a count of objects that knows nothing of their size. And PETSc keeps a distributed object until
all ranks ask it to clean up. Firedrake also caches each mesh's kernels for ever, but at about 2 kB
each, or 20 kB for a short reconstruction, those are left alone.
"""

import gc
from functools import cache
from typing import TYPE_CHECKING

from mpi4py import MPI
from petsc4py import PETSc

if TYPE_CHECKING:
    from firedrake import MeshGeometry

VERTICES_PER_COLLECTION = 20_000
"""Solving on this many takes several times as long as a collection does."""

_vertices_since_collection = 0


def make_room(comm: MPI.Comm) -> None:
    """Free the dead meshes, if they may be many. Call it on all of `comm`, before making a mesh."""
    global _vertices_since_collection
    if _vertices_since_collection >= VERTICES_PER_COLLECTION:
        _vertices_since_collection = 0
        gc.collect()
    if comm == MPI.COMM_WORLD:
        _keep_petsc_on_all_ranks()
    PETSc.garbage_cleanup(comm)


def track(mesh: "MeshGeometry") -> None:
    """Count a new mesh towards the next collection."""
    global _vertices_since_collection
    _vertices_since_collection += mesh.num_vertices()


@cache
def _keep_petsc_on_all_ranks() -> None:
    """One object that is never freed.

    At its exit PETSc makes a collective call on only those ranks that still have an object. After
    a clean-up between two ranks' garbage collections one may have none, and the other would hang.
    """
    PETSc.Vec().create(MPI.COMM_WORLD).incRef()
