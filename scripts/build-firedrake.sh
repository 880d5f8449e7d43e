#!/usr/bin/env bash
# Builds Firedrake (real scalars, MPI, MUMPS, parallel HDF5) once for all clones, and prints the path
# of its Python. After an interruption it goes on from the step that was cut short.
# CCBM_FIREDRAKE_DIR chooses the place, and CCBM_FIREDRAKE_FROM=source does without conda-forge.
set -euo pipefail
routes=$(dirname "$0")/firedrake
source "$routes/versions.sh"

folder=${CCBM_FIREDRAKE_DIR:-${XDG_CACHE_HOME:-$HOME/.cache}/ccbm-fd/firedrake-$firedrake_version}
[[ $folder == /* ]] || folder=$PWD/$folder

case ${CCBM_FIREDRAKE_FROM:-conda-forge} in
  conda-forge)
    python=$("$routes/from-conda-forge.sh" "$folder")
    [[ -z $python ]] || { echo "$python" && exit; }
    echo "Falling back to a build from source." >&2
    ;;
  source) ;;
  *) echo "CCBM_FIREDRAKE_FROM must be conda-forge or source." >&2 && exit 2 ;;
esac
exec "$routes/from-source.sh" "$folder"
