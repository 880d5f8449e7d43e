#!/usr/bin/env bash
# Installs the project with the lowest version of each requirement that pyproject.toml allows, into
# a fresh layer over .venv's Firedrake, and runs the demo, the lab example and the readers' tests.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd -P "$work"

"$checkout/scripts/layer-venv.sh" "$(cat "$checkout/.venv/base")/bin/python3" venv
venv/bin/python - "$checkout/pyproject.toml" >lowest.txt <<'PYTHON'
import pathlib, sys, tomllib

project = tomllib.loads(pathlib.Path(sys.argv[1]).read_text(encoding="utf-8"))
for requirement in project["build-system"]["requires"] + project["project"]["dependencies"]:
    if ">=" not in requirement:
        sys.exit(f"{requirement} has no lower bound")
    print(requirement.replace(">=", "==", 1))
PYTHON
cat lowest.txt
venv/bin/pip install --quiet --requirement lowest.txt cmake ninja
PATH=$PWD/venv/bin:$PATH pip install --quiet --no-build-isolation --constraint lowest.txt "$checkout[test]"

cp -r "$checkout/examples" "$checkout/tests" .
venv/bin/ccbm doctor
venv/bin/ccbm reconstruct examples/demo/case.toml --out out/demo --paraview
venv/bin/ccbm resistivity examples/lab/case.toml --out out/lab
venv/bin/ccbm map examples/demo/case.toml --out out/map --samples 20 --resolution 24
venv/bin/python -m pytest --quiet tests/io
echo "The lowest versions ran all of it."
