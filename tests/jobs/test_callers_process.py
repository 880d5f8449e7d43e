"""A job leaves the process as it found it, and does not depend on the caller's Gmsh or threads."""

import ctypes
import locale
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import gmsh
import numpy as np
import pytest
from paths import EXAMPLES

import ccbm_fd as ccbm
from ccbm_fd.common.worker import in_worker
from ccbm_fd.jobs.running import running

DESIGN = EXAMPLES / "demo" / "design.toml"


def simulated():
    return ccbm.simulate(ccbm.load_case(DESIGN), resolution=8, noise=0).measurements[0].potentials


@pytest.fixture(scope="module")
def usual():
    return simulated()


@pytest.fixture
def handle():
    previous = {}
    yield lambda number, handler: previous.update({number: signal.signal(number, handler)})
    for number, handler in previous.items():
        signal.signal(number, handler)


def settings():
    """As C sees them: Python keeps copies, which a library's changes do not reach."""
    getenv = ctypes.CDLL(None).getenv
    getenv.restype = ctypes.c_char_p
    return getenv(b"PATH"), getenv(b"PYTHONPATH"), locale.setlocale(locale.LC_ALL)


@pytest.mark.usefixtures("usual")
def test_signal_handlers_the_locale_and_the_path_stay(handle):
    caught, before = [], settings()
    numbers = [signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT, signal.SIGPIPE, signal.SIGINT]
    for number in numbers:
        handle(number, lambda number, _: caught.append(number))
    simulated()
    for number in numbers:
        signal.raise_signal(number)
    assert caught == numbers
    assert settings() == before


def test_handlers_also_outlast_the_job_that_starts_petsc():
    code = f"""
import signal, ccbm_fd as ccbm
for number in (signal.SIGHUP, signal.SIGQUIT, signal.SIGTERM):
    signal.signal(number, lambda number, _: print(number))
ccbm.simulate(ccbm.load_case({str(DESIGN)!r}), resolution=8)
for number in (signal.SIGHUP, signal.SIGQUIT, signal.SIGPIPE, signal.SIGTERM):
    signal.raise_signal(number)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stdout.split()) == (0, ["1", "3", "15"])


def test_a_job_and_the_callers_gmsh_do_not_affect_each_other(usual):
    def their_nodes(in_between):
        gmsh.initialize(readConfigFiles=False, interruptible=False)
        try:
            gmsh.option.setNumber("General.Terminal", 0)
            gmsh.option.setNumber("Mesh.Smoothing", 20)
            gmsh.option.setNumber("Mesh.SubdivisionAlgorithm", 1)
            gmsh.model.occ.addRectangle(0, 0, 0, 20, 20)
            gmsh.model.occ.synchronize()
            in_between()
            gmsh.model.mesh.generate(2)
            return gmsh.model.mesh.getNodes()[1]
        finally:
            gmsh.finalize()

    disturbed = their_nodes(lambda: np.testing.assert_array_equal(simulated(), usual))
    np.testing.assert_array_equal(disturbed, their_nodes(lambda: None))


def test_threads_take_turns(usual):
    with ThreadPoolExecutor(2) as pool:
        for run in [pool.submit(simulated) for _ in range(4)]:
            np.testing.assert_array_equal(run.result(), usual)
        with running(None):
            waiting = pool.submit(simulated)
            with pytest.raises(TimeoutError):
                waiting.result(timeout=0.5)
            with pytest.raises(RuntimeError, match="another thread"):
                pool.submit(running(SimpleNamespace(size=2)).__enter__).result()
        np.testing.assert_array_equal(waiting.result(), usual)


def test_the_worker_is_replaced_after_a_crash_or_an_interruption(handle):
    with pytest.raises(RuntimeError, match="crashed, with status 3"):
        in_worker(0, os._exit, 3)
    first = in_worker(0, os.getpid)
    os.kill(first, signal.SIGTERM)  # as a scheduler does to every process of a job
    assert in_worker(0, os.getpid) == first
    handle(signal.SIGINT, signal.default_int_handler)
    threading.Timer(0.1, signal.pthread_kill, [threading.get_ident(), signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        in_worker(0, time.sleep, 60)
    assert in_worker(0, abs, -2) == 2


def test_a_forked_child_has_a_worker_of_its_own():
    ours = in_worker(0, os.getpid)
    fork = multiprocessing.get_context("fork")
    child = fork.Process(target=lambda: os._exit(in_worker(0, os.getppid) != os.getpid()))
    child.start()
    child.join()
    assert child.exitcode == 0
    assert in_worker(0, os.getpid) == ours


def test_a_busy_worker_ends_with_a_caller_that_is_killed(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    hold = f"file = open({str(pipe)!r}, 'w'); import time; time.sleep(60)"
    code = f"from ccbm_fd.common.worker import in_worker; in_worker(0, exec, {hold!r})"
    with subprocess.Popen([sys.executable, "-c", code]) as caller, pipe.open() as held:
        caller.kill()
        start = time.monotonic()
        held.read()  # returns when the worker's end closes
    assert time.monotonic() - start < 20


def test_a_job_takes_sigterm_back_from_petsc():
    """With any MPI but Open MPI, PETSc sets a handler in C, of which Python knows nothing."""
    caught = []
    previous = signal.signal(signal.SIGTERM, lambda *_: caught.append(True))
    try:
        ctypes.CDLL(None).signal(signal.SIGTERM, ctypes.c_void_p(signal.SIG_IGN))
        simulated()
        signal.raise_signal(signal.SIGTERM)
    finally:
        signal.signal(signal.SIGTERM, previous)
    assert caught
