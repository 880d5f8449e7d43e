"""Which blocks a case states, which it leaves to be fitted, and which errors its bench may have."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from ccbm_fd.common.arrays import Floats
from ccbm_fd.common.normal import Z95
from ccbm_fd.common.prior import Prior
from ccbm_fd.data.case import Case
from ccbm_fd.inference.parameters import Block, Name, Parameters, gaussian
from ccbm_fd.observation.observation import Observation
from ccbm_fd.physics.circuit import Circuit
from ccbm_fd.physics.forms import VARIATION_TERMS

Suspects: TypeAlias = Mapping[Name, Block]
"""The blocks that are free only if the data call for it, as they then start."""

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
ERROR_SPREADS = {
    Name.LOG_LENGTH: 0.6,
    Name.SCATTER: 1.0,
    Name.SHEET_RESISTANCE: 0.15,
    Name.VARIATION: 0.05,
    Name.OFFSET: 0.02,
    Name.TAPS: 0.004,
}
"""The standard deviation of each error, in scaled units, on a bench that has it."""
TOLERANCE_KEYS = {
    Name.LOG_LENGTH: "contact_resistivity",
    Name.SCATTER: "scatter",
    Name.SHEET_RESISTANCE: "sheet_resistance",
    Name.VARIATION: "variation",
    Name.OFFSET: "offset",
    Name.TAPS: "taps",
}
MOST_TAPS = 128
"""More are a sweep, whose errors of place act as noise."""


def stated(case: Case) -> Parameters:
    """What a scaled case states, all held fixed."""
    blocks = {}
    if case.mu0 is not None or case.contact_resistivity is not None:
        with np.errstate(divide="ignore"):
            square = case.contact_resistivity if case.mu0 is None else 1 / case.mu0
            blocks[Name.LOG_LENGTH] = Block(np.log(np.array([square])) / 2)
    by_resistivity = case.sheet_resistance is not None or case.mu0 is None
    return Parameters(
        case.sheet.span, blocks=blocks, holds_resistivity=by_resistivity, known=case.prior
    )


def to_fit(
    observation: Observation, stated_length: bool = True
) -> tuple[Parameters, dict[Name, Block]]:
    """The parameters, free where the case leaves a value out or gives a tolerance.

    The suspects come with them.
    """
    case, circuit = observation.case, observation.circuit
    if not stated_length:
        case = replace(case, mu0=None, contact_resistivity=None)
    parameters, free = stated(case), {}
    if Name.LOG_LENGTH not in parameters:
        free[Name.LOG_LENGTH] = gaussian([np.log(TYPICAL_LENGTH * case.sheet.span)], LENGTH_SPREAD)
    if case.fits_sheet_resistance:
        free[Name.SHEET_RESISTANCE] = gaussian([0.0], RESISTANCE_SPREAD)
    suspects = {Name.PAD_IMPEDANCE: pad_impedance(circuit)} if len(circuit.pads) else {}
    for name, sound in _sound_values(observation, parameters).items():
        tolerance = case.tolerances.get(TOLERANCE_KEYS[name])
        scale = 10 * ERROR_SPREADS[name] * np.sqrt(len(sound)) if name is Name.TAPS else 1.0
        if name in free or tolerance == 0:
            continue
        if tolerance is None:
            suspects[name] = gaussian(
                sound, ERROR_SPREADS[name], 2.0 if name is Name.SCATTER else scale
            )
        else:  # the length goes with the root of rho_c
            free[name] = gaussian(sound, tolerance / Z95 / (1 + (name is Name.LOG_LENGTH)), scale)
    return parameters.with_blocks(free), suspects


def pad_impedance(circuit: Circuit) -> Block:
    typical = np.log(TYPICAL_IMPEDANCE * circuit.sheet.widths(circuit.pads))
    common, own = (np.full(len(typical), spread) for spread in IMPEDANCE_SPREADS)
    return Block(typical, Prior(typical, own, common[:, None]), scale=3 * np.sqrt(len(typical)))


def _sound_values(observation: Observation, stated: Parameters) -> dict[Name, Floats]:
    """Of the errors that could show in these readings, on a bench that has none."""
    circuit, values = observation.circuit, {Name.SHEET_RESISTANCE: np.zeros(1)}
    if stated.length:  # an ideal contact is taken at its word
        values |= {Name.LOG_LENGTH: stated.values(Name.LOG_LENGTH), Name.SCATTER: np.zeros(1)}
    if observation.reference is None:  # which would cancel these
        values |= {Name.VARIATION: np.zeros(VARIATION_TERMS), Name.OFFSET: np.zeros(1)}
        taps = len(circuit.sensing_taps)
        if 0 < taps <= MOST_TAPS and circuit.sensed.nnz >= 2 * taps:
            values[Name.TAPS] = np.zeros(taps)
    return values
