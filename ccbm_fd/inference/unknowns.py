"""Which blocks a case states and which it leaves to be fitted, and where those start."""

import numpy as np

from ccbm_fd.common.arrays import Floats
from ccbm_fd.common.prior import Prior
from ccbm_fd.data.case import Case
from ccbm_fd.inference.parameters import Block, Name, Parameters
from ccbm_fd.physics.circuit import Circuit

TYPICAL_LENGTH = 0.05
"""The median transfer length, in sheet spans."""
LENGTH_SPREAD = 1.5
"""The standard deviation of its logarithm: a factor of 20 in rho_c."""
RESISTANCE_SPREAD = 5.0
"""The same for an R_s of which nothing is known."""
DRIFT_SPREAD = 0.05
"""Of ln R_s since the reference. Water conducts 2% better for each kelvin."""
TYPICAL_IMPEDANCE = 0.02
"""The median contact impedance of a pad, in units of R_s times its width."""
IMPEDANCE_SPREADS = (3.0, 0.5)
"""Of its logarithm: from one device to another, and among the pads of one."""


def stated(case: Case) -> Parameters:
    """What a scaled case states, all held fixed."""
    blocks = {}
    if case.mu0 is not None or case.contact_resistivity is not None:
        with np.errstate(divide="ignore"):
            square = case.contact_resistivity if case.mu0 is None else 1 / case.mu0
            blocks[Name.LOG_LENGTH] = Block(np.log(np.array([square])) / 2)
    by_resistivity = case.sheet_resistance is not None or case.mu0 is None
    return Parameters(case.sheet.span, blocks=blocks, holds_resistivity=by_resistivity)


def with_unstated(case: Case) -> Parameters:
    """The same, with a free block for each of rho_c and R_s that it leaves out."""
    parameters = stated(case)
    if Name.LOG_LENGTH not in parameters:
        typical = np.log(TYPICAL_LENGTH * case.sheet.span)
        parameters = parameters.with_blocks({Name.LOG_LENGTH: gaussian([typical], LENGTH_SPREAD)})
    if case.readings and case.sheet_resistance is None:
        unknown = gaussian([0.0], RESISTANCE_SPREAD)
        parameters = parameters.with_blocks({Name.SHEET_RESISTANCE: unknown})
    return parameters


def pad_impedance(circuit: Circuit) -> Block:
    typical = np.log(TYPICAL_IMPEDANCE * circuit.sheet.widths(circuit.pads))
    common, own = (np.full(len(typical), spread) for spread in IMPEDANCE_SPREADS)
    return Block(typical, Prior(typical, own, common[:, None]), scale=3 * np.sqrt(len(typical)))


def gaussian(
    mean: Floats | list[float], spread: Floats | float, scale: Floats | float = 1.0
) -> Block:
    """A free block that starts at the mean of its prior."""
    values = np.array(mean, float)
    return Block(values, Prior(values, spread * np.ones(len(values))), scale)
