# Every version that the set-up pins. After a change here, the next new .venv gets a new build.

firedrake_version=2026.10.0
petsc_version=3.26.0 # the one that this Firedrake asks for
rattler_version=0.28.0 # the library that installs conda-forge's packages

conda_packages=(
  "python 3.12.*" "petsc ==$petsc_version real*" "petsc4py ==$petsc_version" "openmpi 5.0.*"
  "mpi4py 4.1.*" "numpy 2.5.*" "scipy 1.18.*" "cython 3.*"
  # GCC 15.3 vectorises one of our shape derivatives wrongly, with Firedrake's flags.
  "gcc 13.*" "gxx 13.*" "gfortran 13.*"
  pip setuptools wheel pkg-config cmake ninja
  # Gmsh's wheel links these, even without a screen.
  libglu libgl fontconfig xorg-libxcursor xorg-libxft xorg-libxinerama
)

# From PyPI, on top of those.
h5py_version=3.16.0
libsupermesh_version=2026.3
gmsh_version=4.15.2
