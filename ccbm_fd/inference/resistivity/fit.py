"""The fit of the transfer lengths and the places of drawn outlines, and of any that they lack."""

from dataclasses import dataclass, replace

import numpy as np

from ccbm_fd.common.arrays import Floats
from ccbm_fd.common.prior import Prior
from ccbm_fd.data.case import Case
from ccbm_fd.data.options import independent_patterns
from ccbm_fd.geometry import polygons
from ccbm_fd.geometry.kinds import CONTACT
from ccbm_fd.geometry.outline_models import DISC, ELLIPSE
from ccbm_fd.inference import terms, unknowns
from ccbm_fd.inference.calibration import calibrated
from ccbm_fd.inference.candidate import Candidate, linearised
from ccbm_fd.inference.fitter import Fitter
from ccbm_fd.inference.nuisance import select_nuisances, without_known_errors
from ccbm_fd.inference.parameters import SHORTEST_LENGTH, Parameters
from ccbm_fd.inference.problem import InverseProblem
from ccbm_fd.inference.search.insertion import insertions
from ccbm_fd.inference.search.refine import Refined, refine
from ccbm_fd.inference.search.rough import rough_search
from ccbm_fd.inference.search.space import SearchSpace
from ccbm_fd.inference.term import Block, Term, gaussian
from ccbm_fd.inference.unknowns import Nuisances
from ccbm_fd.mesh.mesher import MeshPlan
from ccbm_fd.observation.noise import FINEST_READING
from ccbm_fd.observation.observation import Observation

MOST_MESHES = 8
MOST_CHOICES = 2
LAST_TOLERANCE = 0.1
"""The fits that are reported converge further than those which lead to them."""
OF_THE_LAYOUT = (terms.ALIGNMENT, terms.SCATTER)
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
STRAY_SCORE = 3.8
"""Anything that was not drawn is looked for from this score on."""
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
    nuisances: Nuisances
    """The errors that widen the intervals even if they were dismissed."""
    undrawn: Refined | None
    """The search that found the fit's own outlines, if there was one."""

    @property
    def error(self) -> Floats:
        return self.fit.fitted - self.coarse.fitted


def as_drawn(observation: Observation, align: bool, fit_size: bool) -> tuple[Parameters, Nuisances]:
    """The start, and the errors to suspect. Whatever μ0 the case states is set aside."""
    case = observation.case
    parameters, nuisances = unknowns.to_fit(observation, stated_length=False)
    blocks: dict[Term, Block] = {terms.LOG_LENGTH: _log_length(_first_length(case))}
    scales = np.array([MOVE_SCALE, MOVE_SCALE, ROTATION_SPREAD])
    narrowest = min(np.sqrt(polygons.signed_area(outline)) for outline in case.outlines)
    if align:
        spreads = np.array([FLAT_SPREAD, FLAT_SPREAD, ROTATION_SPREAD])
        blocks[terms.ALIGNMENT] = gaussian(np.zeros(3), spreads, scales)
    elif case.tolerances.get("alignment") != 0:
        nuisances[terms.ALIGNMENT] = gaussian(np.zeros(3), np.array(MISALIGNMENT), scales)
    if fit_size:
        blocks[terms.BIAS] = _flat(0.0, narrowest / 4)
    elif case.tolerances.get("alignment") != 0 and independent_patterns(case) > 1:
        nuisances[terms.BIAS] = gaussian([0.0], OVER_ETCH * narrowest, narrowest / 4)
    if len(case.outlines) < 2:
        nuisances.pop(terms.SCATTER, None)
    return replace(parameters, drawn=case.outlines).with_blocks(blocks), nuisances


