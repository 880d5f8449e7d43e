"""Keeps Firedrake's cache of assembly kernels from growing with every mesh that was ever made."""

import importlib
import weakref

import firedrake as fd


def forget_kernels_with(mesh: fd.MeshGeometry) -> None:
    """Firedrake keeps each mesh's kernels for ever, and a search makes dozens of meshes.

    Its cache is private, and keyed by mesh. If it is not where it was, this does nothing.
    """
    maker = getattr(importlib.import_module("firedrake.assemble"), "_make_global_kernel", None)
    if isinstance(cache := getattr(maker, "cache", None), dict):
        weakref.finalize(mesh, _forget, cache, mesh.ufl_id()).atexit = False


def _forget(cache: dict[tuple[object, ...], object], mesh_id: int) -> None:
    for key in [key for key in list(cache) if key[0] == mesh_id]:
        cache.pop(key, None)
