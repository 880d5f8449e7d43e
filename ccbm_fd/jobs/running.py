"""What every job does round its numerics."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

_turn = threading.RLock()
"""PETSc, Firedrake's caches and pyadjoint's tape serve one thread at a time."""
_taken_signals = (
    []
    if "petsc4py.PETSc" in sys.modules
    else [signal.SIGHUP, signal.SIGQUIT, signal.SIGPIPE, signal.SIGURG, signal.SIGTERM]
)
"""PETSc takes these over as it starts; SIGTERM with any MPI but Open MPI. If a job is what starts
it, they go back to the caller."""


class Job:
    """The ranks of a job, and its clock."""

    def __init__(self, comm: "Comm") -> None:
        self.comm = comm
        comm.barrier()  # a rank that is still importing is not computing
        self._start = perf_counter()

    def seconds(self) -> dict[str, float]:
        """The time so far, the same on every rank."""
        spent = perf_counter() - self._start
        return {"compute": self.comm.bcast(spent) if self.comm.size > 1 else spent}


@contextmanager
def running(comm: "Comm | None") -> Iterator[Job]:
    """Take turns with other threads, start the clock, and keep the work off the caller's tape.

    The job runs on `comm`, or on all ranks.
    """
    start_petsc()
    from mpi4py.MPI import COMM_WORLD
    from pyadjoint import stop_annotating

    comm = COMM_WORLD if comm is None else comm
    # Ranks could let their waiting threads in in different orders, and so mix up two jobs.
    if not _turn.acquire(blocking=comm.size == 1):
        raise RuntimeError(
            "another thread is running a job; on several ranks, start all jobs from one thread"
        )
    try:
        with stop_annotating():
            yield Job(comm)
    finally:
        _turn.release()


def start_petsc() -> None:
    """Import Firedrake, which starts PETSc, and give the caller its signals back."""
    import firedrake  # noqa: F401

    # Python still has the caller's handlers on record, but only the main thread may set them.
    if threading.current_thread() is not threading.main_thread():
        return
    if callable(signal.getsignal(signal.SIGTERM)):  # whoever started PETSc, as a functional may
        _taken_signals.append(signal.SIGTERM)
    while _taken_signals:
        number = _taken_signals.pop()
        if (handler := signal.getsignal(number)) is not None:
            signal.signal(number, handler)
