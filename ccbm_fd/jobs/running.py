"""What every job does round its numerics."""

from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mpi4py.MPI import Comm


class Job:
    """The ranks of a job, and its clock."""

    def __init__(self, comm: "Comm") -> None:
        self.comm = comm
        comm.barrier()  # a rank that is still importing is not computing
        self._start = perf_counter()

    def seconds(self) -> dict[str, float]:
        """The time so far, the same on every rank."""
        return {"compute": self.comm.bcast(perf_counter() - self._start)}


@contextmanager
def running(comm: "Comm | None") -> Iterator[Job]:
    """Start the clock on `comm`, or on all ranks, and keep the work off the caller's tape."""
    from mpi4py.MPI import COMM_WORLD
    from pyadjoint import stop_annotating

    with stop_annotating():
        yield Job(COMM_WORLD if comm is None else comm)
