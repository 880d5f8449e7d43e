"""The default method: locate, fit outlines, choose by evidence, and assess."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ccbm_fd.data.case import Case
from ccbm_fd.data.findings import UNEXPLAINED, Fit, Indicator, Outcome, TopologicalGradient
from ccbm_fd.data.options import independent_patterns
from ccbm_fd.functionals.lookup import resolve_functional
from ccbm_fd.geometry.outline import OutlineModel, Outlines
from ccbm_fd.geometry.outline_models import DISC, MODELS, UPRIGHT_MODELS
from ccbm_fd.inference import terms, unknowns
from ccbm_fd.inference.budget import assumptions, budget
from ccbm_fd.inference.calibration import calibrated
from ccbm_fd.inference.candidate import Candidate
from ccbm_fd.inference.contradictions import contradictions
from ccbm_fd.inference.estimates import Estimates
from ccbm_fd.inference.fitter import LOOSE_TOLERANCE, NO_ROOM, Fitter
from ccbm_fd.inference.journal import Journal
from ccbm_fd.inference.locate.location import locate
from ccbm_fd.inference.marginalised import with_other_models
from ccbm_fd.inference.parameters import Parameters
from ccbm_fd.inference.problem import InverseProblem
from ccbm_fd.inference.quantities import joint_posterior
from ccbm_fd.inference.sampling.review import reviewed
from ccbm_fd.inference.screening import screened
from ccbm_fd.inference.search.functional_fit import minimise
from ccbm_fd.inference.search.insertion import indicator
from ccbm_fd.inference.search.refine import FIRST_ERROR, Refined, refine
from ccbm_fd.inference.search.rough import central_disc, rough_search
from ccbm_fd.inference.search.space import SearchSpace
from ccbm_fd.inference.search.starts import simplest_like, starts_from
from ccbm_fd.inference.sheet_fields import sheet_fields
from ccbm_fd.inference.sheet_image import sheet_image
from ccbm_fd.inference.uncertainty.assessment import assessed
from ccbm_fd.inference.uncertainty.intervals import as_defect, plain_contact
from ccbm_fd.inference.unknowns import Nuisances
from ccbm_fd.inference.verdict import Progress, verdict, verdict_of, verdict_on
from ccbm_fd.jobs.reconstruction.settings import PUBLISHED_BETA, Settings
from ccbm_fd.mesh.mesher import COARSEST_CELL
from ccbm_fd.observation import observe
from ccbm_fd.physics.sheet_model import IDEAL
from ccbm_fd.published.one_shot import OneShot, one_shot

GRADIENT_RESOLUTION = 50
"""δJ is only reported, not used, so a coarse mesh will do."""
MOST_STEPS = 30
INNER_GROWTH = 2.5
"""Of the cells away from the edge and the outlines, unless the search has to look there."""
MANY_PATTERNS = 4
"""From here on sinks, which take neither errors nor a contact's dipole, are no longer enough."""
ONE_PATTERN = (
    "The sizes rest on the stated contact resistivity: from one current pattern, a smaller contact "
    "with a lower resistivity looks the same. A pattern from another side would check it."
)
NOTHING = (
    "The readings show nothing in the sheet. Anything that is there is too small, or too far from "
    "the terminals, for their noise."
)
LOCATED = Progress("reduced χ²", np.empty(0), "stopped at the located discs")


@dataclass(frozen=True, eq=False)
class Located:
    parameters: Parameters
    """With the likeliest outlines."""
    rivals: list[Outlines]
    indicator: Indicator
    beta: float
    nuisances: Nuisances
    fit: Candidate | None = None
    """The fit made while locating; None if sinks located the contacts."""


