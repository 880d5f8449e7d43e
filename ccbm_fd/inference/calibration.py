"""What is settled before any contact is looked for: the level of R_s, and the reference."""

from dataclasses import replace

import numpy as np

from ccbm_fd.common.arrays import Floats
from ccbm_fd.common.errors import InputError
from ccbm_fd.inference import terms
from ccbm_fd.inference.candidate import Candidate
from ccbm_fd.inference.fitter import Fitter
from ccbm_fd.inference.nuisance import select_nuisances
from ccbm_fd.inference.parameters import Parameters
from ccbm_fd.inference.problem import InverseProblem
from ccbm_fd.inference.term import Block, gaussian
from ccbm_fd.inference.unknowns import Nuisances, at_the_start
from ccbm_fd.mesh.sizing import PAD_REFINEMENT
from ccbm_fd.observation.noise import FINEST_READING
from ccbm_fd.observation.terminals import TerminalObservation

REWEIGHTINGS = 2
EXCHANGED = 0.5
"""Readings with less than this share of the reference's misfit are the emptier of the two."""
OF_THE_SHEET = (terms.SHEET_RESISTANCE, terms.PAD_IMPEDANCE)
"""The blocks that a reference settles."""


def calibrated(
    fitter: Fitter, problem: InverseProblem, parameters: Parameters, nuisances: Nuisances
) -> tuple[Parameters, Nuisances]:
    """The parameters to start from, with the `nuisances` free; and those still open."""
    observation = problem.observation
    parameters = parameters.with_blocks(at_the_start(nuisances))
    if not isinstance(observation, TerminalObservation) or observation.reference is None:
        return _levelled(problem, parameters), nuisances

    # Nothing cancels the mesh's error at the ends of pads here, where it would pass for their z.
    sheet = replace(problem.sheet, mesher=replace(problem.mesher, pad_refinement=PAD_REFINEMENT))
    blank = InverseProblem(sheet, observation.of_reference())
    start = Parameters(parameters.span).with_blocks(
        {n: parameters.blocks.get(n) for n in OF_THE_SHEET}
    )
    empty = fitter.refit(_levelled(blank, start), blank)
    for _ in range(REWEIGHTINGS):
        empty = fitter.reweighted(empty, FINEST_READING * observation.typical)
    empty = select_nuisances(
        fitter, empty, {n: b for n, b in nuisances.items() if n in OF_THE_SHEET}
    )

    _refuse_exchanged(empty, observation.measured)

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


def _refuse_exchanged(empty: Candidate, measured: Floats) -> None:
    """With the two tables exchanged, metal would pass for a void and a void for metal."""
    observation, whiten = empty.problem.observation, empty.problem.noise.strict().whiten
    free = whiten(np.column_stack([empty.jacobian, empty.fitted]))
    both = whiten(np.column_stack([observation.measured, measured]) - empty.fitted[:, None])
    of_reference, of_readings = np.sum((both - free @ np.linalg.lstsq(free, both)[0]) ** 2, axis=0)
    if of_readings < EXCHANGED * of_reference and of_reference > len(both) / EXCHANGED:
        raise InputError(
            f"{observation.case.source or 'the case'}: the readings fit an empty sheet far better "
            "than the reference does, so it seems that `file` and `reference` are exchanged"
        )


def _levelled(problem: InverseProblem, parameters: Parameters) -> Parameters:
    """With an R_s, if the case states none, that gives the readings about their measured size."""
    observation, case = problem.observation, problem.observation.case
    if not (case.readings or case.fits_sheet_resistance):
        return parameters
    fitted = problem.predict(parameters)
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