def extract(
    fitter: Fitter, coarse: InverseProblem, start: Parameters, nuisances: Nuisances, size: float
) -> Extraction:
    """Approach on `coarse` meshes, choose the errors, and finish on cells of `size`.

    One current pattern cannot tell the bench's errors from rho_c, so there only those of the layout
    are suspected, and they start out absent.
    """
    several = independent_patterns(coarse.observation.case) > 1
    at_first = {n: b for n, b in nuisances.items() if several or n is terms.PAD_IMPEDANCE}
    parameters, still_open = calibrated(fitter, coarse, start, at_first)
    later = OF_THE_LAYOUT if not several else ()
    nuisances = {n: b for n, b in nuisances.items() if n in still_open or n in later}
    fit = _approached(fitter, coarse, parameters, 0.0)

    parameters = _rounded(fit.parameters)
    error = coarse.resized(size).predict(parameters) - coarse.predict(parameters, fit.plan)
    floor = coarse.observation.error_floor(error, fit.fitted)
    rough = np.hypot(floor, FINEST_READING * coarse.observation.typical)
    fit = fitter.reweighted(fit, rough)
    undrawn = _undrawn(fitter, fit, nuisances, error, rough) if several else None
    if undrawn:
        fit = undrawn.hypothesis.best
        fit = _approached(fitter, fit.problem, fit.parameters, rough, fit.plan)
    for _ in range(MOST_CHOICES):
        if (chosen := select_nuisances(fitter, fit, nuisances)) is fit:
            break
        fit = _approached(fitter, chosen.problem, chosen.parameters, rough, chosen.plan)

    fitter, fine = replace(fitter, tolerance=LAST_TOLERANCE), fit.problem.resized(size)
    best = _refitted(fitter, fine, _linear_in_length(fit.parameters), floor, fit.plan)
    best = best.under(without_known_errors(best.estimate_noise(floor), best, nuisances))
    own = best if terms.SCATTER in best.parameters else None
    if own is None and terms.SCATTER in nuisances:
        length = _log_length(best.parameters.values(terms.LENGTH)[0])
        blocks = {
            terms.LENGTH: None,
            terms.LOG_LENGTH: length,
            terms.SCATTER: nuisances[terms.SCATTER],
        }
        own = fitter.refit(best.parameters.with_blocks(blocks), best)
    nuisances.pop(
        terms.BIAS, None
    )  # rho_c is that of the drawn area, unless the data prove another
    return Extraction(best, linearised(coarse, best.parameters, fit.plan), own, nuisances, undrawn)


def _undrawn(
    fitter: Fitter, fit: Candidate, nuisances: Nuisances, error: Floats, floor: Floats
) -> Refined | None:
    """The search for stray contacts and defects, unless there is no sign of any."""
    space = SearchSpace.of(fit.problem.observation.case, (ELLIPSE, DISC), None)
    signs = insertions(fit, (CONTACT, *space.defect_kinds), error)
    if not space.excess(fit.parameters) and all(each.score < STRAY_SCORE for each in signs):
        return None
    first = rough_search(fitter, fit.under(fit.problem.noise.plain()), space, floor)
    return refine(fitter, first, [], space, nuisances, adapt=False, located_by_fits=True)


def _approached(
    fitter: Fitter,
    problem: InverseProblem,
    parameters: Parameters,
    error: Floats | float,
    plan: MeshPlan | None = None,
) -> Candidate:
    """Fit, weigh and mesh anew until that changes little."""
    for _ in range(MOST_MESHES):
        fit = _refitted(fitter, problem, parameters, error, plan)
        problem = fit.problem
        moves = (fit.parameters.vector - parameters.vector) / parameters.scales
        parameters, plan = _with_room_for_faults(fit.parameters), fit.plan
        if np.abs(moves).max() < MESH_REACH and parameters is fit.parameters:
            break
    return fit


def _with_room_for_faults(parameters: Parameters) -> Parameters:
    """A poor or open contact is no draw from the scatter of the sound ones."""
    block = parameters.free.get(terms.SCATTER)
    if block is None or block.prior is None:
        return parameters
    departures = np.abs(block.values - np.median(block.values))
    if not (faulty := departures > FAULT * block.prior.spread).any():
        return parameters
    wider = Prior(block.prior.mean, np.where(faulty, 3 * departures, block.prior.spread))
    return parameters.with_blocks({terms.SCATTER: replace(block, prior=wider)})


def _refitted(
    fitter: Fitter,
    problem: InverseProblem,
    parameters: Parameters,
    error: Floats | float,
    old: MeshPlan | None,
) -> Candidate:
    """On a mesh that is made for the parameters, with the noise that they leave.

    They are valid on the `old` one, which a stray that leans on a drawn contact may only just be.
    """
    parameters = _rounded(parameters)
    return fitter.reweighted(linearised(problem, parameters, problem.plan(parameters, old)), error)


def _flat(value: float, scale: float) -> Block:
    return Block(np.array([value]), Prior(np.full(1, np.nan), np.full(1, FLAT_SPREAD)), scale)


def _log_length(length: float) -> Block:
    return gaussian([np.log(length)], LOG_LENGTH_SPREAD, scale=2.0)


def _linear_in_length(parameters: Parameters) -> Parameters:
    """With the length in place of its logarithm, which gives a truer interval.

    Not if the contacts differ: their scatter would trade against such a length along a curve.
    """
    if terms.SCATTER in parameters:
        return parameters
    length = max(np.exp(parameters.values(terms.LOG_LENGTH)[0]), SHORTEST_LENGTH / 2)
    return parameters.with_blocks({terms.LOG_LENGTH: None, terms.LENGTH: _flat(length, 1.4)})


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
