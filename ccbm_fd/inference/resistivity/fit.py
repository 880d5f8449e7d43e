"""The fit of the transfer lengths and the places of drawn outlines, and of any that they lack."""

from dataclasses import dataclass, replace

import numpy as np

from ccbm_fd.common.arrays import Floats
from ccbm_fd.common.prior import Prior
from ccbm_fd.data.case import Case
from ccbm_fd.data.options import independent_patterns
from ccbm_fd.geometry import polygons
from ccbm_fd.geometry.outline_models import DISC, ELLIPSE
from ccbm_fd.inference import unknowns
from ccbm_fd.inference.admission import admitted
from ccbm_fd.inference.calibration import calibrated
from ccbm_fd.inference.candidate import Candidate, linearised
from ccbm_fd.inference.fitter import Fitter
from ccbm_fd.inference.locate.greedy import grow
from ccbm_fd.inference.parameters import SHORTEST_LENGTH, Block, Name, Parameters, gaussian
from ccbm_fd.inference.search.insertion import insertions
from ccbm_fd.inference.unknowns import Suspects
from ccbm_fd.mesh.mesher import MeshPlan
from ccbm_fd.observation.noise import FINEST_READING
from ccbm_fd.observation.observation import Observation

MOST_MESHES = 8
MOST_CHOICES = 2
LAST_TOLERANCE = 0.1
"""The fits that are reported converge further than those which lead to them."""
OF_THE_LAYOUT = (Name.ALIGNMENT, Name.SCATTER)
MESH_REACH = 0.3
"""A mesh is made anew when a parameter has moved this far, in units of its scale."""
MESH_DECIMALS = 7
"""Gmsh's mesh depends on the last digits of the outlines, and those on the number of ranks."""
ROTATION_SPREAD = 0.2
"""Radians. Far beyond any aligner's error; it only holds the rotation of a lone disc."""
FLAT_SPREAD = 1e3
"""In sheet sizes: wide enough to narrow no interval."""
LOG_LENGTH_SPREAD = 5.0
MOVE_SCALE = 0.07
"""A move, in sheet sizes, over which the potentials stay fairly linear."""
MISALIGNMENT = (0.02, 0.02, 0.05)
"""The standard deviations of a shift and a rotation that nobody has asked to fit."""
OVER_ETCH = 0.1
"""The same for the bias, as a share of the narrowest contact."""
STRAY_LEVEL = 0.01
"""The p-value below which a contact that was not drawn is looked for."""
FAULT = 1.5
"""A contact whose ln rho_c lies this many standard deviations out is not held back by the prior."""


@dataclass(frozen=True, eq=False)
class Extraction:
    """The fits from which `resistivity` reports."""

    fit: Candidate
    coarse: Candidate
    """The same parameters on a mesh of half the resolution.

    The difference stands for the discretisation error. That is cautious: halving P2 cells leaves
    far less error than it removes.
    """
    own: Candidate | None
    """With a rho_c for each contact, even if they are alike. None if they cannot differ."""
    suspects: Suspects
    """The errors that widen the intervals even if they were dismissed."""

    @property
    def error(self) -> Floats:
        return self.fit.fitted - self.coarse.fitted


def as_drawn(observation: Observation, align: bool, fit_size: bool) -> tuple[Parameters, Suspects]:
    """The start, and the errors to suspect. Whatever μ0 the case states is set aside."""
    case = observation.case
    parameters, suspects = unknowns.to_fit(observation, stated_length=False)
    blocks = {Name.LOG_LENGTH: _log_length(_first_length(case))}
    scales = np.array([MOVE_SCALE, MOVE_SCALE, ROTATION_SPREAD])
    narrowest = min(np.sqrt(polygons.signed_area(outline)) for outline in case.outlines)
    if align:
        spreads = np.array([FLAT_SPREAD, FLAT_SPREAD, ROTATION_SPREAD])
        blocks[Name.ALIGNMENT] = gaussian(np.zeros(3), spreads, scales)
    elif case.tolerances.get("alignment") != 0:
        suspects[Name.ALIGNMENT] = gaussian(np.zeros(3), np.array(MISALIGNMENT), scales)
    if fit_size:
        blocks[Name.BIAS] = _flat(0.0, narrowest / 4)
    elif case.tolerances.get("alignment") != 0 and independent_patterns(case) > 1:
        suspects[Name.BIAS] = gaussian([0.0], OVER_ETCH * narrowest, narrowest / 4)
    if len(case.outlines) < 2:
        suspects.pop(Name.SCATTER, None)
    return replace(parameters, drawn=case.outlines).with_blocks(blocks), suspects


