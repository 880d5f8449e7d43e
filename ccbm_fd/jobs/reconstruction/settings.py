"""What a method is told."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from ccbm_fd.common.progress import Callback
from ccbm_fd.data.case import Case
from ccbm_fd.data.scaling import Scaling
from ccbm_fd.functionals.functional import Functional
from ccbm_fd.io.checkpoint import Checkpoint
from ccbm_fd.jobs.reconstruction.choices import Choices

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

    from ccbm_fd.fem.solver import SolverOptions

PUBLISHED_BETA = 200.0


@dataclass(frozen=True, eq=False)
class Settings(Choices):
    """The arguments of `reconstruct`, checked."""

    original: Case
    """The case in its own units."""
    scaling: Scaling
    along_edge: Case | None
    """The scaled case as g and f along the edge, if its readings give those."""
    functional: Functional | str | None
    checkpoint: Checkpoint
    resume: bool
    comm: "Comm"
    solver_options: "SolverOptions | None"
    callback: Callback
