"""The default method: locate, fit outlines, choose by evidence, and assess."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ccbm_fd.data.case import Case
from ccbm_fd.data.findings import Fit, Indicator, Outcome, TopologicalGradient
from ccbm_fd.data.options import independent_patterns
from ccbm_fd.functionals.coverage import edge_assumptions
from ccbm_fd.functionals.lookup import resolve_functional
from ccbm_fd.geometry.outline import OutlineModel, Outlines
from ccbm_fd.geometry.outline_models import DISC, ELLIPSE, FREE_FORM, MODELS, UPRIGHT_MODELS
from ccbm_fd.inference import unknowns
from ccbm_fd.inference.calibration import calibrated
from ccbm_fd.inference.candidate import Candidate
from ccbm_fd.inference.contradictions import contradictions
from ccbm_fd.inference.estimates import Estimates
from ccbm_fd.inference.fitter import NO_ROOM, Fitter
from ccbm_fd.inference.journal import Journal
from ccbm_fd.inference.locate import greedy
from ccbm_fd.inference.locate.location import locate
from ccbm_fd.inference.parameters import Name, Parameters
from ccbm_fd.inference.problem import InverseProblem
from ccbm_fd.inference.sampling.review import reviewed
from ccbm_fd.inference.search.functional_fit import minimise
from ccbm_fd.inference.search.refine import FIRST_ERROR, Refined, refine
from ccbm_fd.inference.search.starts import simplest_like, starts_from
from ccbm_fd.inference.uncertainty.assessment import assessed
from ccbm_fd.inference.uncertainty.intervals import plain_contact
from ccbm_fd.inference.unknowns import Suspects
from ccbm_fd.inference.verdict import Progress, verdict, verdict_on
from ccbm_fd.jobs.reconstruction.settings import PUBLISHED_BETA, Settings
from ccbm_fd.mesh.mesher import COARSEST_CELL
from ccbm_fd.observation import observe
from ccbm_fd.physics.sheet_model import IDEAL
from ccbm_fd.published.one_shot import OneShot, one_shot

GRADIENT_RESOLUTION = 50
"""δJ is only reported, not used, so a coarse mesh will do."""
MOST_STEPS = 30
LOCATING_TOLERANCE = 10.0
"""Fits that only start the search need not converge as far as its own."""
INNER_GROWTH = 2.5
"""Of the cells away from the edge and the outlines, unless the search has to look there."""
MANY_PATTERNS = 4
"""From here on sinks, which take neither errors nor a contact's dipole, are no longer enough."""
ONE_PATTERN = (
    "The sizes rest on the stated contact resistivity: from one current pattern, a smaller contact "
    "with a lower resistivity looks the same. A pattern from another side would check it."
)
LOCATED = Progress("reduced χ²", np.empty(0), "stopped at the located discs")


@dataclass(frozen=True, eq=False)
class Located:
    parameters: Parameters
    """With the likeliest outlines."""
    rivals: list[Outlines]
    indicator: Indicator
    beta: float
    suspects: Suspects
    fit: Candidate | None = None
    """If it took one."""


def run(case: Case, settings: Settings) -> tuple[Outcome, tuple[str, ...]]:
    """The outcome, and the warnings that go with it."""
    comm, options, beta = settings.comm, settings.solver_options, settings.beta or PUBLISHED_BETA
    observation, patterns = observe(case), independent_patterns(case)
    start, suspects = unknowns.to_fit(observation)
    if patterns == 1:  # size trades against every error, so the evidence cannot choose among them
        suspects = {name: block for name, block in suspects.items() if name is Name.PAD_IMPEDANCE}
    stated = not case.readings and case.mu0 is not None and not case.g_per_ohm
    by_sinks = stated and (patterns < MANY_PATTERNS or settings.until == "locate")
    varied = Name.VARIATION in start or Name.VARIATION in suspects
    resolution = settings.resolution
    size = case.sheet.size / resolution if resolution else COARSEST_CELL * case.sheet.span
    fitter = Fitter(
        InverseProblem.of(
            observation, size, comm, options, INNER_GROWTH if by_sinks else 1.0, varied
        ),
        MOST_STEPS if settings.steps is None else settings.steps,
        Journal(settings.checkpoint, settings.resume),
        settings.callback,
    )
    shot, gradient = None, None
    if settings.along_edge:
        shot = one_shot(
            settings.along_edge,
            resolve_functional(settings.functional, beta),
            resolution=resolution or GRADIENT_RESOLUTION,
            comm=comm,
            solver_options=options,
        )
        gradient = TopologicalGradient(shot.minimum, shot.position, beta)
    if by_sinks and shot:
        located = _by_sinks(fitter, start, suspects, shot, settings)
    else:
        located = _by_fits(fitter, start, suspects, settings)
    outcome = partial(
        Outcome,
        method="auto",
        topological_gradient=gradient,
        indicator=located.indicator,
        beta=located.beta,
        assumptions=(ONE_PATTERN,) if patterns == 1 and Name.LOG_LENGTH not in start.free else (),
    )
    if settings.until == "locate":
        outlines = located.parameters.outlines
        contacts = tuple(plain_contact(o.polygon, o.model.name, o.dimensions) for o in outlines)
        if (first := located.fit) is None:
            fit, doubts = verdict_on(case, located.parameters.polygons, LOCATED, comm, options)
        else:
            noise, freedom = first.estimate_noise(), first.posterior.freedom
            fit, doubts = verdict(first.problem.observation, noise, first.fitted, freedom, LOCATED)
        estimates = Estimates(settings.original, settings.scaling, located.parameters)
        return estimates.added_to(outcome(contacts=contacts, fit=fit)), doubts

    starts = (
        located.parameters.with_outlines(o) for o in [located.parameters.outlines, *located.rivals]
    )
    if (first := located.fit or next(filter(None, map(fitter.fit, starts)), None)) is None:
        raise RuntimeError(NO_ROOM)
    models = _models(settings)

    def search(start: Candidate, count: int | None, rivals: list[Outlines]) -> Refined:
        suspects, fitted = located.suspects, bool(located.fit)
        return refine(fitter, start, rivals, models, count, suspects, not resolution, fitted)

    refined, posterior = reviewed(
        fitter,
        search(first, settings.count, located.rivals),
        _simple(models[0]),
        None if settings.count else lambda rival: search(rival, len(rival.outlines), []),
    )
    final, fit, doubts = _finish(fitter, refined, settings, located.beta)
    found, warnings = assessed(outcome(contacts=(), fit=fit), final.outlines, refined, posterior)
    best = refined.hypothesis.best
    estimates = Estimates.of(
        settings.original,
        settings.scaling,
        best,
        refined.error,
        located.suspects,
        refined.hypothesis.variants,
    )
    return estimates.added_to(found), (*doubts, *contradictions(estimates), *warnings)


