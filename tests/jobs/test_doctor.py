"""The doctor passes this installation, and recognises broken ones that shadow it."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from paths import ROOT

import ccbm_fd as ccbm
from ccbm_fd.common.versions import OLDEST, too_old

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
        for name, text in (BROKEN | changes).items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_text(text)
            (tmp_path / name).chmod(0o755)
        monkeypatch.setenv("PYTHONPATH", str(tmp_path))
        monkeypatch.syspath_prepend(tmp_path)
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


def distribution(name, version):
    return {f"{name}-{version}.dist-info/METADATA": f"Name: {name}\nVersion: {version}"}


def test_versions_that_are_too_old_are_named(diagnose):
    gmsh = {"gmsh.py": "__version__ = '4.8.4'\ninitialize = dict"}
    said = str(
        diagnose(distribution("firedrake", "2025.10.2") | distribution("pint", "0.24.3") | gmsh)
    )
    assert "Firedrake 2025.10.2 is too old: ccbm-fd needs 2026.10 or later" in said
    assert "Gmsh 4.8.4 is too old" in said
    assert "pint 0.24.3 is too old" in said
    assert "pip install 'pint>=0.24.4'" in said


def test_versions_compare_as_numbers():
    assert all(too_old("Firedrake", each) for each in ("0.14.dev0", "2026.4.1", "2025.10", "?"))
    assert not any(too_old("Firedrake", each) for each in ("2026.10.0.dev0", "2027.4"))
    assert too_old("Gmsh", "4.8.4+ds2-3")
    assert not too_old("numpy", "2", "2.0.0")
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert any(each.startswith(f"gmsh>={OLDEST['Gmsh']};") for each in project["dependencies"])


def test_make_stops_at_an_old_firedrake_before_it_changes_anything(tmp_path):
    files = distribution("firedrake", "2025.10.2") | {"firedrake/__init__.py": ""}
    for name in ("scripts/setup.sh", "ccbm_fd/common/versions.py"):
        files[name] = (ROOT / name).read_text()
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text(text)
    active = {"PATH": f"{Path(sys.executable).parent}:{os.defpath}", "PYTHONPATH": str(tmp_path)}
    done = subprocess.run(
        ["bash", tmp_path / "scripts/setup.sh"], env=active, capture_output=True, text=True
    )
    assert done.returncode == 1
    assert "Firedrake 2025.10.2 is too old" in done.stderr
    assert not (tmp_path / ".venv").exists()


def test_the_checks_are_no_part_of_a_schedulers_step(diagnose, monkeypatch):
    for name in ("SLURM_STEP_ID", "SLURM_JOBID", "PMIX_RANK", "PBS_JOBID", "HYDRA_BOOTSTRAP"):
        monkeypatch.setenv(name, "of the step")
    mpi_init = "import os\nassert 'of the step' not in os.environ.values()\n"
    petsc = mpi_init + PETSC.format(scalar="float", mumps=True)
    checks = {check.name: check for check in diagnose({"firedrake/petsc.py": petsc}).checks}
    assert checks["Firedrake"].ok, checks["Firedrake"].finding
