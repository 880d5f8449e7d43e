"""Finding dead and wild readings, with no model of the contacts.

A false alarm would discard the very peak or dip that locates a contact. So a reading is wild only
if neither the noise, nor the slope beside it, nor the current that enters near it can explain it.
"""

import numpy as np

from ccbm_fd.common.arrays import Floats, Mask
from ccbm_fd.common.normal import MEDIAN_DEVIATION
from ccbm_fd.data.case import Measurement
from ccbm_fd.geometry.profile import EdgeProfile
from ccbm_fd.geometry.sheet import Sheet
from ccbm_fd.io.readers.currents import sign_of

DEVIATIONS = 6.0
"""Normal noise passes this once in 500 million readings."""
FEW = 12
"""A noise estimate from n readings is itself unsure, so DEVIATIONS grows by 1 + FEW / n."""
STEPS = 4.0
"""The dip over a sink at depth d is ln(h / d) / ln 2 times the step between the next two probes,
at spacing h. This allows for d down to h / 16."""
LAST_DIGIT = 0.02
"""Departures below this share of the potential may be a meter's last digit."""
DEAD = 1e-2
"""Below this share of both neighbours, a potential that cannot change sign is no potential."""
OPPOSED = 0.3
"""A reading of the wrong sign that is this share of the mean is no noise round a small value."""
CEILING = 100.0
"""No potential exceeds the typical one by this many times ∫ |g|: the sheet would be as many
squares long."""
NEIGHBOURHOOD = 5
"""A probe is judged by two others on each side."""


def suspect_readings(measurement: Measurement, sheet: Sheet) -> tuple[Mask, Mask]:
    """Which readings are dead, and which wild."""
    readings, current = measurement.potentials.copy(), measurement.current
    one_sign = sign_of(current) != 0
    dead = (readings == 0) & one_sign
    ceiling = CEILING * (np.nanmedian(np.abs(readings)) + current.magnitude.integral)
    wild = np.abs(readings) > ceiling
    readings[dead | wild] = np.nan
    wild |= _stray_repeats(readings)
    readings[wild] = np.nan

    alive, loops = np.isfinite(readings).any(axis=1), sheet.loop_of(measurement.arc)
    for loop, ends in enumerate(zip(sheet.loop_starts, sheet.loop_starts[1:], strict=False)):
        probes = np.flatnonzero(alive & (loops == loop))
        if len(probes) >= NEIGHBOURHOOD:
            arc, values = measurement.arc[probes], np.nanmedian(readings[probes], axis=1)
            wild[probes[_spikes(arc, values, current, ends)]] = True
            if one_sign:
                beside = np.minimum(np.abs(np.roll(values, 1)), np.abs(np.roll(values, -1)))
                dead[probes[np.abs(values) < DEAD * beside]] = True
                opposed = values * np.sign(np.median(values)) < -OPPOSED * np.abs(values).mean()
                wild[probes[opposed]] = True
    measured = np.isfinite(measurement.potentials)
    return dead & measured, wild & measured & ~dead


def _stray_repeats(readings: Floats) -> Mask:
    """Readings far from the other repeats at their own probe."""
    stray = np.zeros(readings.shape, bool)
    probes = np.isfinite(readings).sum(axis=1) >= 3
    if probes.any():
        repeats = readings[probes]
        centre = np.nanmedian(repeats, axis=1, keepdims=True)
        packed = np.take_along_axis(repeats, np.argsort(np.isnan(repeats), 1, "stable"), 1)
        scatter = np.diff(packed, axis=1) / np.sqrt(2)
        noise = _noise(scatter, np.abs(centre))
        stray[probes] = np.abs(repeats - centre) > _threshold(noise, np.abs(centre), len(repeats))
    return stray


def _spikes(arc: Floats, values: Floats, current: EdgeProfile, ends: tuple[float, float]) -> Mask:
    """Probes of one loop that stand too far above or below both neighbours."""
    left, right = np.roll(values, 1), np.roll(values, -1)
    gap_right = np.diff(arc, append=arc[0] + ends[1] - ends[0])
    gap_left = np.roll(gap_right, 1)
    nearest = np.minimum(gap_left, gap_right)
    level = np.maximum(np.abs(left), np.abs(right))

    share = gap_right / (gap_left + gap_right)
    off_chord = values - share * left - (1 - share) * right
    noise = _noise(off_chord / np.sqrt(1 + share**2 + (1 - share) ** 2), level)

    def step(side: int, gap: Floats) -> Floats:
        change = np.abs(np.roll(values, side) - np.roll(values, 2 * side))
        return np.maximum(change - 2 * noise, 0) * np.maximum(nearest / np.roll(gap, side), 1)

    slope = STEPS * np.maximum(step(1, gap_left), step(-1, gap_right))
    allowed = _threshold(noise, level, len(arc)) + slope + _peak(arc, nearest, current, ends)
    return np.maximum(values - np.maximum(left, right), np.minimum(left, right) - values) > allowed


def _noise(scatter: Floats, level: Floats) -> Floats:
    """The deviation at each level, whether the noise is relative or absolute: the larger."""
    relative = np.nanmedian(np.abs(scatter) / np.where(level > 0, level, np.inf))
    return np.maximum(relative * level, np.nanmedian(np.abs(scatter))) / MEDIAN_DEVIATION


def _threshold(noise: Floats, level: Floats, count: int) -> Floats:
    return DEVIATIONS * (1 + FEW / count) * noise + LAST_DIGIT * level


def _peak(arc: Floats, reach: Floats, current: EdgeProfile, ends: tuple[float, float]) -> Floats:
    """The most that current entering within `reach` of each probe can raise it over the rest.

    At a right-angled corner this is (2 / π) ∫ |g| ln(reach / r) ds = (2 / π) ∫ Q(r) d(ln r), where
    Q(r) enters within the distance r.
    """
    size, (start, end) = current.magnitude, ends
    entered = np.append(0, np.cumsum(np.diff(size.knots) * (size.starts + size.ends) / 2))
    round_loop = np.ptp(np.interp(ends, size.knots, entered))

    def entered_by(place: Floats) -> Floats:
        turns, along = np.divmod(place - start, end - start)
        return np.interp(start + along, size.knots, entered) + turns * round_loop

    radii = reach * np.exp(-np.arange(0.5, 16))[:, None]  # midpoints of unit steps in ln r
    return 2 / np.pi * (entered_by(arc + radii) - entered_by(arc - radii)).sum(axis=0)
