"""What is settled before any contact is looked for: the level of R_s, and the reference."""

from dataclasses import replace

import numpy as np

from ccbm_fd.common.errors import InputError
from ccbm_fd.inference import terms
from ccbm_fd.inference.fitter import Fitter
from ccbm_fd.inference.nuisance import select_nuisances
from ccbm_fd.inference.parameters import Parameters
from ccbm_fd.inference.problem import InverseProblem
from ccbm_fd.inference.term import Block, gaussian
from ccbm_fd.inference.unknowns import Nuisances
from ccbm_fd.observation.noise import FINEST_READING
from ccbm_fd.observation.terminals import TerminalObservation

REWEIGHTINGS = 2
OF_THE_SHEET = (terms.SHEET_RESISTANCE, terms.PAD_IMPEDANCE)
"""The blocks that a reference settles."""


def calibrated(
    fitter: Fitter, problem: InverseProblem, parameters: Parameters, nuisances: Nuisances
) -> tuple[Parameters, Nuisances]:
    """The parameters to start from, with all the `nuisances` free; and those still open."""
    observation = problem.observation
    parameters = parameters.with_blocks(nuisances)
    if not isinstance(observation, TerminalObservation) or observation.reference is None:
        return _levelled(problem, parameters), nuisances

    blank = replace(problem, observation=observation.of_reference(), estimated_noise=None)
    start = Parameters(parameters.span).with_blocks(
        {n: parameters.blocks.get(n) for n in OF_THE_SHEET}
    )
    empty = fitter.refit(_levelled(blank, start), blank)
    for _ in range(REWEIGHTINGS):
        empty = fitter.reweighted(empty, FINEST_READING * observation.typical)
    empty = select_nuisances(
        fitter, empty, {n: b for n, b in nuisances.items() if n in OF_THE_SHEET}
    )

    found, pads = empty.parameters, empty.parameters.blocks.get(terms.PAD_IMPEDANCE)
    blocks = {
        terms.PAD_IMPEDANCE: pads and Block(pads.values),
        terms.DRIFT: terms.DRIFT.block(np.zeros(1)),
        terms.SHEET_RESISTANCE: None,
    }
    if terms.SHEET_RESISTANCE in found.free:
        factor = empty.posterior.spread_factor[found.rows_of(terms.SHEET_RESISTANCE)]
        spread = np.linalg.norm(factor, axis=1)
        blocks[terms.SHEET_RESISTANCE] = gaussian(found.values(terms.SHEET_RESISTANCE), spread)
    return parameters.with_blocks(blocks), {
        n: b for n, b in nuisances.items() if n not in OF_THE_SHEET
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
    block = parameters.blocks[terms.SHEET_RESISTANCE]
    level = np.log(np.abs(observation.measured).sum() / np.abs(fitted).sum())
    return parameters.with_blocks(
        {terms.SHEET_RESISTANCE: replace(block, values=block.values + level)}
    )
