"""Which terms a case states, which it leaves to be fitted, and which errors its bench may have."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from ccbm_fd.data.case import Case
from ccbm_fd.inference import terms
from ccbm_fd.inference.parameters import Parameters
from ccbm_fd.inference.term import Block, Term, gaussian
from ccbm_fd.observation.observation import Observation

Nuisances: TypeAlias = Mapping[Term, Block]
"""The terms that are free only if the data call for it, as they then start."""

TYPICAL_LENGTH = 0.05
"""The median transfer length, in sheet spans."""
LENGTH_SPREAD = 1.5
"""The standard deviation of its logarithm: a factor of 20 in rho_c."""
RESISTANCE_SPREAD = 5.0
"""The same for an R_s of which nothing is known."""


def stated(case: Case) -> Parameters:
    """What a scaled case states, all held fixed."""
    blocks: dict[Term, Block] = {}
    if case.mu0 is not None or case.contact_resistivity is not None:
        with np.errstate(divide="ignore"):
            square = case.contact_resistivity if case.mu0 is None else 1 / case.mu0
            blocks[terms.LOG_LENGTH] = Block(np.log(np.array([square])) / 2)
    by_resistivity = case.sheet_resistance is not None or case.mu0 is None
    return Parameters(
        case.sheet.span, blocks=blocks, holds_resistivity=by_resistivity, known=case.prior
    )


def to_fit(
    observation: Observation, stated_length: bool = True
) -> tuple[Parameters, dict[Term, Block]]:
    """The parameters, free where the case leaves a value out or gives a tolerance.

    The `Nuisances` come with them.
    """
    case = observation.case
    if not stated_length:
        case = replace(case, mu0=None, contact_resistivity=None)
    parameters, nuisances = stated(case), {}
    free: dict[Term, Block] = {}
    if terms.LOG_LENGTH not in parameters:
        free[terms.LOG_LENGTH] = gaussian([np.log(TYPICAL_LENGTH * case.sheet.span)], LENGTH_SPREAD)
    if case.fits_sheet_resistance:
        free[terms.SHEET_RESISTANCE] = gaussian([0.0], RESISTANCE_SPREAD)
    for term in terms.TERMS:
        sound = term.sound_values(observation, parameters)
        tolerance = case.tolerances.get(term.tolerance)
        if sound is None or term in free or tolerance == 0:
            continue
        if tolerance is None:
            nuisances[term] = term.block(sound)
        else:
            free[term] = term.block(sound, tolerance)
    return parameters.with_blocks(free), nuisances


def at_the_start(nuisances: Nuisances) -> Nuisances:
    """Those that are free while the inclusions are first located."""
    return {term: block for term, block in nuisances.items() if term.starts_free}
