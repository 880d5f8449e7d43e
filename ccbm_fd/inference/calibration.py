"""What is settled before any contact is looked for: the level of R_s, and the reference."""

from dataclasses import replace

import numpy as np

from ccbm_fd.common.errors import InputError
from ccbm_fd.inference import unknowns
from ccbm_fd.inference.fitter import Fitter
from ccbm_fd.inference.parameters import Block, Name, Parameters
from ccbm_fd.inference.problem import InverseProblem
from ccbm_fd.inference.pruning import without_needless_errors
from ccbm_fd.observation.terminals import TerminalObservation

REWEIGHTINGS = 2


def calibrated(fitter: Fitter, parameters: Parameters) -> Parameters:
    """The parameters to start from. With a reference, R_s and the pads are fitted to that."""
    problem = fitter.problem
    observation = problem.observation
    if not isinstance(observation, TerminalObservation):
        return parameters
    if len(observation.circuit.pads):
        impedance = unknowns.pad_impedance(observation.circuit)
        parameters = parameters.with_blocks({Name.PAD_IMPEDANCE: impedance})
    if observation.reference is None:
        return levelled(problem, parameters)

    fitter.problem = replace(problem, observation=observation.of_reference(), estimated_noise=None)
    kept = {
        name: parameters.blocks.get(name) for name in (Name.SHEET_RESISTANCE, Name.PAD_IMPEDANCE)
    }
    empty = fitter.refit(levelled(fitter.problem, Parameters(parameters.span).with_blocks(kept)))
    for _ in range(REWEIGHTINGS):
        fitter.problem = fitter.problem.with_noise(empty.estimate_noise(_least_error(fitter)))
        empty = fitter.refit(empty.parameters, empty)
    empty = without_needless_errors(fitter, empty, {Name.PAD_IMPEDANCE: None})
    fitter.problem = problem

    found, pads = empty.parameters, empty.parameters.blocks.get(Name.PAD_IMPEDANCE)
    blocks = {
        Name.PAD_IMPEDANCE: pads and Block(pads.values),
        Name.DRIFT: unknowns.gaussian([0.0], unknowns.DRIFT_SPREAD),
    }
    if Name.SHEET_RESISTANCE in found.free:
        spread = np.linalg.norm(
            empty.posterior.spread_factor[found.rows_of(Name.SHEET_RESISTANCE)], axis=1
        )
        blocks[Name.SHEET_RESISTANCE] = unknowns.gaussian(
            found.values(Name.SHEET_RESISTANCE), spread
        )
    return parameters.with_blocks(blocks)


def levelled(problem: InverseProblem, parameters: Parameters) -> Parameters:
    """With an R_s, if that is free, at which the readings have about their measured size."""
    observation = problem.observation
    fitted = problem.predict(parameters, problem.plan(parameters))
    agreement = np.sign(fitted * observation.measured) @ np.abs(fitted) / np.abs(fitted).sum()
    if agreement < -0.5:
        raise InputError(
            f"{observation.case.source or 'the case'}: the voltages have the wrong sign for their "
            "currents. I enters at `from`, and V is the potential of `plus` less that of `minus`; "
            "check the polarity of both"
        )
    if (block := parameters.free.get(Name.SHEET_RESISTANCE)) is None:
        return parameters
    level = np.log(np.abs(observation.measured).sum() / np.abs(fitted).sum())
    return parameters.with_blocks(
        {Name.SHEET_RESISTANCE: replace(block, values=block.values + level)}
    )


def _least_error(fitter: Fitter) -> np.ndarray:
    return 1e-4 * fitter.problem.observation.typical
