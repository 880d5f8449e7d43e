"""The choice, by Laplace evidence, of the model of each outline in one layout."""

from dataclasses import dataclass, field

from ccbm_fd.geometry.outline import OutlineModel
from ccbm_fd.geometry.outline_models import as_model
from ccbm_fd.geometry.polygons import overlap
from ccbm_fd.inference.candidate import Candidate
from ccbm_fd.inference.fitter import Fitter
from ccbm_fd.inference.parameters import Parameters
from ccbm_fd.inference.search.space import PRUNE_LOG_BAYES_FACTOR, SearchSpace

LEAST_OVERLAP = 0.75
"""A model that cannot overlap the most flexible fit by this much (IoU) is not tried."""
CLOSE = 3.0
"""A lead in log evidence that a change in the form of another outline can undo."""
MOST_PASSES = 3


@dataclass(eq=False)
class Hypothesis:
    """One layout, and the fits of each of its outlines with each model."""

    best: Candidate
    variants: dict[int, dict[OutlineModel, Candidate]] = field(default_factory=dict)
    """For each outline, fits that differ only in its model."""


def choose_models(fitter: Fitter, space: SearchSpace, hypothesis: Hypothesis) -> None:
    """One outline at a time. An outline is looked at again if the others have changed much."""
    for k in [*range(len(hypothesis.best.outlines))] * MOST_PASSES:
        if k not in hypothesis.variants or not _stands(hypothesis, k):
            _choose_model(fitter, space, hypothesis, k)


def _choose_model(fitter: Fitter, space: SearchSpace, hypothesis: Hypothesis, k: int) -> None:
    """The most flexible fit comes first, as it shows which way a corner or a long side points."""
    base = hypothesis.best
    flexible, *others = space.models_of(base.outlines[k].kind)
    variants = hypothesis.variants[k] = {base.outlines[k].model: base}
    for group in ([flexible], others):
        source, untried = variants.get(flexible, base), (m for m in group if m not in variants)
        starts = [start for model in untried if (start := _with_model(source, k, model))]
        fits = filter(None, fitter.fit_all(starts, source, space.to_beat(hypothesis.best)))
        variants |= {fit.outlines[k].model: fit for fit in fits}
        hypothesis.best = max(variants.values(), key=lambda fit: fit.log_evidence)


def _with_model(source: Candidate, k: int, model: OutlineModel) -> Parameters | None:
    outlines = list(source.outlines)
    outlines[k] = as_model(model, outlines[k])
    if overlap(outlines[k].polygon, source.outlines[k].polygon) < LEAST_OVERLAP:
        return None
    return source.parameters.with_outlines(tuple(outlines))


def _stands(hypothesis: Hypothesis, k: int) -> bool:
    """Whether the choice for this outline still holds, now that the others may have changed."""
    best, fits = hypothesis.best, hypothesis.variants[k]
    chosen = fits[best.outlines[k].model]
    rivals = (fit for model, fit in fits.items() if fit is not chosen and not model.is_free_form)
    close = any(fit.log_evidence > chosen.log_evidence - CLOSE for fit in rivals)
    if close and [o.model for o in chosen.outlines] != [o.model for o in best.outlines]:
        return False
    return any(_alike(fit, best) for fit in fits.values())


def _alike(earlier: Candidate, best: Candidate) -> bool:
    """Evidence that other outlines gained by a simpler model does not bear on this one."""
    if earlier.explains:
        fall = earlier.posterior.chi_square - best.posterior.chi_square
        return fall < 2 * PRUNE_LOG_BAYES_FACTOR
    return abs(earlier.log_evidence - best.log_evidence) < PRUNE_LOG_BAYES_FACTOR
