"""The set-up scripts, with stand-ins for whatever would download or compile."""

import os
import shutil
import subprocess
import sys

import pytest
from paths import ROOT

SCRIPTS = ROOT / "scripts"
RATTLER = """
from .exceptions import SolverError

Gateway = dict
class VirtualPackage:
    detect = list

async def solve(*arguments, **options):
    raise {error}("as the test asked")
"""


def executable(path, text):
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)


def build_where_conda_forge_raises(error, folder):
    shutil.copytree(SCRIPTS, folder / "scripts")
    executable(folder / "scripts/firedrake/from-source.sh", "echo built/from/source")
    (folder / "rattler").mkdir()
    (folder / "rattler/__init__.py").write_text(RATTLER.format(error=error))
    (folder / "rattler/exceptions.py").write_text("class SolverError(Exception): ...")
    executable(
        folder / "python3", f'[ "$2" = pip ] || PYTHONPATH="{folder}" exec "{sys.executable}" "$@"'
    )
    environment = {"PATH": f"{folder}:{os.defpath}", "CCBM_FIREDRAKE_DIR": str(folder / "cache")}
    command = folder / "scripts/build-firedrake.sh"
    return subprocess.run(command, env=environment, capture_output=True, text=True)


def test_a_system_that_conda_forge_does_not_serve_is_told_and_built_from_source(tmp_path):
    done = build_where_conda_forge_raises("SolverError", tmp_path)
    assert (done.returncode, done.stdout) == (0, "built/from/source\n")
    assert "conda-forge has no such build" in done.stderr


def test_a_failed_download_stops_and_names_its_log(tmp_path):
    done = build_where_conda_forge_raises("OSError", tmp_path)
    assert (done.returncode, done.stdout) == (1, "")
    assert "OSError: as the test asked" in done.stderr
    assert "packages.log" in done.stderr


@pytest.mark.parametrize(("accident", "status"), [("false", 1), ("kill -TERM $$; sleep 9", 130)])
def test_a_build_goes_on_from_the_step_that_was_cut_short(tmp_path, accident, status):
    def build(second):
        script = f"""
            set -e; work=$PWD python=/bin/sh; source "{SCRIPTS}/firedrake/steps.sh"
            build_first() {{ echo first >>ran; echo chatter; }}
            build_second() {{ {second}; echo second >>ran; }}
            begin_build; stage One first; stage Two second
        """
        return subprocess.run(["bash", "-c", script], cwd=tmp_path, capture_output=True, text=True)

    assert build(accident).returncode == status
    assert build("true").stdout == "One: already done\nTwo\n"
    assert (tmp_path / "ran").read_text() == "first\nsecond\n"
    assert (tmp_path / "first.log").read_text() == "chatter\n"
