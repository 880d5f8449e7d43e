"""The resistance of a current-voltage curve at zero bias."""

from dataclasses import dataclass

import numpy as np

from ccbm_fd.common.arrays import Floats, Mask
from ccbm_fd.common.normal import MEDIAN_DEVIATION

FEWEST_POINTS = 5
"""In the narrowest window, if the sweep has so many."""
AGREEMENT = 2.0
"""A window is linear if its slope is within this many standard errors of each narrower one's."""
PLATEAU = 0.005
"""A meter holds its limit to within this share."""
CLEAR = 6.0
"""Standard deviations that noise does not reach."""


@dataclass(frozen=True)
class SmallSignal:
    resistance: float
    error: float
    """Its standard deviation."""
    departure: float
    """The farthest that the curve leaves its line, beyond noise, as a share of its reach."""


def at_compliance(voltages: Floats, currents: Floats) -> Mask:
    """The rows on which one quantity stays at its extreme while the other goes on."""
    held = np.zeros(len(voltages), bool)
    for limited, swept in ((currents, voltages), (voltages, currents)):
        for side in (limited, -limited):
            top = (side > 0) & (side >= (1 - PLATEAU) * np.abs(limited).max())
            if top.sum() < 2 or not (reach := np.abs(swept[top]).max()):
                continue
            rise = np.ptp(swept[top]) / reach  # that a resistor would show over these rows
            if rise > 5 * PLATEAU and rise * side.max() > CLEAR * _noise(swept, limited):
                held |= top
    return held


def small_signal(voltages: Floats, currents: Floats) -> SmallSignal:
    """The slope in the widest window round zero in which the curve is straight (Lepski's rule)."""
    # Noise in the abscissa would flatten the line, so that is the quantity which was stepped.
    by_voltage = _unevenness(voltages) <= _unevenness(currents)
    x, y = (voltages, currents) if by_voltage else (currents, voltages)
    noise, levels = _noise(x, y), np.unique(np.abs(x))
    reach = np.sort(np.abs(np.unique(x)))[:FEWEST_POINTS][-1]
    slopes: list[tuple[float, float]] = []
    while True:
        inside = np.abs(x) <= reach * (1 + PLATEAU)
        dx, dy = x[inside] - x[inside].mean(), y[inside] - y[inside].mean()
        slope = float(dx @ dy / (dx @ dx))
        if any(abs(slope - other) > AGREEMENT * error for other, error in slopes):
            break
        slopes.append((slope, noise / np.sqrt(dx @ dx)))
        misfit = np.sum((dy - slope * dx) ** 2) / max(len(dx) - 2, 1)
        doubt = float(np.sqrt(max(misfit, noise**2) / (dx @ dx)))
        line = y[inside].mean() + slope * (x - x[inside].mean())
        if inside.all():
            break
        reach = max(1.5 * reach, levels[levels > reach][0])
    slope = slopes[-1][0]
    if not slope:
        return SmallSignal(np.inf, np.inf, 0.0)
    excess = np.abs(y - line) - CLEAR * np.hypot(noise, doubt * x)
    resistance = 1 / slope if by_voltage else slope
    departure = float(max(excess.max(), 0.0) / np.abs(y).max())
    return SmallSignal(resistance, abs(resistance * doubt / slope), departure)


def _unevenness(values: Floats) -> float:
    steps = np.abs(np.diff(values))
    return float(np.median(np.abs(steps - np.median(steps))) / np.ptp(values))


def _noise(x: Floats, y: Floats) -> float:
    """From the fourth differences of neighbours, in which a smooth curve leaves next to nothing."""
    levels, first = np.unique(x, return_index=True)
    if (count := min(len(levels), FEWEST_POINTS)) < 3:
        return 0.0
    xs, ys = (np.lib.stride_tricks.sliding_window_view(v, count) for v in (levels, y[first]))
    gaps = (xs[:, :, None] - xs[:, None, :]) / np.ptp(xs, axis=1)[:, None, None]
    weights = 1 / (gaps + np.eye(count)).prod(axis=2)
    differences = (weights * ys).sum(axis=1) / np.linalg.norm(weights, axis=1)
    return float(np.median(np.abs(differences)) / MEDIAN_DEVIATION)
