#!/usr/bin/env bash
# Usage: layer-venv.sh PYTHON DIRECTORY
# Makes a virtual environment that sees all of PYTHON's packages. What is installed into it stays
# in it, so the Firedrake environment underneath is never changed.
set -euo pipefail
base=$1 venv=$2

"$base" -m venv "$venv"
# The name sorts first, so this layer's import hooks are installed last and take precedence.
"$base" - >"$(echo "$venv"/lib/python3*/site-packages)/00-firedrake.pth" <<'PYTHON'
import site

user_site = [site.getusersitepackages()] if site.ENABLE_USER_SITE else []
for directory in user_site + site.getsitepackages():
    print(f"import site; site.addsitedir({directory!r})")
PYTHON

# The launcher of that environment's MPI, which also finds this layer's commands by name.
"$venv/bin/python" - <<'PYTHON'
import pathlib, shlex, shutil, sys

folder = pathlib.Path(sys.executable).parent
if launcher := shutil.which("mpiexec"):
    launcher = pathlib.Path(launcher).absolute()
    script = f'PATH={shlex.quote(str(folder))}:$PATH exec {shlex.quote(str(launcher))} "$@"'
    (folder / "mpiexec").write_text(f"#!/bin/sh\n{script}\n")
    (folder / "mpiexec").chmod(0o755)
PYTHON
