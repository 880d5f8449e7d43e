"""The published method: the one-shot gradient, then Sobolev descent."""

from dataclasses import replace

import numpy as np

from ccbm_fd.data.case import Case
from ccbm_fd.data.findings import Outcome, TopologicalGradient
from ccbm_fd.functionals.coverage import edge_assumptions
from ccbm_fd.functionals.lookup import resolve_functional
from ccbm_fd.inference import unknowns
from ccbm_fd.inference.estimates import Estimates
from ccbm_fd.inference.uncertainty.intervals import plain_contact
from ccbm_fd.inference.verdict import Progress, verdict_on
from ccbm_fd.jobs.reconstruction.settings import PUBLISHED_BETA, Settings
from ccbm_fd.published.descent import classic_descent
from ccbm_fd.published.edge_profile import crossing_clusters
from ccbm_fd.published.one_shot import one_shot

PUBLISHED_RESOLUTION = 100
MOST_STEPS = 60
NO_MINIMUM = (
    "The topological gradient has no minimum inside the sheet, so the classic method finds no "
    "contact. That is common: use the default method, or give `initial` outlines in the case."
)


def run(case: Case, settings: Settings) -> tuple[Outcome, tuple[str, ...]]:
    """The outcome, and the warnings that go with it."""
    beta, resolution = settings.beta or PUBLISHED_BETA, settings.resolution or PUBLISHED_RESOLUTION
    functional = resolve_functional(settings.functional, beta)
    shot = one_shot(
        case,
        functional,
        resolution=resolution,
        comm=settings.comm,
        solver_options=settings.solver_options,
    )
    outlines = case.initial or shot.discs
    model = "free-form" if case.initial else "disc"
    progress = Progress(str(functional), np.empty(0), "stopped at the one-shot step")
    cautions: tuple[str, ...] = ()
    if outlines and settings.until != "locate":
        descent = classic_descent(
            case,
            outlines,
            functional,
            resolution=resolution,
            steps=MOST_STEPS if settings.steps is None else settings.steps,
            comm=settings.comm,
            solver_options=settings.solver_options,
            checkpoint=settings.checkpoint,
            resume=settings.resume,
            callback=settings.callback,
        )
        outlines, model = descent.outlines, "free-form"
        progress = replace(progress, history=descent.history, stop_reason=descent.stop_reason)
        cautions = descent.warnings
    fit, doubts = verdict_on(
        case, outlines, progress, settings.comm, settings.solver_options, functional
    )
    outcome = Outcome(
        method="classic",
        contacts=tuple(plain_contact(outline, model) for outline in outlines),
        fit=fit,
        topological_gradient=TopologicalGradient(shot.minimum, shot.position, beta),
        indicator=shot.indicator,
        beta=beta,
        edge_profile_count=len(crossing_clusters(case)),
    )
    doubts = doubts if outlines else (NO_MINIMUM,)
    estimates = Estimates(settings.original, settings.scaling, unknowns.stated(case))
    return estimates.added_to(outcome), (
        *case.warnings,
        *edge_assumptions(case),
        *shot.warnings,
        *cautions,
        *doubts,
    )