def extract(fitter: Fitter, start: Parameters, suspects: Suspects, size: float) -> Extraction:
    """Approach on the fitter's meshes, choose the errors, and finish on cells of `size`.

    One current pattern cannot tell the bench's errors from rho_c, so there only those of the layout
    are suspected, and they start out absent.
    """
    several = independent_patterns(fitter.problem.observation.case) > 1
    at_first = {n: b for n, b in suspects.items() if several or n is Name.PAD_IMPEDANCE}
    parameters, still_open = calibrated(fitter, start, at_first)
    later = OF_THE_LAYOUT if not several else ()
    suspects = {n: b for n, b in suspects.items() if n in still_open or n in later}
    fit = _approached(fitter, parameters, 0.0)

    coarse, fine = fitter.problem, fitter.problem.resized(size)
    parameters = _rounded(fit.parameters)
    error = fine.predict(parameters, fine.plan(parameters)) - coarse.predict(parameters, fit.plan)
    floor = coarse.observation.error_floor(error, fit.fitted)
    rough = np.hypot(floor, FINEST_READING * coarse.observation.typical)
    fit = fitter.reweighted(fit, rough)
    if several and (free := insertions(fit, error)) and free.test.p_value < STRAY_LEVEL:
        fit = grow(fitter, fit, DISC, ELLIPSE, None, rough)[0]
        fit = _approached(fitter, fit.parameters, rough, fit.plan)
    for _ in range(MOST_CHOICES):
        if (chosen := admitted(fitter, fit, suspects)) is fit:
            break
        fit = _approached(fitter, chosen.parameters, rough, chosen.plan)

    fitter.problem, fitter.tolerance = fine, LAST_TOLERANCE
    best = _refitted(fitter, _linear_in_length(fit.parameters), floor, fit.plan)
    fitter.problem = fitter.problem.with_noise(best.estimate_noise(floor))
    best = replace(best, problem=fitter.problem)
    own = best if Name.SCATTER in best.parameters else None
    if own is None and Name.SCATTER in suspects:
        length = _log_length(best.parameters.values(Name.LENGTH)[0])
        blocks = {Name.LENGTH: None, Name.LOG_LENGTH: length, Name.SCATTER: suspects[Name.SCATTER]}
        own = fitter.refit(best.parameters.with_blocks(blocks), best)
    suspects.pop(Name.BIAS, None)  # rho_c is that of the drawn area, unless the data prove another
    return Extraction(best, linearised(coarse, best.parameters, fit.plan), own, suspects)


def _approached(
    fitter: Fitter, parameters: Parameters, error: Floats | float, plan: MeshPlan | None = None
) -> Candidate:
    """Fit, weigh and mesh anew until that changes little."""
    for _ in range(MOST_MESHES):
        fit = _refitted(fitter, parameters, error, plan)
        moves = (fit.parameters.vector - parameters.vector) / parameters.scales
        parameters, plan = _with_room_for_faults(fit.parameters), fit.plan
        if np.abs(moves).max() < MESH_REACH and parameters is fit.parameters:
            break
    return fit


def _with_room_for_faults(parameters: Parameters) -> Parameters:
    """A poor or open contact is no draw from the scatter of the sound ones."""
    block = parameters.free.get(Name.SCATTER)
    if block is None or block.prior is None:
        return parameters
    departures = np.abs(block.values - np.median(block.values))
    if not (faulty := departures > FAULT * block.prior.spread).any():
        return parameters
    wider = Prior(block.prior.mean, np.where(faulty, 3 * departures, block.prior.spread))
    return parameters.with_blocks({Name.SCATTER: replace(block, prior=wider)})


def _refitted(
    fitter: Fitter, parameters: Parameters, error: Floats | float, old: MeshPlan | None
) -> Candidate:
    """On a mesh that is made for the parameters, with the noise that they leave.

    They are valid on the `old` one, which a stray that leans on a drawn contact may only just be.
    """
    parameters, problem = _rounded(parameters), fitter.problem
    return fitter.reweighted(linearised(problem, parameters, problem.plan(parameters, old)), error)


def _flat(value: float, scale: float) -> Block:
    return Block(np.array([value]), Prior(np.full(1, np.nan), np.full(1, FLAT_SPREAD)), scale)


def _log_length(length: float) -> Block:
    return gaussian([np.log(length)], LOG_LENGTH_SPREAD, scale=2.0)


def _linear_in_length(parameters: Parameters) -> Parameters:
    """With the length in place of its logarithm, which gives a truer interval.

    Not if the contacts differ: their scatter would trade against such a length along a curve.
    """
    if Name.SCATTER in parameters:
        return parameters
    length = max(np.exp(parameters.values(Name.LOG_LENGTH)[0]), SHORTEST_LENGTH / 2)
    return parameters.with_blocks({Name.LOG_LENGTH: None, Name.LENGTH: _flat(length, 1.4)})


def _rounded(parameters: Parameters) -> Parameters:
    return parameters.moved_to(parameters.vector.round(MESH_DECIMALS))


def _first_length(case: Case) -> float:
    """1 / √μ0 if the whole potential were lost in the contacts, and none in the sheet."""
    if not case.measurements or case.fits_sheet_resistance:
        return unknowns.TYPICAL_LENGTH * case.sheet.span
    area = sum(map(polygons.signed_area, case.outlines))
    strongest = max(
        case.measurements, key=lambda m: abs(m.current.integral) / m.current.magnitude.integral
    )
    return float(np.sqrt(area * np.abs(strongest.mean).mean() / abs(strongest.current.integral)))
