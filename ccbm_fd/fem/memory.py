"""Gives back the memory of meshes that are no longer used.

Three things hold on to it. A Firedrake mesh lies in reference cycles, and Python looks for old ones
by a count of objects that knows nothing of their size. PETSc keeps a distributed object until all
ranks ask it to clean up. And Firedrake caches each mesh's kernels for ever.
"""

import gc
import importlib
import weakref
from functools import cache

import firedrake as fd
from firedrake.petsc import PETSc
from mpi4py import MPI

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


def track(mesh: fd.MeshGeometry) -> None:
    """Count a new mesh, and have its kernels go when it does.

    Their cache is private. If it is not where it was, they stay.
    """
    global _vertices_since_collection
    _vertices_since_collection += mesh.num_vertices()
    maker = getattr(importlib.import_module("firedrake.assemble"), "_make_global_kernel", None)
    if isinstance(kernels := getattr(maker, "cache", None), dict):
        weakref.finalize(mesh, _forget_kernels, kernels, mesh.ufl_id()).atexit = False


@cache
def _keep_petsc_on_all_ranks() -> None:
    """One object that is never freed.

    At its exit PETSc makes a collective call on only those ranks that still have an object. After
    a clean-up between two ranks' garbage collections one may have none, and the other would hang.
    """
    PETSc.Vec().create(MPI.COMM_WORLD).incRef()


def _forget_kernels(kernels: dict[tuple[object, ...], object], mesh_id: int) -> None:
    for key in [key for key in list(kernels) if key[0] == mesh_id]:
        kernels.pop(key, None)
