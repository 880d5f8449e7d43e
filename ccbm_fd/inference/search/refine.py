"""The search on meshes that are as fine as the noise calls for, and no finer."""

from dataclasses import dataclass, replace

import numpy as np

from ccbm_fd.common.arrays import Floats
from ccbm_fd.data.case import Case
from ccbm_fd.geometry.outline import OutlineModel, Outlines
from ccbm_fd.inference.search.fitter import Candidate, Fitter
from ccbm_fd.inference.search.selection import NO_ROOM, Hypothesis, Search
from ccbm_fd.mesh.fitted_meshes import COARSEST_CELL
from ccbm_fd.observation.noise import Noise, by_pattern, estimate_noise, typical_readings

FIRST_ERROR = 1e-4
"""The relative discretisation error that is assumed until it has been measured."""
LEAST_ERROR = 6e-6
"""No data are believed beyond this relative error, which is far below that of any instrument."""
FINEST_CELL = 1 / 26
"""In sheet spans. The discretisation error there is about that least error."""
ORDER = 3
"""The error of P2 falls with this power of the cell size."""
COMPARISON = 1.5
"""The error is measured against a mesh that is finer by this factor."""
NEGLIGIBLE = 0.1
"""The share of the noise below which the discretisation error does not sway a choice."""
TOLERABLE = 0.2
"""The share above which it is worth searching again on a finer mesh."""
MUCH = 1.6
"""A factor in the noise that is worth another search."""
MOST_SEARCHES = 3


@dataclass(frozen=True, eq=False)
class Refined:
    hypothesis: Hypothesis
    by_count: dict[int, Candidate]
    count_log_odds: dict[int, float]
    fitter: Fitter
    """With the mesh size and the weights of the last search."""
    noise: Noise
    """The last word on the noise, from the residuals of the best fit."""
    error: Floats
    """The discretisation error of the best fit at the probes."""


def refine(
    fitter: Fitter,
    starts: list[Outlines],
    models: tuple[OutlineModel, ...],
    count: int | None,
    adapt: bool,
) -> Refined:
    """Search, measure the noise and the discretisation error, and search again if they differ."""
    case, rivals = fitter.meshes.case, starts[1:]
    if (best := next(filter(None, map(fitter.fit, starts)), None)) is None:
        raise RuntimeError(NO_ROOM)
    coarseness = fitter.meshes.size / (COARSEST_CELL * case.sheet.span)
    floor = FIRST_ERROR * coarseness**ORDER * typical_readings(case)
    search, hypothesis = Search(fitter, models, count), Hypothesis(best)
    for searches_left in reversed(range(MOST_SEARCHES)):
        fitter.noise = _noise(case, hypothesis.best, floor)
        hypothesis = search.run(hypothesis, rivals)
        best, rivals = hypothesis.best, []
        error = _discretisation_error(fitter, best)
        floor = _floor(fitter, best, error)
        noise = _noise(case, best, floor)
        size = _size_for(fitter, noise) if adapt else fitter.meshes.size
        drift = np.abs(np.log(noise.deviation / fitter.noise.deviation).mean())
        if not searches_left or (size == fitter.meshes.size and drift < np.log(MUCH)):
            break
        if size < fitter.meshes.size:
            floor = floor * (size / fitter.meshes.size) ** ORDER
            fitter.meshes = fitter.meshes.resized(size)
            hypothesis.best = fitter.assess(
                replace(best, layout=fitter.meshes.relaid(best.outlines, best.layout))
            )
    return Refined(hypothesis, search.by_count, search.count_log_odds, fitter, noise, error)


def _noise(case: Case, best: Candidate, error: Floats) -> Noise:
    return estimate_noise(
        case, best.fitted, np.maximum(error, LEAST_ERROR * typical_readings(case))
    )


def _discretisation_error(fitter: Fitter, best: Candidate) -> Floats:
    """By Richardson's rule, from a finer mesh."""
    finer = fitter.meshes.resized(fitter.meshes.size / COMPARISON)
    mesh = finer.solved(best.outlines, finer.relaid(best.outlines, best.layout))
    return (best.fitted - mesh.forward.solve()) / (1 - COMPARISON**-ORDER)


def _floor(fitter: Fitter, best: Candidate, error: Floats) -> Floats:
    """The part of the error that acts as noise. The outlines take up the rest, as a bias."""
    point, noise = best.posterior, fitter.noise
    whitened = noise.whiten(error)
    left = noise.unwhiten(whitened + point.jacobian @ point.shifts(whitened[:, None])[:, 0])
    # An error that is small at one probe is so by chance; one that is large marks a hard spot.
    parts = by_pattern(fitter.meshes.case, left)
    return np.concatenate([np.maximum(np.abs(part), np.sqrt(np.mean(part**2))) for part in parts])


def _size_for(fitter: Fitter, noise: Noise) -> float:
    """The present cell size, unless its error is too large a part of the noise."""
    size, finest = fitter.meshes.size, FINEST_CELL * fitter.meshes.case.sheet.span
    share = np.sqrt(np.mean((noise.discretisation / noise.deviation) ** 2))
    if share < TOLERABLE or size <= finest:
        return size
    # Where the mesh's error is most of the roughness, the true noise may be far smaller still.
    return finest if share > 0.5 else float(max(size * (NEGLIGIBLE / share) ** (1 / ORDER), finest))
