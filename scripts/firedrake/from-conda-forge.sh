#!/usr/bin/env bash
# Usage: from-conda-forge.sh FOLDER
# Installs PETSc, MPI and the compilers from conda-forge below FOLDER, builds Firedrake on them, and
# prints the path of their Python. It prints nothing if conda-forge has no such packages.
set -euo pipefail
exec 3>&1 1>&2 # standard output is kept for the path
here=$(cd "$(dirname "$0")" && pwd)
source "$here/versions.sh"
source "$here/steps.sh"

# Each set of versions has its own folder, so a change never disturbs a clone that uses the old one.
pins=$(echo "${conda_packages[*]} $h5py_version $libsupermesh_version $gmsh_version" | cksum)
work=$1/conda-forge-${pins%% *}
prefix=$work/env
python=$prefix/bin/python

wheels=(pkgconfig pybind11 petsctools rtree firedrake-rtree scikit-build-core)
if gmsh_has_wheel; then
  # Beside conda-forge's libGLU, where the wheel's library looks first.
  wheels+=("gmsh==$gmsh_version")
else
  conda_packages+=("python-gmsh ==$gmsh_version")
fi

build_packages() {
  local pip=(python3 -m pip) scratch=$work/scratch
  rm -rf "$prefix" "$scratch/installer" "$work/unavailable" # the downloads are kept
  if ! "${pip[@]}" --version; then
    python3 -m venv --clear "$scratch/venv" || fail "python3 needs its pip or its venv module."
    pip=("$scratch/venv/bin/python" -m pip)
  fi
  "${pip[@]}" install --target "$scratch/installer" "py-rattler==$rattler_version"
  PYTHONPATH=$scratch/installer python3 "$here/conda_install.py" \
    "$prefix" "$scratch/downloads" "$work/unavailable" "${conda_packages[@]}"
  rm -rf "$scratch"
}

# What activating the environment would do, done by each Python that sees its packages.
activate_on_start() {
  local tool
  mkdir -p "$work/tools" # not all of bin, whose python3 would hide the user's
  for tool in gcc g++ gfortran mpicc mpicxx mpifort mpiexec cmake ninja; do
    ln -sf "$prefix/bin/$tool" "$work/tools/"
  done
  "$python" - "$work/tools" <<'PYTHON'
import pathlib, site, sys

tools = sys.argv[1]
lines = [
    f"import os; path = os.environ.get('PATH', os.defpath).split(':'); "
    f"os.environ['PATH'] = ':'.join(path if {tools!r} in path else [{tools!r}, *path])",
    # PyOP2 knows a compiler by its name, and does not know conda-forge's long one.
    "import os; os.environ.update(OMPI_CC='gcc', OMPI_CXX='g++', OMPI_FC='gfortran')",
    # Firedrake's parallelism is MPI's. Threads of the BLAS would only spin against it.
    "import os; os.environ.setdefault('OMP_NUM_THREADS', '1')",
    # The user's own packages were built for another NumPy and another MPI.
    "import site; site.ENABLE_USER_SITE = False",
]
pathlib.Path(site.getsitepackages()[0], "activate.pth").write_text("\n".join(lines) + "\n")
PYTHON
}

build_tools() {
  activate_on_start
  # For one machine: MPI then probes no network as it starts, and warns of none.
  printf 'pml = ob1\nbtl = self,sm\n' >>"$prefix/etc/openmpi-mca-params.conf"
  "$python" -m pip install "${wheels[@]}"
}

# conda-forge's parallel h5py wants another HDF5 than its PETSc. It is a thin wrapper, and
# optimising it would only take time.
build_h5py() {
  CFLAGS="-O0 -g0" CC=mpicc HDF5_MPI=ON HDF5_DIR=$prefix \
    compile --no-deps --no-binary h5py "h5py==$h5py_version"
}

build_firedrake() {
  compile --no-deps "libsupermesh==$libsupermesh_version"
  CFLAGS="-O1 -g0" CXXFLAGS="-O0 -g0" compile --no-deps "firedrake==$firedrake_version"
}

build_requirements() {
  "$python" -m pip install "firedrake[check]==$firedrake_version"
  OMP_NUM_THREADS=1 "$python" -c "import firedrake; firedrake.UnitSquareMesh(4, 4)"
}

begin_build
if ! finished requirements; then
  echo "Setting up Firedrake $firedrake_version in $work: a few minutes, once."
  stage "[1/4] PETSc, MPI and compilers from conda-forge" packages
  if [[ -e $work/unavailable ]]; then
    echo "conda-forge has no such build for this system; $work/unavailable has the reason."
    exit 0
  fi
  unset CC CXX FC CFLAGS CXXFLAGS FFLAGS CPPFLAGS LDFLAGS LD_LIBRARY_PATH # for other compilers
  export PATH=$prefix/bin:$PATH PYTHONNOUSERSITE=1
  stage "[2/4] Build tools and Gmsh" tools
  stage "[3/4] Compiling Firedrake and h5py (the long step)" firedrake h5py
  stage "[4/4] Firedrake's requirements" requirements
fi
echo "$python" >&3
