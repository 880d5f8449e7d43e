"""The slope at one point of a smooth curve of unknown form, by Bayesian model averaging.

The curve is a line plus a Chebyshev series in asinh((x - at) / width), whose coefficients are
normal and fall off geometrically. A small width lets the curve turn sharply near `at`, as that of
a barrier does at zero bias. The width, the rate of decay, the symmetry and the size of the series
against the noise are averaged over, each with the weight of its marginal likelihood. So the error
holds the doubt about the form of the curve as well as the noise.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from ccbm_fd.common.arrays import Floats

TERMS = 16
WIDTHS = (3.0, 0.7, 0.3, 0.12, 0.05, 0.02)
"""As shares of the farthest distance from `at`."""
DECAYS = np.array([0.15, 0.3, 0.45, 0.6, 0.75])
"""From the size of each coefficient to that of the next."""
SIZES = np.logspace(-1, 8, 28)
"""Of the first coefficient, over the noise."""
KINKS = np.array([1, 3])
"""The powers k of the terms |x| x^k, which two barriers back to back add to a curve."""
USUAL_NOISE = 0.01
"""Noise above this share of the largest reading is unlikely beforehand."""


@dataclass(frozen=True)
class SmoothCurve:
    slope: float
    error: float
    """Its standard deviation."""
    noise: float
    """That of one point about the curve."""


def smooth_curve(x: Floats, y: Floats, at: float, least_noise: float) -> SmoothCurve:
    """It takes three different x."""
    reach, size = np.abs(x - at).max(), np.abs(y).max()
    x, y = (x - at) / reach, y / size
    resolved = np.sort(np.abs(np.unique(x)))[1]
    models = [_models(x, y, w, least_noise / size) for w in WIDTHS if w >= resolved / 2]
    evidence, slopes, variances, noises = np.concatenate(models, axis=1)
    weights = np.exp(evidence - evidence.max())
    weights /= weights.sum()
    slope = weights @ slopes
    error = np.sqrt(weights @ (variances + (slopes - slope) ** 2))
    return SmoothCurve(slope * size / reach, error * size / reach, weights @ noises * size)


def _series(x: Floats, width: float) -> tuple[Floats, Floats, Floats]:
    """The terms at x, their slopes at zero, and a row of their sizes for each prior."""
    warped, orders = np.arcsinh(x / width), np.arange(1, TERMS + 1)
    both_polarities = min(-x.min(), x.max()) > 0.5
    middle = 0.0 if both_polarities else (warped.max() + warped.min()) / 2
    half = np.abs(warped - middle).max()
    series = chebyshev.chebvander((warped - middle) / half, TERMS)[:, 1:]
    slopes = chebyshev.chebval(-middle / half, chebyshev.chebder(np.eye(TERMS + 1)))[1:]
    sizes = DECAYS[:, None] ** (orders - 1)
    if both_polarities:
        # Most devices are symmetric, and their lack of even terms says nothing of the odd ones.
        sizes = np.vstack([sizes, sizes * (orders % 2)])
    if x.min() < 0 < x.max():
        scaled = warped[:, None] / half
        series = np.column_stack([series, np.abs(scaled) * scaled**KINKS])
        slopes = np.r_[slopes, 0 * KINKS]
        sizes = np.block([[sizes, 0 * sizes[:, KINKS]], [sizes, sizes[:, KINKS - 1]]])
    return series, slopes / half / width, sizes


def _models(x: Floats, y: Floats, width: float, least_noise: float) -> Floats:
    """Rows of log evidence, slope at zero, its variance and noise; a column for each prior."""
    series, derivatives, spreads = _series(x, width)

    # The line has a flat prior, so it is projected out: the first two rows of the triangle are its.
    triangle = np.linalg.qr(np.column_stack([np.ones_like(x), x, series, y]), mode="r")
    line_slopes = triangle[1, 2:] / triangle[1, 1]
    series, y = triangle[2:, 2:-1], triangle[2:, -1]
    left, singular, right = np.linalg.svd(series * spreads[:, None, :])
    rank = singular.shape[1]
    data = y @ left
    reading = np.einsum("dij,dj->di", right, (derivatives - line_slopes[:-1]) * spreads)

    # The axes are now the size, the prior's shape and the singular vector.
    prior = SIZES[:, None, None] ** 2
    shrinkage = 1 / (1 + prior * singular**2)
    misfit = np.sum(shrinkage * data[:, :rank] ** 2, axis=2) + np.sum(data[:, rank:] ** 2, axis=1)
    freedom = len(x) - 2
    noise = np.maximum(misfit / freedom, least_noise**2)
    evidence = (np.log(shrinkage).sum(axis=2) - freedom * np.log(noise) - misfit / noise) / 2
    evidence += 2 * np.log(min(width, 1)) - np.log1p((noise / USUAL_NOISE**2) ** 2)
    evidence -= prior[:, 0] * noise / 2  # the series is not much larger than the readings
    seen, unseen = reading[:, :rank], reading[:, rank:]
    slopes = line_slopes[-1] + np.sum(prior * shrinkage * singular * data[:, :rank] * seen, axis=2)
    spread = np.sum(prior * shrinkage * seen**2, axis=2) + np.sum(prior * unseen**2, axis=2)
    student = freedom / max(freedom - 2, 0.5)
    variances = student * noise * (spread + triangle[1, 1] ** -2)
    return np.reshape([evidence, slopes, variances, np.sqrt(noise)], (4, -1))
