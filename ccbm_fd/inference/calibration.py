"""What is settled before any contact is looked for: the level of R_s, and the reference."""

from dataclasses import replace

import numpy as np

from ccbm_fd.common.errors import InputError
from ccbm_fd.inference.admission import admitted
from ccbm_fd.inference.fitter import Fitter
from ccbm_fd.inference.parameters import Block, Name, Parameters, gaussian
from ccbm_fd.inference.problem import InverseProblem
from ccbm_fd.inference.unknowns import DRIFT_SPREAD, Suspects
from ccbm_fd.observation.noise import FINEST_READING
from ccbm_fd.observation.terminals import TerminalObservation

REWEIGHTINGS = 2
OF_THE_SHEET = (Name.SHEET_RESISTANCE, Name.PAD_IMPEDANCE)
"""The blocks that a reference settles."""


def calibrated(
    fitter: Fitter, parameters: Parameters, suspects: Suspects
) -> tuple[Parameters, Suspects]:
    """The parameters to start from, with every suspect free; and the suspects still open."""
    problem, observation = fitter.problem, fitter.problem.observation
    parameters = parameters.with_blocks(suspects)
    if not isinstance(observation, TerminalObservation) or observation.reference is None:
        return _levelled(problem, parameters), suspects

    fitter.problem = replace(problem, observation=observation.of_reference(), estimated_noise=None)
    start = Parameters(parameters.span).with_blocks(
        {n: parameters.blocks.get(n) for n in OF_THE_SHEET}
    )
    empty = fitter.refit(_levelled(fitter.problem, start))
    for _ in range(REWEIGHTINGS):
        empty = fitter.reweighted(empty, FINEST_READING * observation.typical)
    empty = admitted(fitter, empty, {n: b for n, b in suspects.items() if n in OF_THE_SHEET})
    fitter.problem = problem

    found, pads = empty.parameters, empty.parameters.blocks.get(Name.PAD_IMPEDANCE)
    blocks = {
        Name.PAD_IMPEDANCE: pads and Block(pads.values),
        Name.DRIFT: gaussian([0.0], DRIFT_SPREAD),
        Name.SHEET_RESISTANCE: None,
    }
    if Name.SHEET_RESISTANCE in found.free:
        factor = empty.posterior.spread_factor[found.rows_of(Name.SHEET_RESISTANCE)]
        spread = np.linalg.norm(factor, axis=1)
        blocks[Name.SHEET_RESISTANCE] = gaussian(found.values(Name.SHEET_RESISTANCE), spread)
    return parameters.with_blocks(blocks), {
        n: b for n, b in suspects.items() if n not in OF_THE_SHEET
    }


def _levelled(problem: InverseProblem, parameters: Parameters) -> Parameters:
    """With an R_s, if the case states none, that gives the readings about their measured size."""
    observation, case = problem.observation, problem.observation.case
    if not (case.readings or case.fits_sheet_resistance):
        return parameters
    fitted = problem.predict(parameters, problem.plan(parameters))
    if np.sign(fitted * observation.measured) @ np.abs(fitted) < -np.abs(fitted).sum() / 2:
        raise InputError(
            f"{case.source or 'the case'}: the voltages have the wrong sign for their currents. I "
            "enters at `from`, and V is the potential of `plus` less that of `minus`; check the "
            "polarity of both"
        )
    if not case.fits_sheet_resistance:
        return parameters
    block = parameters.blocks[Name.SHEET_RESISTANCE]
    level = np.log(np.abs(observation.measured).sum() / np.abs(fitted).sum())
    return parameters.with_blocks(
        {Name.SHEET_RESISTANCE: replace(block, values=block.values + level)}
    )
