"""Any functional, minimised over the outlines and their number."""

from ccbm_fd.common.arrays import Points
from ccbm_fd.data.case import Case
from ccbm_fd.data.findings import Outcome
from ccbm_fd.functionals.coverage import edge_assumptions
from ccbm_fd.functionals.lookup import resolve_functional
from ccbm_fd.geometry.outline import Outline, outline_like
from ccbm_fd.geometry.outline_models import DISC, FREE_FORM
from ccbm_fd.inference import unknowns
from ccbm_fd.inference.descent.landscape import Landscape
from ccbm_fd.inference.descent.relaxation import STEP_LIMIT
from ccbm_fd.inference.descent.replay import Replay
from ccbm_fd.inference.descent.search import Search
from ccbm_fd.inference.estimates import Estimates
from ccbm_fd.inference.locate.location import locate
from ccbm_fd.inference.problem import InverseProblem
from ccbm_fd.inference.search.starts import simplest_like, starts_from
from ccbm_fd.inference.uncertainty.intervals import plain_contact
from ccbm_fd.inference.verdict import Progress, verdict_on
from ccbm_fd.jobs.reconstruction.auto import INNER_GROWTH
from ccbm_fd.jobs.reconstruction.settings import PUBLISHED_BETA, Settings
from ccbm_fd.observation import observe

SEARCH_CELL, LAST_CELL = 1 / 12, 1 / 24
"""In sheet spans: while the count is sought, and for the last steps."""
MOST_STEPS = 600
CUT_SHORT = "The descent reached its limit of steps, so the count and the outlines may be wrong."


def run(case: Case, settings: Settings) -> tuple[Outcome, tuple[str, ...]]:
    """The outcome, and the warnings that go with it."""
    assert case.mu0 is not None
    comm, options, beta = settings.comm, settings.solver_options, settings.beta or PUBLISHED_BETA
    functional, observation = resolve_functional(settings.functional, beta), observe(case)
    replay = Replay(settings.checkpoint, settings.resume, comm)
    start = tuple(map(_disc_or_free, case.initial))
    if not start:
        location = locate(
            case,
            case.mu0,
            beta=settings.beta,
            count=None,
            comm=comm,
            options=options,
            callback=settings.callback,
        )
        start = starts_from(location)[0]
    span, resolution = case.sheet.span, settings.resolution
    last = case.sheet.size / resolution if resolution else LAST_CELL * span
    size = max(last, SEARCH_CELL * span)
    problem = InverseProblem.of(observation, size, comm, options, INNER_GROWTH)
    landscape = Landscape(functional, problem, replay)
    steps = MOST_STEPS if settings.steps is None else settings.steps
    found = Search(landscape, last, steps, settings.callback).run(start)

    indicator, cautions = landscape.indicator(found.chart, found.point.parameters)
    progress = Progress(str(functional), found.history, found.stop_reason)
    polygons = [outline.polygon for outline in found.outlines]
    fit, doubts = verdict_on(case, polygons, progress, comm, options, functional)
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
    estimates = Estimates(settings.original, settings.scaling, unknowns.stated(case))
    assumed = edge_assumptions(case) if landscape.reads_whole_edge else ()
    cut_short = [CUT_SHORT] * (found.stop_reason == STEP_LIMIT)
    return estimates.added_to(outcome), (*case.warnings, *assumed, *cautions, *cut_short, *doubts)


def _disc_or_free(polygon: Points) -> Outline:
    simplest = simplest_like(polygon)
    return simplest if simplest.model is DISC else outline_like(FREE_FORM, polygon)
