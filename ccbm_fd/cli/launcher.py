"""Speaking once, and ending together, when a launcher such as mpiexec starts many ranks."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from ccbm_fd.common.ranks import RANK_VARIABLES

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

FAILURE_TAG = 31_013
"""The tag of the note that a failing rank sends to the others."""
FAILURE_WAIT = 2.0
"""Seconds that a failing rank waits to learn whether the others are failing too."""


class Terminated(KeyboardInterrupt):
    """SIGTERM, with which a scheduler ends a run. It unwinds the job as Ctrl-C does."""


def world() -> "Comm | None":
    """All ranks, or None for a lone process, which is then spared the wait for MPI to start."""
    if "mpi4py.MPI" not in sys.modules and not any(name in os.environ for name in RANK_VARIABLES):
        return None
    from mpi4py.MPI import COMM_WORLD

    return COMM_WORLD if COMM_WORLD.size > 1 else None


def is_root() -> bool:
    comm = world()
    return comm is None or comm.rank == 0


def silences_interrupted_ranks() -> bool:
    """Whether the launcher drops what the ranks print after a Ctrl-C, as Open MPI 5's does."""
    return "PRTE_LAUNCHED" in os.environ


def wait_until(ready: Callable[[], object]) -> None:
    """Wait in Python, which runs no signal handler while a call of MPI blocks."""
    while not ready():
        time.sleep(0.005)


def fail(status: int, message: str) -> int:
    """Print `message` from the lowest failing rank, and end the run with `status`.

    Ranks that have not failed may be waiting for this one inside MPI, where only an abort
    reaches them.
    """
    comm = world()
    if comm is None:
        print(message, file=sys.stderr)
        return status
    failing = _failing_ranks(comm)
    if comm.rank == min(failing):
        print(message, file=sys.stderr, flush=True)
    if len(failing) < comm.size:
        if comm.rank != min(failing):
            time.sleep(FAILURE_WAIT)  # let the speaker finish
        comm.Abort(status)
    return status


def _failing_ranks(comm: "Comm") -> set[int]:
    others = set(range(comm.size)) - {comm.rank}
    notes = [comm.isend(comm.rank, rank, FAILURE_TAG) for rank in others]
    failing, deadline = {comm.rank}, time.monotonic() + FAILURE_WAIT
    while len(failing) < comm.size and time.monotonic() < deadline:
        if comm.iprobe(tag=FAILURE_TAG):
            failing.add(comm.recv(tag=FAILURE_TAG))
        else:
            time.sleep(0.005)
    for note in notes:
        note.test()
    return failing


@contextmanager
def ending_on_sigterm(message: Callable[[], str]) -> Iterator[None]:
    """End on SIGTERM as on Ctrl-C: a lone process raises, and of many, rank 0 prints `message()`.

    mpiexec also passes on a Ctrl-C as SIGTERM.
    """
    if threading.current_thread() is not threading.main_thread():  # only that one has signals
        yield
        return
    comm = world()

    def terminate(number: int, frame: object) -> None:
        if comm is None:
            raise Terminated
        if comm.rank > 0:
            signal.alarm(1)  # ends this rank, but first lets rank 0 out of a collective call
            return
        if not comm.iprobe(tag=FAILURE_TAG):  # else this is the abort of a rank that has spoken
            os.write(sys.stderr.fileno(), f"{message()}\n".encode(errors="replace"))
        os._exit(128 + number)

    previous = signal.signal(signal.SIGTERM, terminate)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
