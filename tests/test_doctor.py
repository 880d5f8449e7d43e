"""The doctor passes this installation, and recognises broken ones that shadow it."""

import os

import pytest

import ccbm_fd as ccbm

PETSC = """
class PETSc:
    ScalarType = {scalar}
    class Sys:
        hasExternalPackage = lambda name: {mumps}
"""
LONE_RANK = "class {}:\n    class COMM_WORLD:\n        rank, size = 0, 1"
BROKEN = {
    "firedrake/__init__.py": "",
    "firedrake/petsc.py": PETSC.format(scalar="complex", mumps=True),
    "h5py.py": "class get_config:\n    mpi = False",
    "gmsh.py": "raise OSError('libGLU.so.1: cannot open shared object file')",
    "mpi4py.py": LONE_RANK.format("MPI"),
    "petsc4py.py": LONE_RANK.format("PETSc"),
    "mpiexec": '#!/bin/sh\nshift 2; "$@"; "$@"',
}


@pytest.fixture
def diagnose(tmp_path, monkeypatch):
    def diagnose(changes):
        (tmp_path / "firedrake").mkdir()
        for name, text in (BROKEN | changes).items():
            (tmp_path / name).write_text(text)
            (tmp_path / name).chmod(0o755)
        monkeypatch.setenv("PYTHONPATH", str(tmp_path))
        monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
        return ccbm.doctor()

    return diagnose


def test_this_installation_is_healthy():
    diagnosis = ccbm.doctor()
    assert diagnosis.ok, str(diagnosis)


def test_every_fault_is_named_with_its_remedy(diagnose):
    diagnosis = diagnose({})
    faults = {check.name: check.finding for check in diagnosis.checks if not check.ok}
    assert not diagnosis.ok
    assert faults.keys() == {"Firedrake", "h5py", "Gmsh", "MPI"}
    assert "complex" in faults["Firedrake"]
    assert "serial" in faults["h5py"]
    assert "libGLU" in faults["Gmsh"]
    assert "mismatched" in faults["MPI"]
    assert str(diagnosis).count("To mend it") == 4


@pytest.mark.parametrize(
    ("changes", "finding"),
    [
        ({"firedrake/__init__.py": "raise ModuleNotFoundError('firedrake')"}, "cannot be imported"),
        ({"firedrake/petsc.py": PETSC.format(scalar="float", mumps=False)}, "no MUMPS"),
        ({"gmsh.py": "import os; os.kill(os.getpid(), 9)"}, "will not load: exit status -9"),
        ({"mpiexec": "#!/bin/sh\necho no slots >&2; exit 1"}, "fails: no slots"),
    ],
)
def test_further_faults(diagnose, changes, finding):
    assert finding in str(diagnose(changes))