def _models(settings: Settings) -> tuple[OutlineModel, ...]:
    models = UPRIGHT_MODELS if settings.original.prior.rectangles else MODELS
    return tuple(model for model in models if settings.model in (None, model.name))


def _simple(flexible: OutlineModel) -> OutlineModel:
    """The model with which a new contact starts."""
    return ELLIPSE if flexible is FREE_FORM else flexible


def _by_sinks(
    fitter: Fitter, start: Parameters, suspects: Suspects, shot: OneShot, settings: Settings
) -> Located:
    """From potentials along the edge, with μ0 known."""
    case = fitter.problem.observation.case
    parameters = start if settings.until else start.with_blocks(suspects)
    if case.initial:
        start = parameters.with_outlines(tuple(map(simplest_like, case.initial)))
        return Located(start, [], shot.indicator, settings.beta or PUBLISHED_BETA, suspects)
    location = locate(
        case,
        min(case.mu0 or IDEAL, IDEAL),
        beta=settings.beta,
        count=settings.count,
        comm=settings.comm,
        options=settings.solver_options,
        callback=settings.callback,
    )
    best, *rivals = starts_from(location)
    return Located(
        parameters.with_outlines(best), rivals, location.indicator, location.beta, suspects
    )


def _by_fits(fitter: Fitter, start: Parameters, suspects: Suspects, settings: Settings) -> Located:
    """From any readings."""
    observation = fitter.problem.observation
    case, stage, fitter.stage = observation.case, fitter.stage, "locate"
    outlines = tuple(map(simplest_like, case.initial))
    if observation.circuit.needs_contacts and not outlines:
        outlines = (greedy.central_disc(fitter.problem.mesher.room),)
    start, suspects = calibrated(fitter, start.with_outlines(outlines), suspects)
    flexible = DISC if settings.until else _models(settings)[0]
    simple = _simple(flexible)
    count = len(case.initial) or settings.count
    fitter.tolerance = 1.0 if settings.until else LOCATING_TOLERANCE
    fit, indicator = greedy.grow(
        fitter, fitter.refit(start), simple, flexible, count, FIRST_ERROR * observation.typical
    )
    fitter.stage, fitter.tolerance = stage, 1.0
    return Located(fit.parameters, [], indicator, settings.beta or PUBLISHED_BETA, suspects, fit)


def _finish(
    fitter: Fitter, refined: Refined, settings: Settings, beta: float
) -> tuple[Candidate, Fit, tuple[str, ...]]:
    """The best fit as it is, or moved on to the minimum of the user's functional."""
    final, noise = refined.hypothesis.best, refined.noise
    progress = Progress(
        "reduced χ²", final.history * np.mean(noise.deviation**-2), final.stop_reason
    )
    assumptions: tuple[str, ...] = ()
    if settings.functional is not None and (edge := settings.along_edge) and final.outlines:
        functional = resolve_functional(settings.functional, beta)
        final, cautions = minimise(fitter, final, edge, functional, settings.solver_options)
        progress = Progress(str(functional), final.history, final.stop_reason)
        noise, assumptions = (
            final.estimate_noise(noise.discretisation),
            (*edge.warnings, *edge_assumptions(edge), *cautions),
        )
    fit, doubts = verdict(
        final.problem.observation, noise, final.fitted, final.posterior.freedom, progress
    )
    return final, fit, (*assumptions, *doubts)
