"""The choice, by Laplace evidence, of the model of each outline in one layout."""

from dataclasses import dataclass, field

from ccbm_fd.geometry.outline import Outline, OutlineModel
from ccbm_fd.geometry.outline_models import (
    BOLD_FORM,
    DISC,
    FREE_FORM,
    LOBED_FORM,
    SPECIAL_CASES,
    SQUARE,
    as_model,
)
from ccbm_fd.geometry.polygons import overlap
from ccbm_fd.inference.candidate import Candidate
from ccbm_fd.inference.fitter import Fitter
from ccbm_fd.inference.parameters import Parameters
from ccbm_fd.inference.search.space import SearchSpace

PRUNE_LOG_BAYES_FACTOR = 7.0
"""A deficit of log evidence (odds of 1,000) beyond which a fit need not be finished."""
FAILED_INFLATION = 3.0
"""A model that leaves this inflation, where another explains the data, is ruled out."""
LEAST_OVERLAP = 0.75
"""A model that cannot overlap the most flexible fit by this much (IoU) is not tried."""
MOST_PASSES = 3


@dataclass(eq=False)
class Hypothesis:
    """One layout, and the fits of each of its outlines with each model."""

    best: Candidate
    variants: dict[int, dict[OutlineModel, Candidate]] = field(default_factory=dict)
    """For each outline, fits that differ only in its model."""
    ruled_out: dict[int, set[OutlineModel]] = field(default_factory=dict)
    """For each outline, the models that could not explain the data. They cannot do so on a finer
    mesh either."""
    earlier: dict[int, dict[OutlineModel, Candidate]] = field(default_factory=dict)
    """The `variants` on an earlier mesh or with earlier weights, to start from."""


def choose_models(fitter: Fitter, space: SearchSpace, hypothesis: Hypothesis) -> None:
    """One outline at a time. An outline is looked at again if the others have changed much."""
    for k in [*range(len(hypothesis.best.outlines))] * MOST_PASSES:
        if not any(_alike(fit, hypothesis.best) for fit in hypothesis.variants.get(k, {}).values()):
            _choose_model(fitter, space.models_of(hypothesis.best.outlines[k].kind), hypothesis, k)


def _choose_model(
    fitter: Fitter, models: tuple[OutlineModel, ...], hypothesis: Hypothesis, k: int
) -> None:
    """The most flexible fit comes first, as it shows which way a corner or a long side points.

    The others follow in pairs, which two ranks can share.
    """
    base, (flexible, *others) = hypothesis.best, models
    variants = hypothesis.variants[k] = {base.outlines[k].model: base}
    for group in ([flexible], *(others[j : j + 2] for j in range(0, len(others), 2))):
        source, to_beat = variants.get(flexible, base), hypothesis.best.log_evidence
        starts = [start for model in group if (start := _start(hypothesis, k, model, source))]
        for fit in filter(None, fitter.fit_all(starts, source, to_beat - PRUNE_LOG_BAYES_FACTOR)):
            model, best = fit.outlines[k].model, hypothesis.best
            variants[model] = fit
            hypothesis.best = max(best, fit, key=lambda each: each.log_evidence)
            if best.explains and model is not flexible and _failed(fit):
                hypothesis.ruled_out.setdefault(k, set()).add(model)


def _start(
    hypothesis: Hypothesis, k: int, model: OutlineModel, source: Candidate
) -> Parameters | None:
    """`source` with one outline under another model, if that is still worth a fit."""
    ruled_out = hypothesis.ruled_out.get(k, set())
    if model in hypothesis.variants[k] or {model, SPECIAL_CASES.get(model)} & ruled_out:
        return None
    if not _promising(model, hypothesis.best.outlines[k]):
        return None
    outlines, earlier = list(source.outlines), hypothesis.earlier.get(k, {}).get(model)
    outlines[k] = (
        earlier.outlines[k] if earlier and earlier.explains else as_model(model, outlines[k])
    )
    if overlap(outlines[k].polygon, source.outlines[k].polygon) < LEAST_OVERLAP:
        return None
    return source.parameters.with_outlines(tuple(outlines))


def _promising(model: OutlineModel, best: Outline) -> bool:
    """The rarer free forms are tried only beside their nearest relatives."""
    relatives = {BOLD_FORM: (FREE_FORM, LOBED_FORM), LOBED_FORM: (FREE_FORM, SQUARE, DISC)}
    return model not in relatives or best.model in relatives[model]


def _failed(fit: Candidate) -> bool:
    """Not by chance in a few rows, nor only because it was cut short."""
    return not fit.explains and fit.posterior.attainable.inflation > FAILED_INFLATION


def _alike(earlier: Candidate, best: Candidate) -> bool:
    """Evidence that other outlines gained by a simpler model does not bear on this one."""
    if earlier.problem is best.problem and earlier.explains:
        fall = earlier.posterior.chi_square - best.posterior.chi_square
        return fall < 2 * PRUNE_LOG_BAYES_FACTOR
    return abs(earlier.log_evidence - best.log_evidence) < PRUNE_LOG_BAYES_FACTOR
