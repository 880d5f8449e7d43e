"""How the ranks share out the map's mesh and its samples."""

from firedrake import Ensemble
from mpi4py import MPI

from ccbm_fd.common.errors import InputError
from ccbm_fd.common.mistakes import quoted
from ccbm_fd.common.ranks import on_root
from ccbm_fd.data.case import Case
from ccbm_fd.data.options import Range
from ccbm_fd.data.scaling import Scaling
from ccbm_fd.functionals.robin import MOST_SERIAL_VERTICES
from ccbm_fd.mesh.generation import uniform_triangulation
from ccbm_fd.mesh.triangulation import Triangulation

_ENSEMBLES = MPI.Comm.Create_keyval()


def distribute(
    case: Case, resolution: int, comm: MPI.Comm, mesh_ranks: int | None
) -> tuple[Ensemble, Triangulation]:
    """An ensemble in which each group of `mesh_ranks` ranks shares a mesh of the scaled sheet.

    Samples spread better than a mesh does, so by default a group is as small as the mesh allows.
    """
    divisors = [ranks for ranks in range(1, comm.size + 1) if comm.size % ranks == 0]
    if mesh_ranks is not None and not (
        mesh_ranks in Range(1, comm.size, True) and mesh_ranks in divisors
    ):
        raise InputError(
            f"mesh_ranks must divide the {comm.size} ranks, unlike {quoted(mesh_ranks)}"
        )
    sheet = Scaling.of(case).apply(case).sheet
    triangulation = on_root(comm, lambda: uniform_triangulation(sheet, resolution))
    enough = (n for n in divisors if len(triangulation.points) <= n * MOST_SERIAL_VERTICES)
    return _ensemble(comm, mesh_ranks or next(enough, comm.size)), triangulation


def _ensemble(comm: MPI.Comm, mesh_ranks: int) -> Ensemble:
    """Kept with `comm`: Firedrake loads its kernels anew for each communicator, and for good."""
    if (kept := comm.Get_attr(_ENSEMBLES)) is None:
        comm.Set_attr(_ENSEMBLES, kept := {})
    if mesh_ranks not in kept:
        kept[mesh_ranks] = Ensemble(comm, mesh_ranks)
    return kept[mesh_ranks]
