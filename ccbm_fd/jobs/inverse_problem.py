"""The default method's inverse problem, for the user's own optimiser or sampler."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from ccbm_fd.common.mistakes import refuse
from ccbm_fd.data.case import Case
from ccbm_fd.data.options import case_mistakes, independent_patterns
from ccbm_fd.jobs.reconstruction.choices import Choices
from ccbm_fd.jobs.running import running

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

    from ccbm_fd.inference.vector_problem import VectorProblem

RESOLUTION = 16


def inverse_problem(
    case: Case,
    *,
    model: str | None = None,
    resolution: int | None = None,
    comm: "Comm | None" = None,
    solver_options: Mapping[str, object] | None = None,
) -> "VectorProblem":
    """The forward model, its Jacobian and the posterior density, as functions of a plain vector.

    The unknowns are the contacts, and whatever the case leaves out or gives a tolerance for. The
    noise is as stated, or is estimated from the residuals of one fit from the start.

    Args:
        case: A case with readings, whose `initial` outlines give the contacts and the start.
        model: "disc", "ellipse", "rectangle" or "free-form". By default each outline has the
            simplest that is like it.
        resolution: Cells across the sheet's longest side; 16 by default. The elements are P2.
        comm: The ranks that take part; all of them by default. Each must make every call.
        solver_options: PETSc options for the linear solves, merged over the defaults.

    Returns:
        The problem, in the case's units.

    Raises:
        InputError: For mistakes in the case or the options.
    """
    mistakes = case_mistakes(case, potentials=True)
    if not mistakes:
        mistakes = case_mistakes(case, mu0=independent_patterns(case) < 2)
        mistakes += ["the case needs `initial` outlines to start from"] * (not case.initial)
    refuse(mistakes, Choices("auto", None, model, None, None, resolution, None, None).mistakes())

    from ccbm_fd.inference.vector_problem import VectorProblem

    with running(comm) as job:
        return VectorProblem(case, model, resolution or RESOLUTION, job.comm, solver_options)
