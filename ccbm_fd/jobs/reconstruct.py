"""Find the contacts."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from ccbm_fd.common.errors import InputError
from ccbm_fd.common.mistakes import refuse
from ccbm_fd.common.progress import Callback, ignore
from ccbm_fd.data.case import Case, Knowledge
from ccbm_fd.data.edge_view import edge_view, finite_edge_view
from ccbm_fd.data.options import case_mistakes, independent_patterns
from ccbm_fd.data.scaling import Scaling
from ccbm_fd.functionals.functional import Functional
from ccbm_fd.functionals.lookup import resolve_functional
from ccbm_fd.io import provenance
from ccbm_fd.io.checkpoint import Checkpoint
from ccbm_fd.jobs.reconstruction.choices import Choices
from ccbm_fd.jobs.reconstruction.rescaling import in_case_units
from ccbm_fd.jobs.reconstruction.settings import PUBLISHED_BETA, Settings
from ccbm_fd.jobs.running import running
from ccbm_fd.results import Reconstruction

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

    from ccbm_fd.fem.solver import SolverOptions

UNUSED_PRIOR = "[prior] is used in full only by the default method, when it runs to its end."
OTHER_EQUATIONS = (
    "the functional {} has other state equations than the sheet model, with which the default "
    'method searches; the method "descent" uses its own equations throughout'
)


def reconstruct(
    case: Case,
    *,
    method: str = "auto",
    until: str | None = None,
    model: str | None = None,
    count: int | None = None,
    beta: float | None = None,
    resolution: int | None = None,
    functional: Functional | str | None = None,
    steps: int | None = None,
    penalty: float | None = None,
    checkpoint: str | Path | None = None,
    resume: bool = False,
    comm: "Comm | None" = None,
    solver_options: "SolverOptions | None" = None,
    callback: Callback | None = None,
) -> Reconstruction:
    """Find how many contacts there are, where, of what shape, and how sure that is.

    Args:
        case: The sheet and what was measured on it; with one current pattern, μ0 too. Its
            `initial` outlines replace the first search.
        method: "auto"; "classic" for the published one-shot step and shape descent; or "descent",
            which minimises `functional` over the outlines and their number.
        until: "locate" stops at the starting discs.
        model: Fixes every outline as a "disc", "ellipse", "rectangle" or "free-form".
        count: Fixes the number of contacts. "classic" takes neither this nor `model`.
        beta: The CCBM coupling, in 1 / (longest side). By default "auto" chooses it from the data,
            and the others take 200.
        resolution: Cells across the longest side. By default "auto" chooses it from the noise,
            "classic" takes 100, and "descent" ends with 24.
        functional: A Functional, its name, or "module:object". "classic" and "descent" use it
            throughout, and CCBM by default. "auto" ends by minimising it, and by default ends with
            the noise-weighted misfit at the probes.
        steps: The limit on the steps of each shape optimisation; for "descent", of all together.
        penalty: For "descent", a factor on the weight of the outlines' prior, which follows from
            the noise. It is 1 by default, and 0 leaves the functional alone.
        checkpoint: A file in which progress is saved.
        resume: Go on from `checkpoint`, if it exists.
        comm: The ranks that take part; all of them by default. Each gets the same result.
        solver_options: PETSc options for the state's linear solves, merged over the defaults.
        callback: Called with a `Step` after every step.

    Returns:
        The contacts, in the case's units. Read its `warnings` and `fit.consistent` first.

    Raises:
        InputError: For mistakes in the case or the options, or a checkpoint of another run.
    """
    choices = Choices(method, until, model, count, beta, resolution, steps, penalty)
    fits_mu0 = not case_mistakes(case) and independent_patterns(case) > 1
    refuse(case_mistakes(case, mu0=not fits_mu0, potentials=True), choices.mistakes())
    refuse(choices.conflicts_with(case.prior))
    cost = resolve_functional(functional, beta or PUBLISHED_BETA)
    options = {**vars(choices), "functional": None if functional is None else str(cost)}
    unused = (UNUSED_PRIOR,) * (case.prior != Knowledge() and (method, until) != ("auto", None))
    if not unused and case.prior.count and len(set(case.prior.count)) == 1:
        choices = replace(choices, count=case.prior.count[0])
    scaling = Scaling.of(case)
    needs_edge = "a functional" if functional is not None else None
    if method == "descent" and case.mu0 is None and fits_mu0:
        view: Case | None = edge_view(case, "the descent method")
    else:
        view = _along_edge(case, f"the {method} method" if method != "auto" else needs_edge)
    along_edge = view and scaling.apply(view)

    if method == "auto":
        from ccbm_fd.jobs.reconstruction.auto import run as solve
    elif method == "descent":
        from ccbm_fd.jobs.reconstruction.descent import run as solve
    else:
        from ccbm_fd.jobs.reconstruction.classic import run as solve
    from ccbm_fd.functionals.identity import identity
    from ccbm_fd.functionals.law_check import obeys_sheet_model

    with running(comm) as job:
        if method == "auto" and along_edge and not obeys_sheet_model(cost, along_edge):
            raise InputError(OTHER_EQUATIONS.format(cost))
        forms = identity(cost, along_edge) if checkpoint and along_edge else ""
        settings = Settings(
            **vars(choices),
            original=case,
            scaling=scaling,
            along_edge=along_edge,
            functional=functional,
            checkpoint=Checkpoint(checkpoint, case, options, job.comm, forms),
            resume=resume,
            comm=job.comm,
            solver_options=solver_options,
            callback=ignore if callback is None else scaling.reporting_to(callback),
        )
        outcome, warnings = solve(
            along_edge if along_edge and method != "auto" else scaling.apply(case), settings
        )
    return Reconstruction(
        **vars(in_case_units(outcome, scaling, case.units.length, cost.unit(scaling))),
        **vars(provenance.common(case, options, job.seconds(), (*unused, *warnings))),
        comm=job.comm,
    )


def _along_edge(case: Case, needed_by: str | None) -> Case | None:
    """The case as g and f along the edge; None if it lacks those, and nothing needs them."""
    if needed_by is None:
        try:
            return edge_view(case, "")
        except InputError:
            return None
    return finite_edge_view(case, needed_by)
