"""Checks of the installation. Each runs in a process of its own, as a broken library may crash."""

import shutil
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import metadata

from packaging.requirements import Requirement

from ccbm_fd.common.ranks import lone_environment
from ccbm_fd.common.versions import too_old

PATIENCE = 120
"""Seconds for one check. A first import is slow, and a mismatched MPI may hang for ever."""

BUILD = "activate a Firedrake environment, or let `make demo` build one; see docs/install.md"


@dataclass(frozen=True)
class Check:
    """What was found of one part of the installation."""

    name: str
    ok: bool
    finding: str
    """What is installed, or what is wrong with it."""
    remedy: str = ""
    """How to mend a fault."""


@dataclass(frozen=True)
class Diagnosis:
    """What `doctor` found. Printing it gives a line for each check, and how to mend a fault."""

    checks: tuple[Check, ...]

    @property
    def ok(self) -> bool:
        """Whether every check passed."""
        return all(check.ok for check in self.checks)

    def __str__(self) -> str:
        lines = []
        for check in self.checks:
            lines.append(f"{'ok' if check.ok else 'FAULT':6}{check.name:11}{check.finding}")
            if not check.ok:
                lines.append(f"{'':17}To mend it: {check.remedy}")
        return "\n".join(lines)


def doctor() -> Diagnosis:
    """Check the extension, Firedrake, h5py, Gmsh, MPI and the versions of the other packages.

    Returns:
        A `Diagnosis`, to print or to ask whether it is `ok`. A fault raises no error.
    """
    return Diagnosis((_extension(), _firedrake(), _h5py(), _gmsh(), _mpi(), _packages()))


def _extension() -> Check:
    ran, said = _run("import ccbm_fd._native; print('loads')")
    remedy = "" if ran else "reinstall: pip install --force-reinstall --no-deps PATH_TO_CCBM_FD"
    return Check("extension", ran, said, remedy)


def _firedrake() -> Check:
    version = _installed("firedrake")
    if version and (finding := too_old("Firedrake", version)):
        return Check("Firedrake", False, finding, f"upgrade it, or leave it aside: {BUILD}")
    ran, said = _run(
        "from firedrake.petsc import PETSc; import numpy; "
        "print(numpy.dtype(PETSc.ScalarType).name, PETSc.Sys.hasExternalPackage('mumps'))"
    )
    if not ran:
        return Check("Firedrake", False, f"cannot be imported: {said}", BUILD)
    scalars, mumps = said.split()
    if scalars != "float64":
        finding = f"has {scalars} scalars; pyadjoint and ccbm-fd need real ones, float64"
        return Check("Firedrake", False, finding, f"leave this build aside: {BUILD}")
    if mumps != "True":
        return Check("Firedrake", False, "its PETSc has no MUMPS", "rebuild PETSc --with-mumps")
    return Check("Firedrake", True, f"{version or 'of unknown version'}, real scalars, MUMPS")


def _h5py() -> Check:
    ran, said = _run("import h5py; print(h5py.get_config().mpi)")
    if ran and said == "True":
        return Check("h5py", True, "parallel")
    return Check(
        "h5py",
        False,
        "is serial; Firedrake needs it built with MPI" if ran else f"cannot be imported: {said}",
        "with HDF5_DIR set to PETSc's HDF5, run CC=mpicc HDF5_MPI=ON "
        "pip install --force-reinstall --no-deps --no-cache-dir --no-binary h5py h5py",
    )


def _gmsh() -> Check:
    ran, said = _run("import gmsh; gmsh.initialize(readConfigFiles=False); print(gmsh.__version__)")
    install = "pip install --upgrade gmsh (on ARM Linux, see docs/install.md)"
    if not ran:
        libraries = "apt-get install libgl1 libglu1-mesa libxcursor1 libxft2 libxinerama1"
        remedy = f"{install}, and its libraries: {libraries}"
        return Check("Gmsh", False, f"will not load: {said}", remedy)
    if finding := too_old("Gmsh", said):
        return Check("Gmsh", False, finding, install)
    return Check("Gmsh", True, said)


def _mpi() -> Check:
    remedy = "mpiexec, mpi4py and PETSc must come from one MPI: put its mpiexec first on the PATH"
    launcher = shutil.which("mpiexec")
    if launcher is None:
        return Check("MPI", False, "there is no mpiexec on the PATH", remedy)
    ran, said = _run(
        "from mpi4py import MPI; from petsc4py import PETSc; "
        "MPI.COMM_WORLD.rank or print(MPI.COMM_WORLD.size, PETSc.COMM_WORLD.size)",
        [launcher, "-n", "2"],
    )
    if not ran:
        return Check("MPI", False, f"{launcher} -n 2 fails: {said}", remedy)
    if said != "2 2":
        finding = f"mismatched: {launcher} starts two processes that do not see each other"
        return Check("MPI", False, finding, remedy)
    return Check("MPI", True, f"{launcher} starts two ranks that mpi4py and PETSc agree on")


def _packages() -> Check:
    """pip sees to these when it installs ccbm-fd, but a later install may replace them."""
    faults = {}
    for wanted in map(Requirement, metadata.requires("ccbm-fd") or ()):
        if wanted.marker is None:  # the extras are optional, and Gmsh has a check of its own
            (bound,) = (each.version for each in wanted.specifier if each.operator == ">=")
            version = _installed(wanted.name)
            fault = too_old(wanted.name, version, bound) if version else f"{wanted.name} is missing"
            if fault:
                faults[f"'{wanted}'"] = fault
    if faults:
        return Check(
            "packages", False, "; ".join(faults.values()), f"pip install {' '.join(faults)}"
        )
    return Check("packages", True, "none is missing or too old")


def _installed(name: str) -> str | None:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return None


def _run(code: str, launcher: Sequence[str] = ()) -> tuple[bool, str]:
    """Whether `code` ran, and the last line of its output or else of its error."""
    # A launcher refuses to start inside another's job, which it knows by these variables.
    environment = lone_environment() | {
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    }
    command = [*launcher, sys.executable, "-P", "-c", code]
    try:
        done = subprocess.run(
            command, env=environment, input="", capture_output=True, text=True, timeout=PATIENCE
        )
    except subprocess.TimeoutExpired:
        return False, f"no answer in {PATIENCE} s"
    except OSError as error:
        return False, str(error)
    output = done.stderr if done.returncode else done.stdout
    lines = [line.strip() for line in output.splitlines() if line.strip("- ")]
    errors = [line for line in lines if "Error" in line]
    return not done.returncode, (errors or lines or [f"exit status {done.returncode}"])[-1]
