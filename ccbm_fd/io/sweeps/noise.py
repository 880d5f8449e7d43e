"""What the numbers of a sweep show of the meter: its noise, its resolution and its wild points."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ccbm_fd.common.arrays import Floats, Mask
from ccbm_fd.common.normal import MEDIAN_DEVIATION
from ccbm_fd.io.sweeps.polynomials import Polynomials

CLEAR = 6.0
"""Standard deviations that noise does not reach."""
FALSE_OUTLIER = 0.002
"""The share of sound sweeps, of few points, in which one is taken for an outlier."""
LEAST_OUTLIER = 1e-3
"""A point within this share of the largest reading from the fit is never an outlier."""
MOST_OUTLIERS = 0.2
"""As a share of the points."""
NEIGHBOURS = 8
"""The points that show the noise around a suspected outlier."""
COARSEST_STEP = 0.02
"""Readings in steps above this share of their range are round by design, not by rounding."""
LINE_BY_CHANCE = 7
"""Rounding often puts so few points exactly on a line, which then says nothing of the meter."""


def local_noise(x: Floats, y: Floats) -> float:
    """From the fourth differences of neighbours, in which a smooth curve leaves next to nothing."""
    levels, first = np.unique(x, return_index=True)
    if (count := min(len(levels), 5)) < 3:
        return 0.0
    xs, ys = (sliding_window_view(values, count) for values in (levels, y[first]))
    gaps = (xs[:, :, None] - xs[:, None, :]) / np.ptp(xs, axis=1)[:, None, None]
    weights = 1 / (gaps + np.eye(count)).prod(axis=2)
    differences = (weights * ys).sum(axis=1) / np.linalg.norm(weights, axis=1)
    return float(np.median(np.abs(differences)) / MEDIAN_DEVIATION)


def resolution(x: Floats, y: Floats) -> float:
    """The step to which y was rounded, or zero if none shows."""
    levels = np.unique(y)
    if len(levels) < 4:
        return 0.0
    span, gaps = np.ptp(levels), np.diff(levels)

    def largest(steps: Floats) -> float:
        multiples = gaps[:1000] / steps[:, None]
        whole = (np.abs(multiples - np.round(multiples)) < 1e-3) & (multiples > 0.5)
        return float(steps[whole.all(axis=1)].max(initial=0.0))

    # Equal steps of x along an exact line give equal steps of y, whatever the meter resolves. So
    # any step but a decimal one counts only if it is fine, or if y stays on it while x goes on.
    step = largest(span / np.round(span / gaps.min() * np.arange(1, 101)))
    stays = np.median(np.unique(y[np.unique(x, return_index=True)[1]], return_counts=True)[1]) > 1
    exact = Polynomials(x, y, 1).noise(1) < 1e-5 * span
    if step and not exact and (stays or step <= COARSEST_STEP * span):
        return step
    if exact and len(levels) <= LINE_BY_CHANCE:
        return float(COARSEST_STEP / 2 * np.abs(y).max())
    decimal = 10.0 ** (np.floor(np.log10(span)) - np.arange(7))
    coarse = decimal > COARSEST_STEP * span
    return 0.0 if largest(decimal[coarse]) else largest(decimal[~coarse])


def outliers(x: Floats, y: Floats, degree: int, step: float) -> Mask:
    """The points that lie clearly off the polynomial through all the others. x is sorted.

    A trimmed fit sets the worst points aside, and then takes back each that it can predict.
    """
    kept, most = np.ones(len(x), bool), int(MOST_OUTLIERS * len(x))
    if not most or len(np.unique(x)) - most < degree + 2:
        return ~kept

    def misses() -> tuple[Polynomials, Floats]:
        fit = Polynomials(x[kept], y[kept], degree, step)
        fitted, leverages = fit.predict(degree, x)
        spread = np.maximum(np.where(kept, 1 - leverages, 1 + leverages), 1e-9)
        return fit, np.abs(y - fitted) / np.sqrt(spread)

    for _ in range(3):
        worst = np.argsort(misses()[1])[-most:]
        kept[:] = True
        kept[worst] = False
    while not kept.all():
        fit, miss = misses()
        width = min(NEIGHBOURS, len(fit.y))
        nearby = np.sqrt(sliding_window_view(fit.residuals(degree) ** 2, width).mean(axis=1))
        nearby = nearby[np.clip(np.cumsum(kept) - width // 2, 0, len(nearby) - 1)]
        limit = max(CLEAR, fit.student(degree, FALSE_OUTLIER / len(x) / 2))
        allowed = limit * np.maximum(nearby, fit.noise(degree))
        sound = ~kept & (miss <= np.maximum(allowed, LEAST_OUTLIER * np.abs(fit.y).max()))
        if not sound.any():
            break
        kept |= sound
    return ~kept
