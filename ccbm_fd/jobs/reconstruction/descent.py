"""Any functional, minimised over the outlines and their number."""

from dataclasses import replace

from ccbm_fd.common.arrays import Points
from ccbm_fd.data.case import Case
from ccbm_fd.data.findings import Outcome
from ccbm_fd.functionals.law_check import obeys_sheet_model
from ccbm_fd.functionals.lookup import resolve_functional
from ccbm_fd.functionals.modelled_edge import with_pad_currents
from ccbm_fd.geometry.outline import Outline, outline_like
from ccbm_fd.geometry.outline_models import DISC, FREE_FORM, MODELS
from ccbm_fd.inference import unknowns
from ccbm_fd.inference.descent.reduced_functional import MESH_ERROR, ReducedShapeFunctional
from ccbm_fd.inference.descent.replay import Replay
from ccbm_fd.inference.descent.search import Descent
from ccbm_fd.inference.estimates import Estimates
from ccbm_fd.inference.fitter import Fitter
from ccbm_fd.inference.gauss_newton import STEP_LIMIT
from ccbm_fd.inference.locate.location import locate
from ccbm_fd.inference.parameters import Parameters
from ccbm_fd.inference.problem import InverseProblem
from ccbm_fd.inference.search.starts import simplest_like, starts_from
from ccbm_fd.inference.sheet_fields import sheet_fields
from ccbm_fd.inference.uncertainty.intervals import plain_contact
from ccbm_fd.inference.verdict import Progress, verdict_on
from ccbm_fd.jobs.reconstruction.auto import INNER_GROWTH
from ccbm_fd.jobs.reconstruction.settings import PUBLISHED_BETA, Settings
from ccbm_fd.observation import observe

SEARCH_CELL, LAST_CELL = 1 / 12, 1 / 24
"""In sheet spans: while the count is sought, and for the last steps."""
MOST_STEPS = 1500
DISC_STEPS = 10
"""Of the fit that settles the located discs."""
CUT_SHORT = "The descent reached its limit of steps, so the count and the outlines may be wrong."
OTHER_COUNT = "The descent found no layout with the {} contacts that were asked for."
FITTED_MU0 = "μ0 was fitted along with the outlines, as {}; it has no interval."


def run(case: Case, settings: Settings) -> tuple[Outcome, tuple[str, ...]]:
    """The outcome, and the warnings that go with it."""
    comm, options, beta = settings.comm, settings.solver_options, settings.beta or PUBLISHED_BETA
    functional = resolve_functional(settings.functional, beta)
    replay = Replay(settings.checkpoint, settings.resume, comm)
    start = unknowns.to_fit(observe(replace(case, tolerances={})))[0]
    drawn = replay.start or tuple(map(_disc_or_free, case.initial))
    span, resolution = case.sheet.span, settings.resolution
    last = case.sheet.size / resolution if resolution else LAST_CELL * span
    size = max(last, SEARCH_CELL * span)
    problem = InverseProblem.of(observe(case), size, comm, options, INNER_GROWTH)
    start = start.with_outlines(drawn) if drawn else _located(problem, start, settings)
    reduced = ReducedShapeFunctional(functional, problem, replay)
    found = Descent(
        reduced,
        MOST_STEPS if settings.steps is None else settings.steps,
        settings.callback,
        next((model for model in MODELS if model.name == settings.model), None),
        settings.count,
        1.0 if settings.penalty is None else settings.penalty,
    ).run(start, last, located=not drawn)

    indicator = reduced.indicator(found.mesh, found.parameters.vector)
    progress = Progress(str(functional), found.history, found.stop_reason)
    judged = replace(case, mu0=found.parameters.mu0)
    fit, doubts = verdict_on(judged, found.parameters.polygons, progress, comm, options, functional)
    outcome = Outcome(
        method="descent",
        contacts=tuple(
            plain_contact(o.polygon, o.model.name, o.dimensions) for o in found.outlines
        ),
        fit=fit,
        topological_gradient=None,
        indicator=indicator,
        beta=beta,
    )
    if obeys_sheet_model(functional, case):
        fitted = sheet_fields(reduced.problem, found.parameters, found.mesh.plan, settings.scaling)
        outcome = replace(outcome, sheet_fields=fitted)
    estimates = Estimates(settings.original, settings.scaling, found.parameters)
    warnings = [
        *reduced.warnings(found.mesh, found.parameters.vector),
        *[CUT_SHORT] * (found.stop_reason == STEP_LIMIT),
        *[OTHER_COUNT.format(settings.count)] * (settings.count not in (None, len(found.outlines))),
    ]
    outcome = estimates.added_to(outcome)
    if start.free:  # a value without an interval would pass for a stated one
        fitted_mu0 = FITTED_MU0.format(f"{estimates.mu0.value:.3g} {estimates.mu0.unit}".strip())
        stated = tuple(name for name in outcome.as_stated if name != "contact_resistivity")
        outcome = replace(outcome, as_stated=stated, assumptions=(fitted_mu0,))
    return outcome, (*warnings, *doubts)


def _located(problem: InverseProblem, start: Parameters, settings: Settings) -> Parameters:
    """With discs at the sinks, fitted under the weights of the noise and the prior."""
    location = locate(
        with_pad_currents(problem.observation.case, (), settings.comm),
        start.mu0,
        beta=settings.beta,
        count=settings.count,
        comm=settings.comm,
        options=settings.solver_options,
        callback=settings.callback,
    )
    start, fitter = start.with_outlines(starts_from(location)[0]), Fitter(DISC_STEPS)
    if (fit := fitter.fit(start, problem)) is None:
        return start
    fit = fitter.reweighted(fit, MESH_ERROR * problem.observation.typical)
    return fit.parameters if fit.explains else start


def _disc_or_free(polygon: Points) -> Outline:
    simplest = simplest_like(polygon)
    return simplest if simplest.model is DISC else outline_like(FREE_FORM, polygon)
