"""The command in one process: its options, its messages and its exit statuses."""

import inspect
import io
import os
import subprocess
import sys
from pathlib import Path

import pytest
from paths import EXAMPLES

import ccbm_fd as ccbm
from ccbm_fd.cli import arguments, main, task
from ccbm_fd.report.progress import progress_bars

DEMO = EXAMPLES / "demo"
CASE = str(DEMO / "case.toml")
SMALL_MAP = ["--resolution", "12", "--scan", "4", "--width", "0.2", "--samples", "8"]


def run_and_list_imports(*words):
    command = [sys.executable, "-X", "importtime", "-m", "ccbm_fd", *map(str, words)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    lines = [line for line in done.stderr.splitlines() if line.startswith("import time:")]
    return done, {line.split("|")[-1].strip() for line in lines}


@pytest.mark.parametrize(("command", "job"), [*task.JOBS.items(), ("simulate", "simulate")])
def test_the_options_are_those_of_the_function(command, job):
    (subcommands,) = arguments.parser()._subparsers._group_actions
    options = {action.dest for action in subcommands.choices[command]._actions}
    keywords = set(inspect.signature(getattr(ccbm, job)).parameters)
    of_the_run = {"help", "more", "out", "resume", "figures", "paraview", "traceback"}
    assert options - keywords <= of_the_run
    assert keywords - options <= {"comm", "callback", "checkpoint", "test_functions"}


def test_every_public_name_exists():
    assert all(callable(getattr(ccbm, name)) for name in ccbm.__all__)
    assert {"load_case", "reconstruct", "load_result"} <= set(ccbm.__all__)


def test_help_loads_nothing_slow():
    done, imported = run_and_list_imports("map", "--help")
    assert done.returncode == 0
    assert "--samples" in done.stdout
    assert "argparse" in imported
    assert imported.isdisjoint({"numpy", "mpi4py", "rich"})


@pytest.mark.parametrize("words", [["reconstruct", "--method", "clasic"], ["map", "--kernel", "x"]])
def test_bad_input_loads_nothing_slow(words, tmp_path):
    done, imported = run_and_list_imports(*words, CASE, "--out", tmp_path / "out")
    assert (done.returncode, done.stdout) == (2, "")
    assert "Traceback" not in done.stderr
    assert "numpy" in imported
    assert imported.isdisjoint({"firedrake", "mpi4py", "matplotlib", "scipy"})
    assert not (tmp_path / "out").exists()


def test_all_mistakes_are_listed_together(tmp_path, capsys):
    (tmp_path / "file").write_text("kept")
    out = tmp_path / "file" / "out"
    assert main(["map", str(tmp_path / "absent.toml"), "--out", str(out), "--scan", "0"]) == 2
    missing, unusable, scan = capsys.readouterr().err.splitlines()
    assert "absent.toml" in missing
    assert "is not a folder" in unusable
    assert scan.startswith("error: scan must be")
    assert (tmp_path / "file").read_text() == "kept"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "give a command"),
        (["reconstruct", CASE], "--out"),
        (["map", CASE, "--out", "out", "--samples", "many"], "invalid int"),
        (["map", CASE, "--out", "out", "--solver-option", "lu"], "KEY=VALUE"),
        (["map", CASE, "--out", "out", "--functional", "absent:Cost"], "cannot load"),
        (["map", CASE, "--out", "x" * 300], "cannot write there"),
        (["simulate", CASE, "--out", str(DEMO)], "would replace"),
        (["resistivity", CASE, "--out", "out"], "needs outlines"),
    ],
)
def test_bad_usage_gets_one_line(words, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(words) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not list(tmp_path.iterdir())


def test_a_failure_exits_with_1(tmp_path, monkeypatch, capsys):
    def diverge(case, **options):
        raise RuntimeError("no convergence")

    monkeypatch.setattr(ccbm, "reconstruct", diverge)
    assert main(["reconstruct", CASE, "--out", str(tmp_path)]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "no convergence" in line
    assert main(["reconstruct", CASE, "--out", str(tmp_path), "--traceback"]) == 1
    assert "in diverge" in capsys.readouterr().err


def test_simulated_data_go_through_the_other_commands(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["simulate", str(DEMO / "design.toml"), "--out", ".", "--resolution", "32"]) == 0
    assert main(["resistivity", "case.toml", "--out", "rho", "--resolution", "20"]) == 0
    assert ccbm.load_result("rho").mu0.value == pytest.approx(100, rel=0.03)
    capsys.readouterr()
    assert main(["reconstruct", CASE, "--out", "found", "--until", "locate", "--paraview"]) == 0
    printed = capsys.readouterr()
    assert printed.out.startswith("Found 2 contacts")
    assert "\x1b" not in printed.out + printed.err
    written = {file.name for file in Path("found").iterdir()}
    assert {"result.json", "report.html", "reconstruction.png", "contacts.vtu"} <= written
    assert arguments.CHECKPOINT not in written


def test_a_functional_is_found_in_the_working_folder(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("cli_costs.py").write_text("import ccbm_fd\nweak = ccbm_fd.CCBM(beta=3.0)")
    words = ["map", CASE, "--out", "out", "--no-figures", "--functional", "cli_costs:weak"]
    assert main([*words, *SMALL_MAP]) == 0
    assert ccbm.load_result("out").topological_gradient.beta == 3
    assert not list(Path("out").glob("*.png"))
    printed = capsys.readouterr()
    assert "warning: the noise is synthetic" in printed.err
    assert "noise is synthetic" not in printed.out


def test_the_collector_is_held_back_only_until_the_first_step():
    script = """
import gc
from ccbm_fd.cli import collector
usual = gc.get_threshold()
collector.hold_back()
assert gc.get_threshold() > usual
collector.resuming(print)("first step")
assert gc.get_threshold() == usual
assert gc.get_freeze_count() > 0
"""
    assert subprocess.check_output([sys.executable, "-c", script]) == b"first step\n"


def test_only_a_first_run_says_that_it_is_compiling(tmp_path):
    script = """
from ccbm_fd.report.progress import announce_compilation
announce_compilation()
START
from mpi4py.MPI import COMM_SELF
from pyop2.compilation import load
load("int one(void) { return 1; }", "c", comm=COMM_SELF)
load("int two(void) { return 2; }", "c", comm=COMM_SELF)
"""
    cold = os.environ | {"PYOP2_CACHE_DIR": str(tmp_path)}
    for start, notices in (("import firedrake; firedrake.UnitIntervalMesh(1)", 1), ("", 0)):
        command = [sys.executable, "-c", script.replace("START", start)]
        said = subprocess.run(command, env=cold, capture_output=True, check=True).stderr
        assert said.count(b"Compiling") == said.count(b"Compiling forms") == notices


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_is_drawn_on_a_terminal_only(terminal, monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setenv("TERM", "xterm")
    with progress_bars() as show:
        show(ccbm.Step("[/bold] samples", 30, 100))
    assert ("[/bold] samples" in screen.getvalue()) == terminal
    assert ("30/100" in screen.getvalue()) == terminal
