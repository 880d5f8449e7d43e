#!/usr/bin/env bash
# Brings this clone's .venv up to date: the project, editable, and its development tools, layered
# over the active Firedrake or else over the one that build-firedrake.sh shares between clones.
set -euo pipefail
cd "$(dirname "$0")/.."

# Prints the environment of a Python that has Firedrake, and fails for any other.
firedrake_prefix() {
  "$1" - 2>/dev/null <<'PYTHON'
import importlib.util, os, sys

if importlib.util.find_spec("firedrake") is None:
    sys.exit(1)
print(os.path.realpath(sys.prefix))
PYTHON
}

# Usage: require_recent PYTHON NAME CODE REMEDY, where CODE prints the version.
# What does not load at all is left to `ccbm doctor`.
require_recent() {
  local version
  version=$("$1" -c "$3" 2>/dev/null) || return 0
  "$1" -P ccbm_fd/common/versions.py "$2" "$version" || { echo "$4" >&2 && exit 1; }
}

require_recent_firedrake() {
  require_recent "$1" Firedrake 'from importlib.metadata import version; print(version("firedrake"))' \
    "Upgrade it; or deactivate its environment and delete .venv, and make will build a newer one."
}

layer_over() {
  local prefix
  require_recent_firedrake "$1"
  prefix=$(firedrake_prefix "$1")
  [[ $prefix != "$(cat .venv/base 2>/dev/null)" || -z $own ]] || return 0
  echo "Using the Firedrake in $prefix" >&2
  rm -rf .venv
  scripts/layer-venv.sh "$1" .venv
  echo "$prefix" >.venv/base
}

own=$(firedrake_prefix .venv/bin/python) || true
active=$(firedrake_prefix python3) || true
if [[ -n $active && $active != "$own" ]]; then
  layer_over python3
elif [[ -z $own ]]; then
  built=$(scripts/build-firedrake.sh)
  layer_over "$built"
else
  require_recent_firedrake .venv/bin/python
fi

# Python files are read in place; anything else that goes into the install calls for a new one.
fingerprint=$({ pwd -P && cat pyproject.toml CMakeLists.txt csrc/*; } | cksum)
if [[ $fingerprint != "$(cat .venv/installed 2>/dev/null)" ]]; then
  echo "Installing ccbm-fd into .venv" >&2
  .venv/bin/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]' \
    --config-settings=cmake.define.CMAKE_COMPILE_WARNING_AS_ERROR=ON
  echo "$fingerprint" >.venv/installed
fi

# As pip does for an ordinary install. It spares each start 0.3 s where Python may not write these.
.venv/bin/python -m compileall -q ccbm_fd

# Where PyPI has no wheel of Gmsh, pip has not looked at its version.
require_recent .venv/bin/python Gmsh 'import gmsh; print(gmsh.__version__)' \
  "Install a newer Gmsh with its Python module; docs/install.md says how."
