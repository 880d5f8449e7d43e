"""Speaking once, and ending together, when a launcher such as mpiexec starts many ranks."""

import os
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "PALS_RANKID")
FAILED = 31_013
"""The tag of the note that a failing rank sends to the others."""
PATIENCE = 2.0
"""Seconds that a failing rank waits to learn whether the others are failing too."""


def world() -> "Comm | None":
    """All ranks, or None for a lone process, which is then spared the wait for MPI to start."""
    if "mpi4py.MPI" not in sys.modules and not any(name in os.environ for name in RANK_VARIABLES):
        return None
    from mpi4py.MPI import COMM_WORLD

    return COMM_WORLD if COMM_WORLD.size > 1 else None


def is_root() -> bool:
    comm = world()
    return comm is None or comm.rank == 0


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
            time.sleep(PATIENCE)  # let the speaker finish
        comm.Abort(status)
    return status


def _failing_ranks(comm: "Comm") -> set[int]:
    others = set(range(comm.size)) - {comm.rank}
    notes = [comm.isend(comm.rank, rank, FAILED) for rank in others]
    failing, deadline = {comm.rank}, time.monotonic() + PATIENCE
    while len(failing) < comm.size and time.monotonic() < deadline:
        if comm.iprobe(tag=FAILED):
            failing.add(comm.recv(tag=FAILED))
        else:
            time.sleep(0.005)
    for note in notes:
        note.test()
    return failing


@contextmanager
def last_words(message: Callable[[], str]) -> Iterator[None]:
    """Have rank 0 print `message()` on SIGTERM, which is how mpiexec passes on a Ctrl-C."""
    comm = world()
    if comm is None:
        yield
        return

    def terminate(number: int, frame: object) -> None:
        if comm.rank > 0:
            signal.alarm(1)  # ends this rank, but first lets rank 0 out of a collective call
            return
        if not comm.iprobe(tag=FAILED):  # else this is the abort of a rank that has spoken
            os.write(sys.stderr.fileno(), f"{message()}\n".encode(errors="replace"))
        os._exit(128 + number)

    previous = signal.signal(signal.SIGTERM, terminate)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
