"""Work that MPI ranks do for one another, and how a process knows that it is a rank."""

import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

Item = TypeVar("Item")
Value = TypeVar("Value")

RANK_VARIABLES = (
    "OMPI_COMM_WORLD_RANK",  # Open MPI
    "PMIX_RANK",  # Slurm, and others on PMIx
    "PMI_RANK",  # Hydra, of MPICH and Intel MPI
    "PMI_ID",  # Hydra with -pmi-port
    "MPI_LOCALRANKID",  # Hydra
    "MV2_COMM_WORLD_RANK",  # MVAPICH2
    "MVP_COMM_WORLD_RANK",  # MVAPICH 3
    "MPIRUN_RANK",  # MVAPICH's mpirun_rsh
    "PALS_RANKID",  # Cray
)
LAUNCHER_PREFIXES = (
    "OMPI_",
    "PMI",
    "HYDI_",
    "HYDRA_BOOTSTRAP",
    "I_MPI_HYDRA_BOOTSTRAP",
    "I_MPI_PMI",
)
SCHEDULER_PREFIXES = ("SLURM_", "PBS_", "LSB_", "FLUX_", "JSM_", "PALS_", "PE_HOSTFILE")


def lone_environment() -> dict[str, str]:
    """The environment for a child, without the variables that would tie it to this MPI job.

    Those of the scheduler go too: MPI would ask it for a rank that the child does not have, and
    mpiexec would have it start the ranks, on processors that this step already holds.
    """
    tied = (*LAUNCHER_PREFIXES, *SCHEDULER_PREFIXES, *RANK_VARIABLES)
    return {name: value for name, value in os.environ.items() if not name.startswith(tied)}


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


def dealt(
    comm: "Comm | None", function: Callable[[Item], Value], items: Sequence[Item]
) -> list[Value]:
    """`function` of each item, on every rank. The ranks take the items in turn, and work alone.

    An error on any rank is raised on all.
    """
    if comm is None or comm.size == 1:
        return list(map(function, items))
    own: list[Value] | Exception
    try:
        own = list(map(function, items[comm.rank :: comm.size]))
    except Exception as error:  # noqa: BLE001 (the other ranks are waiting)
        own = error
    shares = comm.allgather(own)
    for share in shares:
        if isinstance(share, Exception):
            raise share
    return [shares[k % comm.size][k // comm.size] for k in range(len(items))]
