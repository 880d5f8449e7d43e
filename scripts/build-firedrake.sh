#!/usr/bin/env bash
# Builds Firedrake (real scalars, MPI, MUMPS, parallel HDF5) from the system's packages and PyPI,
# once for all clones, and prints the path of its Python. Run it again after an interruption: it
# goes on from the step that was cut short. CCBM_FIREDRAKE_DIR chooses the place.
set -euo pipefail
exec 3>&1 1>&2 # standard output is kept for the path

firedrake_version=2026.10.0
petsc_version=3.26.0
prefix=${CCBM_FIREDRAKE_DIR:-${XDG_CACHE_HOME:-$HOME/.cache}/ccbm-fd/firedrake-$firedrake_version}
[[ $prefix == /* ]] || prefix=$PWD/$prefix
python=$prefix/venv/bin/python

packages=(
  build-essential gfortran pkg-config python3-dev python3-venv zlib1g-dev
  libopenmpi-dev openmpi-bin libhdf5-openmpi-dev libopenblas-dev libmumps-dev
  libscalapack-openmpi-dev libptscotch-dev libmetis-dev libsuitesparse-dev
  libgl1 libglu1-mesa libxcursor1 libxft2 libxinerama1 # Gmsh links these, even without a screen
)
# PyPI has Gmsh for x86-64 only. Elsewhere it is the user's own, or else the system's.
gmsh_has_wheel() { [[ $(uname -m) == x86_64 ]]; }
own_gmsh=$(python3 -c 'import gmsh; print(gmsh.__file__)' 2>/dev/null) || true
gmsh_has_wheel || [[ -n $own_gmsh ]] || packages+=(python3-gmsh)

fail() {
  printf '%s\n' "$@"
  exit 1
}

require_known_system() {
  command -v apt-get >/dev/null && command -v dpkg-query >/dev/null || fail \
    "This script builds Firedrake only on Debian, Ubuntu and their relatives. On this system:" \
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
  [[ -z $version ]] || python3 -P "$(dirname "$0")/../ccbm_fd/common/versions.py" Gmsh "$version" ||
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

# Without build isolation nothing is compiled twice. A cached wheel may point at another PETSc.
compile() { "$python" -m pip install -v --no-build-isolation --no-cache-dir "$@"; }

build_tools() {
  python3 -m venv --clear "$prefix/venv"
  "$python" -m pip install -U pip setuptools wheel hatchling patchelf cython numpy mpi4py \
    pkgconfig pybind11
  if ! gmsh_has_wheel; then
    ln -s "${own_gmsh:-/usr/lib/python3/dist-packages/gmsh.py}" \
      "$prefix"/venv/lib/python3*/site-packages/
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
    compile --no-binary h5py h5py
}

build_firedrake() {
  "$python" -m pip install petsctools rtree firedrake-rtree libsupermesh
  CFLAGS="-O2 -g0" compile "firedrake[check]==$firedrake_version"
  OMP_NUM_THREADS=1 "$python" -c "import firedrake; firedrake.UnitSquareMesh(4, 4)"
}

# Runs one step in the background, unless an earlier run finished it.
start() {
  [[ -e $prefix/$1.done ]] && return
  (
    "build_$1"
    touch "$prefix/$1.done"
  ) </dev/null >"$prefix/$1.log" 2>&1 3>&- &
}

# Runs the named steps side by side, and shows how they are getting on.
stage() {
  local title=$1 name ticks=0
  shift
  set -m # a process group for each step, so that its compilers can be stopped with it
  for name; do start "$name"; done
  set +m
  [[ -n $(jobs -pr) ]] && echo "$title" || echo "$title: already built"
  while [[ -n $(jobs -pr) ]]; do
    sleep 1
    ((++ticks % 20)) ||
      printf '  %2d:%02d  %.70s\n' $((SECONDS / 60)) $((SECONDS % 60)) \
        "$(grep -a '[[:alnum:]]' "$prefix/$1.log" | tail -n 1 | tr -s ' ')"
  done
  for name; do
    [[ -e $prefix/$name.done ]] || fail "$(tail -n 25 "$prefix/$name.log")" \
      "Building $name failed; the whole log is $prefix/$name.log. Run make again to resume."
  done
}

stop_steps() {
  local group
  for group in $(jobs -pr); do kill -- "-$group" 2>/dev/null || true; done
}

require_known_system
gmsh_has_wheel || require_recent_gmsh
mkdir -p "$prefix"
exec 9>"$prefix/lock"
flock -n 9 || { echo "Waiting for another build in $prefix" && flock 9; }
install_system_packages

if [[ ! -x $python ]]; then rm -f "$prefix"/*.done; fi # the Python that it was built on has gone
if [[ ! -e $prefix/firedrake.done ]]; then
  echo "Building Firedrake $firedrake_version in $prefix: 10 to 30 minutes on two cores, once."
  trap stop_steps EXIT
  trap 'echo "Interrupted. Run make again to resume."; exit 130' INT TERM HUP
  unset PETSC_DIR PETSC_ARCH PYTHONPATH MAKEFLAGS MAKELEVEL MFLAGS # the caller's would mislead PETSc
  unset OMP_NUM_THREADS # nproc obeys it
  export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
  stage "[1/4] Build tools" tools
  export PATH=$prefix/venv/bin:$PATH VIRTUAL_ENV=$prefix/venv
  stage "[2/4] PETSc (the long step)" petsc
  stage "[3/4] petsc4py and h5py" petsc4py h5py
  stage "[4/4] Firedrake" firedrake
fi
echo "$python" >&3
