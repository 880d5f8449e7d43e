"""The search on meshes that are as fine as the noise calls for, and no finer."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ccbm_fd.common.arrays import Floats
from ccbm_fd.geometry.outline import Outlines
from ccbm_fd.inference.candidate import Candidate, linearised
from ccbm_fd.inference.fitter import Fitter
from ccbm_fd.inference.marginalised import MarginalisedNuisances, marginalised_nuisances
from ccbm_fd.inference.nuisance import select_nuisances, without_known_errors
from ccbm_fd.inference.profile import Profile, profile_of
from ccbm_fd.inference.search.model_choice import Hypothesis
from ccbm_fd.inference.search.selection import count_log_odds, defect_probabilities, select
from ccbm_fd.inference.search.space import SearchSpace
from ccbm_fd.inference.unknowns import Nuisances
from ccbm_fd.mesh.mesher import COARSEST_CELL, Mesher
from ccbm_fd.observation.noise import Noise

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
NEGLIGIBLE_ERROR_TO_NOISE = 0.1
"""The share of the noise below which the discretisation error does not sway a choice."""
MESH_ERROR_TO_NOISE = 0.2
"""The share above which it is worth searching again on a finer mesh."""
REFINED_MESH_ERROR_TO_NOISE = 0.4
"""The same, once the mesh has been refined. What is left then is mostly the error beside the ends
of pads, from which cells grow at a fixed rate, and a finer mesh hardly lowers it."""
NOISE_CHANGE_TO_REPEAT = 1.6
"""The search is repeated if the noise estimate changes by more than this factor."""
MOST_SEARCHES = 3


@dataclass(frozen=True, eq=False)
class Refined:
    hypothesis: Hypothesis
    fits: list[Candidate]
    """Of the other layouts that were tried last."""
    count_log_odds: dict[int, float]
    defect_probabilities: list[float]
    noise: Noise
    """The last word on the noise, from the residuals of the best fit."""
    error: Floats
    """The discretisation error of the best fit in each reading."""
    nuisances: Nuisances
    profile: Profile

    @cached_property
    def marginalised(self) -> MarginalisedNuisances:
        return marginalised_nuisances(self.hypothesis.best, self.nuisances)


def refine(
    fitter: Fitter,
    first: Candidate,
    rivals: Sequence[Outlines],
    space: SearchSpace,
    nuisances: Nuisances,
    adapt: bool,
    located_by_fits: bool,
) -> Refined:
    """Search, measure the noise and the discretisation error, and search again if they differ.

    The evidence chooses among the `nuisances` before each search, and checks that choice after it.
    """
    observation = first.problem.observation
    coarseness = first.problem.mesher.size / (COARSEST_CELL * observation.case.sheet.span)
    floor = FIRST_ERROR * coarseness**ORDER * observation.typical
    fit, noise = first, _noise(first, floor)
    if located_by_fits:  # then the mesh's error shows already, and must not pass for a fault
        first = first.under(noise)
        floor = _floor(first, _discretisation_error(first))
        noise = _noise(first, floor)
        if adapt:
            fit, noise = _on_adapted_mesh(first, floor, noise)
    for searches_left in reversed(range(MOST_SEARCHES)):
        noise = without_known_errors(noise, fit, nuisances)
        fit = select_nuisances(fitter, fit.under(noise), nuisances)
        hypothesis, fits = select(fitter, space, fit, rivals)
        best, rivals = hypothesis.best, []
        error = _discretisation_error(best)
        floor = _floor(best, error)
        noise = _noise(best, floor)
        if not searches_left:
            break
        changed = noise.change_from(best.problem.noise) >= np.log(NOISE_CHANGE_TO_REPEAT)
        fit, noise = _on_adapted_mesh(best, floor, noise) if adapt else (best, noise)
        if fit is best and not changed:
            fit = select_nuisances(fitter, best, nuisances)
            if fit.parameters.free.keys() <= best.parameters.free.keys():
                hypothesis.best = fit  # the rivals lost even with the help of a dismissed error
                break
    noise = without_known_errors(noise, hypothesis.best, nuisances)
    odds, chances = count_log_odds(best, fits), defect_probabilities(best, fits)
    profile = profile_of(fitter, hypothesis.best, nuisances)
    return Refined(hypothesis, fits, odds, chances, noise, error, nuisances, profile)


def _on_adapted_mesh(fit: Candidate, floor: Floats, noise: Noise) -> tuple[Candidate, Noise]:
    """The fit and its noise on a finer mesh, if the error `floor` calls for one."""
    present = fit.problem.mesher.size
    if (size := _size_for(fit.problem.mesher, noise)) == present:
        return fit, noise
    finer = fit.problem.resized(size)
    moved = linearised(finer, fit.parameters, finer.plan(fit.parameters, fit.plan))
    return replace(moved, history=fit.history), _noise(moved, floor * (size / present) ** ORDER)


def _noise(best: Candidate, error: Floats) -> Noise:
    return best.estimate_noise(np.maximum(error, LEAST_ERROR * best.problem.observation.typical))


def _discretisation_error(best: Candidate) -> Floats:
    """By Richardson's rule, from a finer mesh."""
    finer = best.problem.resized(best.problem.mesher.size / COMPARISON)
    fitted = finer.predict(best.parameters, finer.plan(best.parameters, best.plan))
    return (best.fitted - fitted) / (1 - COMPARISON**-ORDER)


def _floor(best: Candidate, error: Floats) -> Floats:
    """The part of the error that acts as noise. The parameters take up the rest, as a bias."""
    bias = best.posterior.shifts(best.problem.noise.whiten(error[:, None]))[:, 0]
    return best.problem.observation.error_floor(error + best.jacobian @ bias, best.fitted)


def _size_for(mesher: Mesher, noise: Noise) -> float:
    """The present cell size, unless its error is too large a part of the noise."""
    size, finest = mesher.size, FINEST_CELL * mesher.sheet.span
    share = np.sqrt(np.mean((noise.discretisation / noise.deviation) ** 2))
    tolerable = (
        REFINED_MESH_ERROR_TO_NOISE
        if size < COARSEST_CELL * mesher.sheet.span
        else MESH_ERROR_TO_NOISE
    )
    if share < tolerable or size <= finest or noise.faults:
        return size
    # Where the mesh's error is most of the roughness, the true noise may be far smaller still.
    return (
        finest
        if share > 0.7
        else float(max(size * (NEGLIGIBLE_ERROR_TO_NOISE / share) ** (1 / ORDER), finest))
    )
