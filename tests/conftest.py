"""The environment of every test, set before NumPy or MPI loads, and inherited by subprocesses."""

import ctypes
import gc
import os
import sys
from dataclasses import replace
from itertools import takewhile

del sys.argv[1:]  # pytest has read its arguments, and PETSc would take them for its own

for name, value in {
    "OMP_NUM_THREADS": "1",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    # Three ranks may have to share two cores: Open MPI 4 reads the first, and 5 the second.
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "MPIEXEC_TIMEOUT": "300",  # a deadlock fails its test
}.items():
    os.environ.setdefault(name, value)

gc.disable()  # while the tests are collected; each parallel test repeats those imports

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

# Property tests draw the same examples on every run, and do not fail for a busy machine.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    gc.freeze()
    gc.enable()


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    forget_lone_mpi()


def pytest_runtest_setup():
    forget_lone_mpi()


def forget_lone_mpi():
    """Let a child start MPI although this process has already started MPI on its own.

    Open MPI marks such a process in the C environment, which `os.environ` does not follow, and an
    mpiexec that inherits the marks exits at once and in silence.
    """
    if "OMPI_COMM_WORLD_SIZE" in os.environ:  # a rank of a parallel test needs its variables
        return
    entries = ctypes.POINTER(ctypes.c_char_p).in_dll(ctypes.CDLL(None), "environ")
    for name in {entry.partition(b"=")[0] for entry in takewhile(bool, entries)} - {*os.environb}:
        if name.startswith((b"OMPI_", b"ORTE_", b"PMIX_")):
            os.unsetenv(name)


@pytest.fixture
def steady_meshes(monkeypatch):
    """Gmsh gets rounded rims, or the last digits of a parallel solve could change its mesh."""
    from ccbm_fd.mesh.mesher import Mesher

    triangulate = Mesher.triangulate

    def rounded(mesher, plan):
        return triangulate(mesher, replace(plan, rims=tuple(rim.round(7) for rim in plan.rims)))

    monkeypatch.setattr(Mesher, "triangulate", rounded)
