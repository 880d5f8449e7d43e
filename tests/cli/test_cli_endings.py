"""How a run ends when it is interrupted, killed, or fails on some of its MPI ranks."""

import signal
import subprocess
import sys

import numpy as np
import pytest
from paths import EXAMPLES

import ccbm_fd as ccbm
from ccbm_fd.cli import main
from ccbm_fd.mesh.generation import fitted_triangulation

CASE = str(EXAMPLES / "demo" / "case.toml")
MAP = ["map", CASE, "--no-figures", "--resolution", "12", "--scan", "4", "--samples", "2000"]
MAP += ["--no-places"]
TIMEOUT = 180
"""A hang, and not a slow machine with nothing compiled."""
WITH_ACCIDENT = """
import contextlib, os, signal, sys, time
from mpi4py.MPI import COMM_WORLD as world
from ccbm_fd.cli import commands, main

def accident(step):
    {}

commands.ignore = accident
commands.progress_bars = lambda: contextlib.nullcontext(accident)
sys.exit(main())
"""


def mpiexec(ranks):
    return ["mpiexec", "-n", str(ranks)]


def ccbm_with(accident):
    """The command, running the statement `accident` on every rank after each step."""
    return [sys.executable, "-c", WITH_ACCIDENT.format(accident)]


def run(*words):
    return subprocess.run(list(map(str, words)), capture_output=True, text=True, timeout=TIMEOUT)


def assert_resumes(out, capsys):
    assert main([*MAP, "--out", str(out), "--resume", "--seed", "1"]) == 2
    assert "seed was 0 and is now 1" in capsys.readouterr().err
    assert main([*MAP, "--out", str(out), "--resume"]) == 0
    assert "afresh" not in capsys.readouterr().err
    assert not (out / "checkpoint.npz").exists()
    whole = ccbm.statistical_map(
        ccbm.load_case(CASE), resolution=12, scan=4, samples=2000, places=False
    )
    np.testing.assert_allclose(ccbm.load_result(out).upper, whole.upper, rtol=1e-8)


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_ctrl_c_or_a_scheduler_says_how_to_resume(number, status, tmp_path, monkeypatch, capsys):
    def interrupted(case, **options):
        fitted_triangulation(case.sheet, [], case.sheet.size / 2)  # Gmsh resets signal handlers
        return job(case, **options | {"callback": lambda step: signal.raise_signal(number)})

    job = ccbm.statistical_map
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job has none
    with monkeypatch.context() as patch:
        patch.setattr(ccbm, "statistical_map", interrupted)
        assert main([*MAP, "--out", str(tmp_path)]) == status
    signal.signal(signal.SIGINT, previous)
    assert "--resume" in capsys.readouterr().err
    assert_resumes(tmp_path, capsys)


def test_a_killed_reconstruction_resumes_to_the_same_outlines(tmp_path):
    options = {"resolution": 16, "model": "disc", "count": 2}
    words = ["reconstruct", CASE, "--out", str(tmp_path), "--no-figures"]
    words += [f"--{name}={value}" for name, value in options.items()]
    checkpoint = tmp_path / "checkpoint.npz"
    kill = f"if os.path.exists({str(checkpoint)!r}): os.kill(os.getpid(), signal.SIGKILL)"
    assert run(*ccbm_with(kill), *words).returncode == -signal.SIGKILL
    assert not (tmp_path / "result.json").exists()
    assert main([*words, "--resume"]) == 0
    assert not checkpoint.exists()
    whole = ccbm.reconstruct(ccbm.load_case(CASE), **options)
    for resumed, contact in zip(ccbm.load_result(tmp_path).contacts, whole.contacts, strict=True):
        np.testing.assert_allclose(resumed.outline, contact.outline, atol=1e-6)


