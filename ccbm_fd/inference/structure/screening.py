"""Opens and shorts, which are recognised before the fit."""

from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from ccbm_fd.common.arrays import Floats, Mask
from ccbm_fd.geometry.devices import Device
from ccbm_fd.inference.structure.intervals import ASSUMED_SCATTER
from ccbm_fd.inference.structure.scatter import LEAST_SCATTER
from ccbm_fd.inference.structure.textbook import terms

DEAD_FACTOR = 10.0
"""A device with this many times the resistance that others allow it is open; or a tenth, short."""
SLIGHT_RISE = 0.2
"""It takes more evidence to believe in a slope if the resistances rise by less than this share."""
SLIGHT_RISE_CHANCES = 1e-4, 0.01
"""How often scatter may pass for such a rise: where the leads alone could give the resistances, and
where they are higher."""
SHORT_OHMS, OPEN_OHMS = 20.0, 1e6
"""What a resistance that ignores the gap is called, if there is no sound die to compare it with."""


def dead_devices(devices: Sequence[Device], measured: Floats) -> tuple[Mask, Mask]:
    """The devices that are open, and those that are short, beside the others of their die.

    Whatever the material, the resistances lie between the shape of the sheet's term and that of
    the contacts'. So a sound device is not above, or below, the median die in both.
    """
    ratios = measured[:, None] / terms(devices)
    enough = (~np.isnan(measured)).sum(axis=1, keepdims=True) > 2
    ratios /= np.nanmedian(np.where(enough[..., None], ratios, 1.0), axis=2, keepdims=True)
    high, low = ratios.min(axis=1) > DEAD_FACTOR, ratios.max(axis=1) < 1 / DEAD_FACTOR
    return enough & high, enough & low


def trends(devices: Sequence[Device], measured: Floats) -> tuple[Mask, Mask]:
    """The dies whose resistance clearly rises with the gap, and those where it clearly falls."""
    sheet, contacts = terms(devices)
    used = ~np.isnan(measured)
    count = used.sum(axis=1)

    def centred(values: Floats) -> tuple[Floats, Floats]:
        mean = np.where(used, values, 0.0).sum(axis=1) / np.maximum(count, 1)
        return np.where(used, values - mean[:, None], 0.0), mean

    (x, _), (y, level) = centred(sheet / contacts), centred(measured / contacts)
    spread, freedom = np.maximum(np.linalg.norm(x, axis=1), 1e-100), np.maximum(count - 2, 1)
    slope = (x * y).sum(axis=1) / spread**2
    seen = np.linalg.norm(y - slope[:, None] * x, axis=1) / np.sqrt(freedom)
    scatter = np.where(count > 2, np.maximum(seen, LEAST_SCATTER * level), ASSUMED_SCATTER * level)
    slight = (np.abs(slope) * np.ptp(x, axis=1) < SLIGHT_RISE * level) & (count > 2)
    largest = np.max(measured, axis=1, where=used, initial=0)
    quantile = stdtrit(freedom, 1 - np.where(largest < SHORT_OHMS, *SLIGHT_RISE_CHANCES))
    strict = np.minimum(quantile * scatter, 2 * ASSUMED_SCATTER * level)
    least = np.maximum(2 * scatter, slight * strict) / spread
    # A meter at the floor of its range reads huge values that scatter wildly.
    least[(largest > OPEN_OHMS) & (scatter > 2 * ASSUMED_SCATTER * level)] = np.inf
    return slope > least, slope < -least