def run(case: Case, settings: Settings) -> tuple[Outcome, tuple[str, ...]]:
    """The outcome, and the warnings that go with it."""
    comm, options, beta = settings.comm, settings.solver_options, settings.beta or PUBLISHED_BETA
    case, dead = screened(case, comm, options)
    observation, patterns = observe(case), independent_patterns(case)
    start, nuisances = unknowns.to_fit(observation)
    if patterns == 1:  # size trades against every error, so the evidence cannot choose among them
        nuisances = {
            name: block for name, block in nuisances.items() if name is terms.PAD_IMPEDANCE
        }
    stated = not case.readings and case.mu0 is not None and not case.g_per_ohm
    by_sinks = stated and (patterns < MANY_PATTERNS or settings.until == "locate")
    resolution = settings.resolution
    size = case.sheet.size / resolution if resolution else COARSEST_CELL * case.sheet.span
    space = SearchSpace.of(case, _models(settings), settings.count)
    if settings.functional is not None:  # a functional's equations hold only contacts
        space = SearchSpace(space.models, space.count)
    growth = INNER_GROWTH if by_sinks and not space.defect_kinds else 1.0
    problem = InverseProblem.of(observation, size, comm, options, growth)
    fitter = Fitter(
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
        located = _by_sinks(case, start, nuisances, shot, settings)
    else:
        located = _by_fits(fitter, problem, space, start, nuisances, settings)
    outcome = partial(
        Outcome,
        method="auto",
        topological_gradient=gradient,
        indicator=located.indicator,
        beta=located.beta,
        assumptions=(ONE_PATTERN,) if patterns == 1 and terms.LOG_LENGTH not in start.free else (),
    )
    if settings.until == "locate":
        outlines, count = located.parameters.outlines, len(located.parameters.contacts)
        plain = [plain_contact(o.polygon, o.model.name, o.dimensions) for o in outlines]
        defects = tuple(map(as_defect, plain[count:], located.parameters.defect_kinds))
        if (first := located.fit) is None:
            fit, doubts = verdict_on(case, located.parameters.polygons, LOCATED, comm, options)
        else:
            noise, freedom = first.estimate_noise(), first.posterior.freedom
            fit, doubts = verdict(first.problem.observation, noise, first.fitted, freedom, LOCATED)
        estimates = Estimates(settings.original, settings.scaling, located.parameters)
        found = outcome(contacts=tuple(plain[:count]), defects=defects, fit=fit)
        return estimates.added_to(found), (*dead, *doubts)

    layouts = [located.parameters.outlines, *located.rivals]
    fits = (fitter.fit(located.parameters.with_outlines(each), problem) for each in layouts)
    if (first := located.fit or next(filter(None, fits), None)) is None:
        raise RuntimeError(NO_ROOM)
    if space.defect_kinds and not located.fit:  # sinks know nothing of defects
        first = rough_search(fitter, first, space, FIRST_ERROR * observation.typical)

    def search(start: Candidate, count: int | None, rivals: list[Outlines]) -> Refined:
        nuisances, fitted, within = (
            located.nuisances,
            bool(located.fit),
            replace(space, count=count),
        )
        return refine(fitter, start, rivals, within, nuisances, not resolution, fitted)

    refined, posterior = reviewed(
        fitter,
        search(first, settings.count, located.rivals),
        space,
        None if settings.count else lambda rival: search(rival, len(rival.parameters.contacts), []),
    )
    final, fit, doubts = _finish(fitter, refined, settings, located.beta)
    found, warnings = assessed(outcome(contacts=(), fit=fit), final.outlines, refined, posterior)
    best = refined.hypothesis.best
    marginalised = with_other_models(
        refined.marginalised, refined.hypothesis.variants, refined.profile
    )
    estimates = Estimates.of(settings.original, settings.scaling, best, refined.error, marginalised)
    found = replace(
        found,
        budget=budget(best, estimates),
        assumptions=(
            *found.assumptions,
            *assumptions(best, estimates),
            *[NOTHING] * (not best.outlines),
        ),
        sheet_image=sheet_image(final) if fit.grade == UNEXPLAINED else None,
        sheet_fields=sheet_fields(final.problem, final.parameters, final.plan, settings.scaling),
        joint_posterior=joint_posterior(estimates, found.contacts),
    )
    return estimates.added_to(found), (*dead, *doubts, *contradictions(estimates), *warnings)


def _models(settings: Settings) -> tuple[OutlineModel, ...]:
    models = UPRIGHT_MODELS if settings.original.prior.rectangles else MODELS
    return tuple(model for model in models if settings.model in (None, model.name))


def _by_sinks(
    case: Case, start: Parameters, nuisances: Nuisances, shot: OneShot, settings: Settings
) -> Located:
    """From potentials along the edge, with μ0 known."""
    parameters = start if settings.until else start.with_blocks(unknowns.at_the_start(nuisances))
    if case.initial:
        start = parameters.with_outlines(tuple(map(simplest_like, case.initial)))
        return Located(start, [], shot.indicator, settings.beta or PUBLISHED_BETA, nuisances)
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
        parameters.with_outlines(best), rivals, location.indicator, location.beta, nuisances
    )


def _by_fits(
    fitter: Fitter,
    problem: InverseProblem,
    space: SearchSpace,
    start: Parameters,
    nuisances: Nuisances,
    settings: Settings,
) -> Located:
    """From any readings."""
    observation, fitter = problem.observation, replace(fitter, stage="locate")
    outlines = tuple(map(simplest_like, observation.case.initial))
    space = replace(space, count=len(outlines) or space.count)
    outlines = fitter.journal.outlines_of_earlier_search() or outlines
    if observation.circuit.needs_contacts and not outlines:
        outlines = (central_disc(problem.mesher.room),)
    start, nuisances = calibrated(fitter, problem, start.with_outlines(outlines), nuisances)
    if settings.until:
        space = replace(space, models=(DISC,))
    else:
        fitter = replace(fitter, tolerance=LOOSE_TOLERANCE)
    first = fitter.refit(start, problem)
    fit = rough_search(fitter, first, space, FIRST_ERROR * observation.typical)
    return Located(
        fit.parameters, [], indicator(first), settings.beta or PUBLISHED_BETA, nuisances, fit
    )


def _finish(
    fitter: Fitter, refined: Refined, settings: Settings, beta: float
) -> tuple[Candidate, Fit, tuple[str, ...]]:
    """The best fit as it is, or moved on to the minimum of the user's functional."""
    final, noise = refined.hypothesis.best, refined.noise
    progress = Progress(
        "reduced χ²", final.history * np.mean(noise.deviation**-2), final.stop_reason
    )
    assumed: tuple[str, ...] = ()
    if settings.functional is not None and (edge := settings.along_edge) and final.outlines:
        functional = resolve_functional(settings.functional, beta)
        final, assumed = minimise(fitter, final, edge, functional)
        progress = Progress(str(functional), final.history, final.stop_reason)
        noise = final.estimate_noise(noise.discretisation)
    fit, doubts = verdict_of(final, noise, progress)
    return final, fit, (*assumed, *doubts)
