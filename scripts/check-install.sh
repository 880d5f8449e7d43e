#!/usr/bin/env bash
# Installs the committed project as a wheel, as an sdist and from git, each into a fresh layer over
# .venv's Firedrake, and runs the main job with it outside the checkout.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
base=$(cat "$checkout/.venv/base")/bin/python3
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd -P "$work"

git clone --quiet "$checkout" source
cp -r source/examples/demo demo
"$base" -m venv builder
builder/bin/pip install --quiet build
builder/bin/python -m build --outdir dist source >build.log 2>&1 || { cat build.log && exit 1; }

for package in dist/*.whl dist/*.tar.gz "git+file://$work/source"; do
  echo "== $package"
  rm -rf venv out
  "$checkout/scripts/layer-venv.sh" "$base" venv
  venv/bin/pip install --quiet "$package"
  if venv/bin/pip list --local 2>/dev/null | grep -Ei '^(firedrake|petsc|mpi4py|h5py)'; then
    echo "The install replaced the packages above." && exit 1
  fi
  if [[ $(venv/bin/python -c 'import ccbm_fd; print(ccbm_fd.__file__)') != "$PWD"/venv/* ]]; then
    echo "A ccbm-fd in the Firedrake environment hides this one: uninstall it there." && exit 1
  fi
  venv/bin/ccbm reconstruct demo/case.toml --out out
  test -s out/result.json
  test -s out/report.html
done
echo "All three installs ran the main job."
