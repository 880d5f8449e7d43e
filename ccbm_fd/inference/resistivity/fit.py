"""The fit of the transfer length and the placement of drawn outlines."""

from dataclasses import dataclass, replace

import numpy as np

from ccbm_fd.common.arrays import Floats
from ccbm_fd.common.prior import Prior
from ccbm_fd.data.case import Case
from ccbm_fd.geometry import polygons
from ccbm_fd.inference import unknowns
from ccbm_fd.inference.calibration import calibrated
from ccbm_fd.inference.fitter import Fitter
from ccbm_fd.inference.parameters import Block, Name, Parameters
from ccbm_fd.inference.problem import Candidate
from ccbm_fd.inference.pruning import without_needless_errors

MOST_MESHES = 8
MESH_REACH = 0.3
"""A mesh is made anew when a parameter has moved this far, in units of its scale."""
MESH_DECIMALS = 7
"""Gmsh's mesh depends on the last digits of the outlines, and those on the number of ranks."""
ROTATION_SPREAD = 0.2
"""Radians. Far beyond any aligner's error; it only holds the rotation of a lone disc."""
FLAT_SPREAD = 1e3
"""In sheet sizes: wide enough to narrow no interval."""
MOVE_SCALE = 0.07
"""A move, in sheet sizes, over which the potentials stay fairly linear."""


@dataclass(frozen=True, eq=False)
class Extraction:
    fit: Candidate
    coarse: Candidate
    """The same parameters on a mesh of half the resolution.

    The difference stands for the discretisation error. That is cautious: halving P2 cells leaves
    far less error than it removes.
    """

    @property
    def error(self) -> Floats:
        return self.fit.fitted - self.coarse.fitted


def as_drawn(case: Case, align: bool, fit_size: bool) -> Parameters:
    """The start, for a scaled case. Whatever μ0 it states is set aside."""

    def flat(values: list[float], scale: float) -> Block:
        return Block(np.array(values), Prior(np.full(1, np.nan), np.full(1, FLAT_SPREAD)), scale)

    blocks = {Name.LOG_LENGTH: None, Name.LENGTH: flat([_first_length(case)], 1.4)}
    if align:
        spreads = np.array([FLAT_SPREAD, FLAT_SPREAD, ROTATION_SPREAD])
        scales = np.array([MOVE_SCALE, MOVE_SCALE, ROTATION_SPREAD])
        blocks[Name.ALIGNMENT] = unknowns.gaussian(np.zeros(3), spreads, scales)
    if fit_size:
        narrowest = min(np.sqrt(polygons.signed_area(outline)) for outline in case.outlines)
        blocks[Name.BIAS] = flat([0.0], narrowest / 4)
    return replace(unknowns.with_unstated(case), drawn=case.outlines).with_blocks(blocks)


def extract(fitter: Fitter, start: Parameters, size: float) -> Extraction:
    """Approach on the fitter's meshes, and finish on one with cells of `size`."""
    parameters = calibrated(fitter, start)
    for _ in range(MOST_MESHES):
        before, parameters = parameters, (fit := _refitted(fitter, parameters, 0.0)).parameters
        if np.abs((parameters.vector - before.vector) / before.scales).max() < MESH_REACH:
            break
    fit = without_needless_errors(fitter, fit, {Name.PAD_IMPEDANCE: None})
    parameters, coarse = _rounded(fit.parameters), fitter.problem
    fitter.problem = fine = coarse.resized(size)
    error = fine.predict(parameters, fine.plan(parameters)) - fit.fitted
    # The error changes sign along the edge, and is not known to be nil where it does.
    floor = np.hypot(error, np.sqrt(np.mean(error**2)))
    best = _refitted(fitter, parameters, floor)
    best = replace(best, problem=fitter.problem.with_noise(best.estimate_noise(floor)))
    return Extraction(best, coarse.linearise(best.parameters, fit.plan))


def _refitted(fitter: Fitter, parameters: Parameters, error: Floats | float) -> Candidate:
    """On a mesh that is made for the parameters, with the noise that they leave."""
    parameters, problem = _rounded(parameters), fitter.problem
    start = problem.linearise(parameters, problem.plan(parameters))
    fitter.problem = problem.with_noise(start.estimate_noise(error))
    return fitter.refit(parameters, start)


def _rounded(parameters: Parameters) -> Parameters:
    return parameters.moved_to(parameters.vector.round(MESH_DECIMALS))


def _first_length(case: Case) -> float:
    """1 / √μ0 if the whole potential were lost in the contacts, and none in the sheet."""
    if not case.measurements:
        return unknowns.TYPICAL_LENGTH * case.sheet.span
    area = sum(map(polygons.signed_area, case.outlines))
    strongest = max(
        case.measurements, key=lambda m: abs(m.current.integral) / m.current.magnitude.integral
    )
    return float(np.sqrt(area * np.abs(strongest.mean).mean() / abs(strongest.current.integral)))
