"""The rows of a sweep on which the source was at its limit."""

import re
from collections.abc import Sequence

import numpy as np

from ccbm_fd.common.arrays import Floats, Mask
from ccbm_fd.io.sweeps.cells import rough_value
from ccbm_fd.io.sweeps.columns import Column
from ccbm_fd.io.sweeps.noise import CLEAR, local_noise, resolution

PLATEAU = 0.005
"""A meter holds its limit to within this share."""
YES = ("t", "true", "y", "yes", "1", "1.0")
_FLAG = re.compile(r"(source ?)?limit|(in[ _]?)?compliance", re.IGNORECASE)
_STATUS = re.compile(r"(.*[ _:])?stat(us(es)?)?([ _]?word)?", re.IGNORECASE)
# The status word of a Keithley 2400, which is the fifth column of its default output.
_SOURCE_BITS, _COMPLIANCE_BITS = 1 << 14 | 1 << 15, 1 << 3 | 1 << 16


def flagged(columns: Sequence[Column]) -> Mask:
    """The rows that the instrument marks, in a column of flags or in its status word."""
    rows = np.zeros(len(columns[0].cells), bool)
    for column in columns:
        # A column of that name with one number throughout holds the limit itself.
        if _FLAG.fullmatch(column.name) and len(set(column.numbers)) in (0, 2):
            rows |= [str(cell).casefold() in YES for cell in column.cells]
        elif _STATUS.fullmatch(column.name) or (not column.heading and column.number == 5):
            values = np.array([rough_value(cell) for cell in column.cells])
            whole = (values == np.round(values)) & (values >= 0) & (values < 1 << 24)
            words = np.where(whole, values, 0).astype(int)
            if np.all((words & _SOURCE_BITS > 0) | np.isnan(values)):
                rows |= words & _COMPLIANCE_BITS > 0
    return rows


def on_plateau(x: Floats, y: Floats) -> Mask:
    """The rows of one pass on which the measured y stays at its extreme while x goes on."""
    held = np.zeros(len(x), bool)
    for side in (y, -y):
        top = (side > 0) & (side >= (1 - PLATEAU) * np.abs(y).max())
        if (below := (side > 0) & ~top).any():  # a dropout is no part of a plateau
            top &= np.abs(x) > np.median(np.abs(x[below]))
        if top.sum() < 2 or not (reach := np.abs(x[top]).max()):
            continue
        rise = np.ptp(x[top]) / reach  # that a resistor would show over these rows
        if rise > 5 * PLATEAU:
            held |= top & (rise * side.max() > max(CLEAR * local_noise(x, y), 2 * resolution(x, y)))
    return held
