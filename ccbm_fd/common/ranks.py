"""Work that one MPI rank does for all."""

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

Value = TypeVar("Value")


def on_root(comm: "Comm | None", function: Callable[[], Value]) -> Value:
    """Call `function` on rank 0, and return its value or raise its error on every rank.

    Without a communicator this is a plain call, and MPI is never loaded.
    """
    if comm is None or comm.size == 1:
        return function()
    outcome: Value | Exception | None = None
    if comm.rank == 0:
        try:
            outcome = function()
        except Exception as error:
            comm.bcast(error)
            raise
    shared: Value | Exception = comm.bcast(outcome)
    if isinstance(shared, Exception):
        raise shared
    return shared
