"""The contact resistivity, for outlines that are known."""

from typing import TYPE_CHECKING

from ccbm_fd.common.mistakes import refuse
from ccbm_fd.common.progress import Callback, ignore
from ccbm_fd.data.case import Case
from ccbm_fd.data.options import case_mistakes, independent_patterns, range_mistakes
from ccbm_fd.io import provenance
from ccbm_fd.jobs.running import running
from ccbm_fd.jobs.structures import is_structure, structure_findings, structure_mistakes
from ccbm_fd.results import Resistivity

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

    from ccbm_fd.fem.solver import SolverOptions

RESOLUTION = 48
MANY_CONTACTS = 20
"""Each contact gets `resolution` nodes on its outline. Beyond so many the default falls: the data
then fix each rho_c far less well than any of these meshes does."""
SIZE_NEEDS_PATTERNS = (
    "size and mu0 cannot both be fitted from one current pattern. Seen from the edge, a contact is "
    "a sink: the data give its place, its current, and the potential that it takes to drain that "
    "current. A smaller contact with a larger mu0 takes the same potential. For a disc of radius a "
    "in the middle of a disk of radius R, all that is measured is the one number "
    "I0(ka) / (ka I1(ka)) + ln(R / a), where k² = mu0. Take the size from the layout, or add "
    "patterns that enter from other sides, which show how the contact bends the flow round it."
)


def resistivity(
    case: Case,
    *,
    align: bool = False,
    fit_size: bool = False,
    resolution: int | None = None,
    comm: "Comm | None" = None,
    solver_options: "SolverOptions | None" = None,
    callback: Callback | None = None,
) -> Resistivity:
    """Estimate μ0, ρ_c and the transfer length of known contacts, and say which of them are bad.

    Args:
        case: One with `outlines`, with contacts as terminals, or with a [structure] and perhaps
            a [wafer]. Any μ0 that it states is only compared with the result.
        align: Always fit one shift and rotation of all outlines together. By default they are
            fitted if the data show them.
        fit_size: Always fit a bias by which every edge lies outside the drawn one. That takes two
            different current patterns.
        resolution: Cells across a square of the sheet's area. The default is 48, and fewer for
            more than 20 contacts.
        comm: The ranks that take part; all of them by default. Each gets the same result.
        solver_options: PETSc options for the linear solves, merged over the defaults.
        callback: Called with a `Step` after every step of a fit to `outlines`.

    Returns:
        The estimates, with 95% intervals. Read its `warnings` and `fit.consistent` first.

    Raises:
        InputError: For mistakes in the case or the options.
    """
    if structure := is_structure(case):
        mistakes = structure_mistakes(case, align or fit_size)
    else:
        mistakes = case_mistakes(case, potentials=True, outlines=True)
        if fit_size and isinstance(case, Case) and independent_patterns(case) < 2:
            mistakes.append(SIZE_NEEDS_PATTERNS)
    refuse(mistakes, range_mistakes({"resolution": resolution}))

    resolution = resolution or round(
        RESOLUTION / max(len(case.outlines) / MANY_CONTACTS, 1) ** 0.25
    )
    with running(comm) as job:
        if structure:
            found, warnings = structure_findings(case, resolution, job.comm, solver_options)
        else:
            from ccbm_fd.inference.resistivity.findings import findings

            found, warnings = findings(
                case, align, fit_size, resolution, job.comm, solver_options, callback or ignore
            )
    options = {"align": align, "fit size": fit_size, "resolution": resolution}
    common = provenance.common(case, options, job.seconds(), warnings)
    return Resistivity(**vars(common), **found, comm=job.comm)
