#!/usr/bin/env bash
# Usage: from-source.sh FOLDER
# Builds PETSc and Firedrake in FOLDER, on Debian's or Ubuntu's packages, and prints the path of
# their Python.
set -euo pipefail
exec 3>&1 1>&2 # standard output is kept for the path
here=$(dirname "$0")
source "$here/versions.sh"
source "$here/steps.sh"

work=$1
python=$work/venv/bin/python

packages=(
  build-essential gfortran pkg-config python3-dev python3-venv zlib1g-dev
  libopenmpi-dev openmpi-bin libhdf5-openmpi-dev libopenblas-dev libmumps-dev
  libscalapack-openmpi-dev libptscotch-dev libmetis-dev libsuitesparse-dev
  libgl1 libglu1-mesa libxcursor1 libxft2 libxinerama1 # Gmsh links these, even without a screen
)
# Where PyPI has no Gmsh, it is the user's own, or else the system's.
own_gmsh=$(python3 -c 'import gmsh; print(gmsh.__file__)' 2>/dev/null) || true
gmsh_has_wheel || [[ -n $own_gmsh ]] || packages+=(python3-gmsh)

require_known_system() {
  command -v apt-get >/dev/null && command -v dpkg-query >/dev/null || fail \
    "Firedrake is built from source only on Debian, Ubuntu and their relatives. On this system:" \
    "  1. Install C, C++ and Fortran compilers, Python 3.11 or later with its headers, MPI," \
    "     parallel HDF5, OpenBLAS, ScaLAPACK, MUMPS, METIS, PT-Scotch, SuiteSparse and libGLU." \
    "  2. Install Firedrake $firedrake_version with real scalars: https://www.firedrakeproject.org/install.html" \
    "  3. Activate its environment, and run make again."
  python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null ||
    fail "Put Python 3.11 or later on the PATH as python3, and run make again."
}

# Before the long build, and not after it.
require_recent_gmsh() {
  local version
  if [[ -n $own_gmsh ]]; then
    version=$(python3 -c 'import gmsh; print(gmsh.__version__)')
  else
    version=$(LC_ALL=C apt-cache policy python3-gmsh | sed -n 's/^ *Candidate: \([0-9]\)/\1/p')
  fi
  [[ -z $version ]] || python3 -P "$here/../../ccbm_fd/common/versions.py" Gmsh "$version" ||
    fail "PyPI has no Gmsh for $(uname -m). Use a system whose python3-gmsh is newer, or build Gmsh" \
      "with -DENABLE_BUILD_DYNAMIC=1 and put the folder of its gmsh.py on PYTHONPATH."
}

install_system_packages() {
  local package missing=() as_root=()
  for package in "${packages[@]}"; do
    [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed* ]] ||
      missing+=("$package")
  done
  ((${#missing[@]})) || return 0
  local advice=("As root, run this, and then run make again:" "  apt-get install ${missing[*]}")
  ((EUID == 0)) || as_root=(sudo)
  echo "Installing system packages: ${missing[*]}"
  "${as_root[@]}" apt-get update -qq &&
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
      apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null ||
    fail "${advice[@]}"
}

build_tools() {
  python3 -m venv --clear "$work/venv"
  "$python" -m pip install -U pip setuptools wheel hatchling patchelf cython numpy mpi4py \
    pkgconfig pybind11
  if ! gmsh_has_wheel; then
    ln -s "${own_gmsh:-/usr/lib/python3/dist-packages/gmsh.py}" \
      "$work"/venv/lib/python3*/site-packages/
  fi
}

build_petsc() {
  local hdf5
  hdf5=/usr/lib/$(gcc -print-multiarch)/hdf5/openmpi
  PETSC_CONFIGURE_OPTIONS="--with-fortran-bindings=0 --with-x=0 --with-cudac=0
    --with-make-np=$(nproc) --COPTFLAGS=-O2 --CXXOPTFLAGS=-O2 --FOPTFLAGS=-O2
    --with-zlib --with-metis --with-suitesparse --with-mumps
    --with-scalapack-lib=-lscalapack-openmpi --with-hdf5-include=/usr/include/hdf5/openmpi
    --with-hdf5-lib=[$hdf5/libhdf5_hl.so,$hdf5/libhdf5.so]
    --with-ptscotch-include=/usr/include/scotch
    --with-ptscotch-lib=[-lptesmumps,-lptscotch,-lptscotcherr,-lesmumps,-lscotch,-lscotcherr]" \
    compile "petsc==$petsc_version"
}

build_petsc4py() { CFLAGS="-O1 -g0" compile "petsc4py==$petsc_version"; }

build_h5py() {
  CFLAGS="-O1 -g0" CC=mpicc HDF5_MPI=ON HDF5_PKGCONFIG_NAME=hdf5-openmpi \
    compile --no-binary h5py "h5py==$h5py_version"
}

build_firedrake() {
  "$python" -m pip install petsctools rtree firedrake-rtree "libsupermesh==$libsupermesh_version"
  CFLAGS="-O2 -g0" compile "firedrake[check]==$firedrake_version"
  OMP_NUM_THREADS=1 "$python" -c "import firedrake; firedrake.UnitSquareMesh(4, 4)"
}

require_known_system
gmsh_has_wheel || require_recent_gmsh
begin_build
install_system_packages

if ! finished firedrake; then
  echo "Building Firedrake $firedrake_version in $work: 10 to 30 minutes on two cores, once."
  stage "[1/4] Build tools" tools
  export PATH=$work/venv/bin:$PATH VIRTUAL_ENV=$work/venv
  stage "[2/4] PETSc (the long step)" petsc
  stage "[3/4] petsc4py and h5py" petsc4py h5py
  stage "[4/4] Firedrake" firedrake
fi
echo "$python" >&3
