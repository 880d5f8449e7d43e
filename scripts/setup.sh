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

layer_over() {
  local prefix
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
fi

# Python files are read in place; anything else that goes into the install calls for a new one.
fingerprint=$({ pwd -P && cat pyproject.toml CMakeLists.txt csrc/*; } | cksum)
if [[ $fingerprint != "$(cat .venv/installed 2>/dev/null)" ]]; then
  echo "Installing ccbm-fd into .venv" >&2
  .venv/bin/python -m pip install --quiet --editable '.[dev]' \
    --config-settings=cmake.define.CMAKE_COMPILE_WARNING_AS_ERROR=ON
  echo "$fingerprint" >.venv/installed
fi
