"""The search on meshes that are as fine as the noise calls for, and no finer."""

from dataclasses import dataclass, replace

import numpy as np

from ccbm_fd.data.arrays import Floats
from ccbm_fd.fitting.noise import Noise, by_pattern, estimate_noise, typical_readings
from ccbm_fd.shape.fitter import Candidate, Fitter
from ccbm_fd.shape.moving_mesh import COARSEST_CELL
from ccbm_fd.shape.outline import Outline, OutlineModel
from ccbm_fd.shape.search import NO_ROOM, Hypothesis, Search

FIRST_ERROR = 1e-4
"""The relative discretisation error that is assumed until it has been measured."""
FINEST_CELL = 1 / 28
"""In sheet spans. The error there is about 1e-5, far below that of any instrument."""
ORDER = 3
"""The error of P2 falls with this power of the cell size."""
COMPARISON = 1.5
"""The error is measured against a mesh that is finer by this factor."""
NEGLIGIBLE = 0.1
"""The share of the noise below which the discretisation error does not sway a choice."""
MUCH = 1.6
"""A factor in the noise, or in the discretisation error, that is worth another search."""
MOST_SEARCHES = 4


@dataclass(frozen=True, eq=False)
class Refined:
    hypothesis: Hypothesis
    by_count: dict[int, Candidate]
    fitter: Fitter
    """With the mesh size and the weights of the last search."""
    noise: Noise
    """The last word on the noise, from the residuals of the best fit."""
    error: Floats
    """The discretisation error of the best fit at the probes."""


def refine(
    fitter: Fitter,
    starts: list[tuple[Outline, ...]],
    models: tuple[OutlineModel, ...],
    count: int | None,
    adapt: bool,
) -> Refined:
    """Search, measure the noise and the discretisation error, and search again if they differ."""
    case, rivals = fitter.meshes.case, starts[1:]
    if (best := next(filter(None, map(fitter.fit, starts)), None)) is None:
        raise RuntimeError(NO_ROOM)
    assumed = FIRST_ERROR * (fitter.meshes.size / (COARSEST_CELL * case.sheet.span)) ** ORDER
    fitter = replace(
        fitter, noise=estimate_noise(case, best.fitted, assumed * typical_readings(case))
    )
    for searches_left in reversed(range(MOST_SEARCHES)):
        search = Search(fitter, models, count)
        hypothesis = search.run(best, rivals)
        best = hypothesis.best
        error = _discretisation_error(fitter, best)
        # The contacts' sizes take up the error's mean; the intervals count that part.
        # An error that is small at one probe is so by chance; one that is large marks a hard spot.
        floor = [np.maximum(np.abs(e - e.mean()), e.std()) for e in by_pattern(case, error)]
        noise = estimate_noise(case, best.fitted, np.concatenate(floor))
        size = _size_for(fitter, noise) if adapt else fitter.meshes.size
        shrinkage = (size / fitter.meshes.size) ** ORDER
        if shrinkage > 1 / MUCH:
            size, shrinkage = fitter.meshes.size, 1.0
        drift = np.abs(np.log(noise.deviation / fitter.noise.deviation).mean())
        if not searches_left or (shrinkage == 1 and drift < np.log(MUCH)):
            break
        meshes = fitter.meshes if shrinkage == 1 else fitter.meshes.resized(size)
        fitter = replace(fitter, meshes=meshes, noise=_on_finer_mesh(noise, shrinkage))
        rivals = []
    return Refined(hypothesis, search.by_count, fitter, noise, error)


def _discretisation_error(fitter: Fitter, best: Candidate) -> Floats:
    """By Richardson's rule, from a finer mesh."""
    finer = fitter.meshes.resized(fitter.meshes.size / COMPARISON)
    mesh = finer.solved(best.outlines, finer.lay_out(best.outlines))
    return (best.fitted - mesh.forward.solve()) / (1 - COMPARISON**-ORDER)


def _size_for(fitter: Fitter, noise: Noise) -> float:
    share = np.sqrt(np.mean((noise.discretisation / noise.measurement) ** 2))
    wanted = fitter.meshes.size * (NEGLIGIBLE / share) ** (1 / ORDER)
    return float(max(wanted, FINEST_CELL * fitter.meshes.case.sheet.span))


def _on_finer_mesh(noise: Noise, shrinkage: float) -> Noise:
    """The roughness of very precise data is that of the discretisation error, and falls with it."""
    patterns = []
    for pattern, error in zip(
        noise.patterns,
        np.split(noise.discretisation, np.flatnonzero(noise.orders == 0)[1:]),
        strict=True,
    ):
        own = pattern.source == "data" and pattern.deviation.mean() < MUCH * error.mean()
        patterns.append(
            replace(pattern, deviation=pattern.deviation * shrinkage) if own else pattern
        )
    return Noise(tuple(patterns), noise.discretisation * shrinkage)
