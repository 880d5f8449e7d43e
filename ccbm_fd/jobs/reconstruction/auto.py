"""The default method: locate by sinks, fit outlines, choose by evidence, and assess."""

from functools import partial

import numpy as np

from ccbm_fd.data.case import Case
from ccbm_fd.data.findings import Fit, Outcome, TopologicalGradient
from ccbm_fd.functionals.coverage import edge_assumptions
from ccbm_fd.functionals.lookup import resolve_functional
from ccbm_fd.geometry.outline import Outlines
from ccbm_fd.geometry.outline_models import MODELS
from ccbm_fd.inference.locate.location import locate
from ccbm_fd.inference.search.fitter import Fitter
from ccbm_fd.inference.search.functional_fit import minimise
from ccbm_fd.inference.search.journal import Journal
from ccbm_fd.inference.search.refine import Refined, refine
from ccbm_fd.inference.search.starts import simplest_like, starts_from
from ccbm_fd.inference.uncertainty.assessment import assess
from ccbm_fd.inference.uncertainty.intervals import plain_contact
from ccbm_fd.jobs.reconstruction.settings import PUBLISHED_BETA, Settings
from ccbm_fd.jobs.reconstruction.verdict import Progress, verdict, verdict_on
from ccbm_fd.mesh.fitted_meshes import COARSEST_CELL, Meshes
from ccbm_fd.observation.noise import estimate_noise, readings, typical_readings
from ccbm_fd.published.one_shot import one_shot

GRADIENT_RESOLUTION = 50
"""δJ is only reported, not used, so a coarse mesh will do."""
MOST_STEPS = 30
FIRST_NOISE = 0.01
"""The relative noise that the very first fit assumes. Its residuals then give the true level."""


def run(case: Case, settings: Settings) -> tuple[Outcome, tuple[str, ...]]:
    """The outcome, and the warnings that go with it."""
    assert case.mu0 is not None
    comm, options = settings.comm, settings.solver_options
    journal = Journal(settings.checkpoint, settings.resume)
    gradient_beta = settings.beta or PUBLISHED_BETA
    shot = one_shot(
        case,
        resolve_functional(settings.functional, gradient_beta),
        resolution=settings.resolution or GRADIENT_RESOLUTION,
        comm=comm,
        solver_options=options,
    )
    gradient = TopologicalGradient(shot.minimum, shot.position, gradient_beta)
    if case.initial:
        starts = [tuple(map(simplest_like, case.initial))]
        indicator, beta = shot.indicator, gradient_beta
    else:
        location = locate(
            case,
            case.mu0,
            beta=settings.beta,
            count=settings.count,
            comm=comm,
            options=options,
            callback=settings.callback,
        )
        starts, indicator, beta = starts_from(location), location.indicator, location.beta
    outcome = partial(
        Outcome, method="auto", topological_gradient=gradient, indicator=indicator, beta=beta
    )

    if settings.until == "locate":
        contacts = tuple(plain_contact(o.polygon, o.model.name, o.dimensions) for o in starts[0])
        progress = Progress("reduced χ²", np.empty(0), "stopped at the located discs")
        fit, doubts = verdict_on(
            case, [contact.outline for contact in contacts], settings, progress
        )
        return outcome(contacts=contacts, fit=fit), doubts

    size = (
        case.sheet.size / settings.resolution
        if settings.resolution
        else COARSEST_CELL * case.sheet.span
    )
    fitter = Fitter(
        Meshes(case, case.mu0, size, comm, options),
        estimate_noise(case, readings(case), FIRST_NOISE * typical_readings(case)),
        MOST_STEPS if settings.steps is None else settings.steps,
        journal,
        settings.callback,
    )
    models = tuple(model for model in MODELS if settings.model in (None, model.name))
    refined = refine(fitter, starts, models, settings.count, adapt=settings.resolution is None)
    outlines, fit, doubts = _finish(case, refined, settings, beta)
    assessment = assess(refined, outlines)
    assessed = outcome(
        contacts=assessment.contacts,
        fit=fit,
        count_probabilities=assessment.count_probabilities,
        count_log_evidence=assessment.count_log_evidence,
        missed_contact=assessment.missed_contact,
        probability=assessment.probability,
    )
    return assessed, (*doubts, *assessment.warnings)


def _finish(
    case: Case, refined: Refined, settings: Settings, beta: float
) -> tuple[Outlines, Fit, tuple[str, ...]]:
    """The best fit as it is, or moved on to the minimum of the user's functional."""
    final, noise = refined.hypothesis.best, refined.noise
    progress = Progress(
        "reduced χ²", final.history * np.mean(noise.deviation**-2), final.stop_reason
    )
    assumptions: tuple[str, ...] = ()
    if settings.functional is not None:
        functional = resolve_functional(settings.functional, beta)
        final = refined.fitter.assess(
            minimise(refined.fitter, final, functional, settings.solver_options)
        )
        progress = Progress(str(functional), final.history, final.stop_reason)
        assumptions = edge_assumptions(case)
    fit, doubts = verdict(case, noise, final.fitted, final.posterior.freedom, progress)
    return final.outlines, fit, (*assumptions, *doubts)
