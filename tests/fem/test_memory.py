"""Long runs, and many runs in one process, leave nothing behind."""

import gc
import subprocess
import sys
import weakref
from dataclasses import replace

import firedrake as fd
import pyadjoint
import pytest
from mpi4py import MPI
from pyop2.caching import cache_filter
from sheets import CASES, disc, scaled_case, uniform_mesh

import ccbm_fd as ccbm
from ccbm_fd.fem import memory

CASE = ccbm.load_case(CASES / "centred-disc-noise1" / "case.toml")


@pytest.fixture
def no_automatic_collection():
    gc.disable()
    yield
    gc.enable()


def test_shape_steps_leave_nothing_behind():
    kinds, counts = (fd.Function, fd.Cofunction, pyadjoint.Block, fd.PETSc.Object), []

    def count(step):
        if step.index in (3, 13):
            gc.collect()
            counts.append(sum(issubclass(type(each), kinds) for each in gc.get_objects()))

    case = replace(CASE, initial=(disc(0.1, 0.1, 0.2),))
    ccbm.reconstruct(case, method="classic", resolution=16, steps=13, callback=count)
    assert counts[1] <= counts[0]


@pytest.mark.parallel([1, 2])
@pytest.mark.usefixtures("no_automatic_collection")
def test_a_new_mesh_frees_the_dead_ones_in_python_and_in_petsc(monkeypatch):
    monkeypatch.setattr(memory, "VERTICES_PER_COLLECTION", 1)
    case = scaled_case("centred-disc-noise1")
    mesh = uniform_mesh(case, 8).mesh
    vector = fd.PETSc.Vec().createMPI(4, comm=MPI.COMM_WORLD)
    mesh.topology_dm.compose("witness", vector)
    held, dead = vector.getRefCount(), weakref.ref(mesh)
    del mesh
    assert dead() is not None
    uniform_mesh(case, 8)
    assert dead() is None
    assert vector.getRefCount() == held - 1


def test_ranks_exit_although_only_one_has_garbage_left():
    script = """
from ccbm_fd.fem.memory import MPI, PETSc, make_room
make_room(MPI.COMM_WORLD)
vector = PETSc.Vec().create(MPI.COMM_WORLD)
if MPI.COMM_WORLD.rank == 0:
    vector.destroy()
del vector
"""
    command = ["mpiexec", "-n", "2", sys.executable, "-c", script]
    assert subprocess.run(command, timeout=90).returncode == 0


def test_a_second_map_loads_no_kernel_anew():
    counts = []
    for _ in range(2):
        ccbm.statistical_map(CASE, resolution=8, scan=2, samples=2, places=False)
        counts.append(len(cache_filter(alive=False)))
    assert counts[1] == counts[0]


def test_many_meshes_use_up_no_communicators():
    """MPI has a few thousand, and numbers a new one with the lowest that is free."""

    def next_number():
        number = (fresh := MPI.COMM_WORLD.Dup()).py2f()
        fresh.Free()
        return number

    case, numbers = scaled_case("centred-disc-noise1"), []
    meshes = []
    for _ in range(20):
        meshes.append(uniform_mesh(case, 2))
        numbers.append(next_number())
    assert max(numbers) <= numbers[0]