def test_ctrl_c_under_mpiexec_resumes_on_one_rank(tmp_path, capsys):
    wait = "print('ready', flush=True); [(time.sleep(0.01), world.barrier()) for _ in range(9999)]"
    command = [*mpiexec(2), *ccbm_with(wait), *MAP, "--out", str(tmp_path)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as launcher:
        assert launcher.stdout.readline().startswith(b"ready")
        launcher.send_signal(signal.SIGINT)
        errors = launcher.communicate(timeout=TIMEOUT)[1]
    assert launcher.returncode != 0
    assert errors.count(b"--resume") == 1
    assert_resumes(tmp_path, capsys)


@pytest.mark.parametrize("variable", ["MV2_COMM_WORLD_RANK", "MPIRUN_RANK", "PMI_ID", "HOME"])
def test_a_rank_of_mvapich_or_hydra_asks_mpi_for_the_others(variable, tmp_path):
    (tmp_path / "mpi4py").mkdir()
    (tmp_path / "mpi4py/__init__.py").touch()
    (tmp_path / "mpi4py/MPI.py").write_text("class COMM_WORLD: rank, size = 1, 2")
    code = "from ccbm_fd.cli import launcher; print(launcher.is_root())"
    done = run("env", f"{variable}=1", f"PYTHONPATH={tmp_path}", sys.executable, "-c", code)
    assert done.stdout.strip() == str(variable == "HOME")


@pytest.mark.parametrize("mistake", [["--scan", "0"], ["--scan", "x"], ["--kernel", "x"]])
def test_bad_input_is_reported_once(mistake, tmp_path):
    done = run(*mpiexec(3), sys.executable, "-m", "ccbm_fd", *MAP, "--out", tmp_path, *mistake)
    assert done.returncode == 2
    assert done.stderr.count("error: ") == 1
    assert "Traceback" not in done.stderr


def test_an_error_on_one_rank_ends_all(tmp_path):
    accident = "if world.rank == 1: raise MemoryError('rank 1 is full')"
    done = run(*mpiexec(2), *ccbm_with(accident), *MAP, "--out", tmp_path)
    assert done.returncode == 1
    assert done.stderr.count("rank 1 is full") == 1
    assert not any(line.startswith("interrupted") for line in done.stderr.splitlines())
    assert not (tmp_path / "result.json").exists()


def test_one_rank_prints_and_writes(tmp_path):
    done = run(*mpiexec(2), sys.executable, "-m", "ccbm_fd", *MAP, "--out", tmp_path)
    assert done.returncode == 0
    assert done.stdout.count("The test flags") == done.stderr.count("noise is synthetic") == 1
    assert {file.name for file in tmp_path.iterdir()} == {"result.json", "map.npz", "report.html"}


def test_a_script_meets_a_failed_save_on_every_rank_and_ends_with_any(tmp_path):
    script = f"""
import ccbm_fd as ccbm
from mpi4py.MPI import COMM_SELF, COMM_WORLD as world
case = ccbm.load_case({CASE!r})
own = ccbm.statistical_map(case, resolution=12, scan=4, samples=4, places=False, comm=COMM_SELF)
own.save({str(tmp_path)!r} + f"/rank{{world.rank}}", figures=False)
try:
    ccbm.statistical_map(case, resolution=12, scan=4, samples=4).save({CASE!r})
except OSError:
    print("caught", flush=True)
world.barrier()
assert world.rank == 0, "only rank 1 fails"
world.barrier()
"""
    done = run(*mpiexec(2), sys.executable, "-c", script)
    assert (done.returncode, done.stdout.count("caught")) == (1, 2)
    assert len(list(tmp_path.glob("rank?/result.json"))) == 2


def test_a_batch_notices_sigterm_while_rank_0_waits_for_the_others(tmp_path):
    """Rank 0's case is missing, so it has only to wait. The signal is for it alone."""
    code = """
import os, signal, sys, time
from mpi4py.MPI import COMM_WORLD as world
from ccbm_fd.cli import batch, main

root, entry = world.bcast(os.getpid()), batch._entry
def slow(*args):
    time.sleep(1)
    os.kill(root, signal.SIGTERM)
    time.sleep(20)
    print("not noticed", flush=True)
batch.start_petsc, batch._entry = lambda: None, slow if world.rank else entry
sys.exit(main())
"""
    cases = [tmp_path / "none.toml", CASE]
    done = run(*mpiexec(2), sys.executable, "-c", code, "map", *cases, "--out", tmp_path)
    assert done.returncode == 143
    assert "interrupted: to continue" in done.stderr
    assert "not noticed" not in done.stdout
