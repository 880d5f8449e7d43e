"""The slope of a curve at zero bias: that of one line, unless the points clearly show a curve."""

from dataclasses import dataclass

import numpy as np

from ccbm_fd.common.arrays import Floats, Mask
from ccbm_fd.io.sweeps.noise import CLEAR, local_noise, outliers, resolution
from ccbm_fd.io.sweeps.polynomials import ROUNDOFF, Polynomials
from ccbm_fd.io.sweeps.smooth_curve import USUAL_NOISE, SmoothCurve, smooth_curve

CLEAR_CURVE = 2e-5
"""A bend is real if noise makes it less often than this. A curve's slope is several times less
precise than a line's, so a false alarm is costly."""
POSSIBLE_CURVE = 0.02
"""A bend that noise makes less often than this widens the error of the line."""
GROSS_MISFIT = 3 * USUAL_NOISE
"""Few meters are so noisy, as a share of the largest reading. Beyond it a possible bend is real,
and so is one that the points are too few to tell from noise."""
MISFIT_TO_NOISE = 2.0
"""A curve that misses the points by more than this does not fit them."""
HIGHEST_DEGREE = 7
FEWEST_POINTS = 5
"""In the narrowest window."""
NARROWING = 1.4
"""From each window to the next."""


@dataclass(frozen=True, eq=False)
class SmallSignal:
    slope: float
    error: float
    """Its standard deviation."""
    outliers: Mask
    """The points that were left out."""
    departure: float = 0.0
    """The farthest that a clear curve leaves its line, as a share of the largest reading."""


def far_from_zero(x: Floats) -> bool:
    return bool(np.abs(x).min() > np.abs(x).max() / 2)


def small_signal(x: Floats, y: Floats) -> SmallSignal:
    """dy/dx at zero, where x is the quantity that was stepped and y the one that was measured."""
    order = np.argsort(x, kind="stable")
    x, y = x[order], y[order]
    step = resolution(x, y)
    at = float(x[np.abs(x).argmin()]) if far_from_zero(x) else 0.0

    wild = _wild(x, y, 1, step)
    fits = Polynomials(x[~wild], y[~wild], HIGHEST_DEGREE, step)
    chance, degree = _bend(fits, step)
    if fits.highest < 2 or chance > _clear_chance(fits):
        slope, error = fits.slope(1)
        if chance < POSSIBLE_CURVE:
            bent, doubt = fits.slope(degree, at)
            error = float(np.hypot(bent - slope, doubt))
        return SmallSignal(slope, error, wild[np.argsort(order)])

    wild = _wild(x, y, int(np.clip(len(x) // 3, 2, HIGHEST_DEGREE)), step)
    wild[[0, -1]] &= np.abs(x[[0, -1]]) == np.abs(x).min()  # a curve may steepen at its far ends
    x, y = x[~wild], y[~wild]
    curve = _curve_near(x, y, at, step)
    return SmallSignal(curve.slope, curve.error, wild[np.argsort(order)], _departure(x, y, curve))


def _wild(x: Floats, y: Floats, degree: int, step: float) -> Mask:
    """The outliers; but none if they are rather the knee of a curve, or its onset."""
    wild = outliers(x, y, degree, step)
    if not wild.any():
        return wild
    fit = Polynomials(x[~wild], y[~wild], degree, step)
    misses, nearest = y - fit.predict(degree, x)[0], np.abs(x).argmin()
    # At a knee the outliers lead to the origin, and the rest does not.
    offset = fit.predict(degree, np.zeros(1))[0][0]
    knee = wild[nearest] and -offset / misses[nearest] > 0.5
    # At an onset a far end rises ever more steeply, or is all that rises.
    slope, error = fit.slope(1)
    onset = any(
        wild[end]
        and end % len(x) != nearest
        and (
            abs(slope) < CLEAR * error
            or (
                wild[inner] and misses[end] / misses[inner] > 1 and misses[end] * slope * x[end] > 0
            )
        )
        for end, inner in ((0, 1), (-1, -2))
    )
    return np.zeros_like(wild) if knee or onset else wild


def _bend(fits: Polynomials, step: float) -> tuple[float, int]:
    """How often noise would bend a line so much, and the degree that shows the bend best."""
    # The errors of rounding are not independent, and can look like a bend of up to one step.
    if np.abs(fits.residuals(1)).max() <= step:
        return 1.0, 1
    degrees = [d for d in (2, 3, 5, 7) if d <= fits.highest and fits.freedom(d)]
    return min(((fits.chance(1, degree), degree) for degree in degrees), default=(1.0, 1))


def _clear_chance(fits: Polynomials) -> float:
    """The chance up to which a bend counts as real; negative if none does."""
    size, points = np.abs(fits.y).max(), len(fits.y)
    if fits.noise(1) > GROSS_MISFIT * size:
        return max(POSSIBLE_CURVE, 2.0 ** (FEWEST_POINTS - points))
    # Rounding is symmetric about zero, so an odd polynomial can go exactly through a few points.
    if points <= HIGHEST_DEGREE + 2 and np.abs(fits.residuals(1)).max() < 2 * USUAL_NOISE * size:
        return -1.0
    return CLEAR_CURVE


def _curve_near(x: Floats, y: Floats, at: float, step: float) -> SmoothCurve:
    """In the widest window that a smooth curve fits, which leaves out a kink or a breakdown."""
    least_noise = max(step / np.sqrt(12), ROUNDOFF * np.abs(y).max())
    while True:
        curve = smooth_curve(x, y, at, least_noise)
        inside = np.abs(x - at) <= np.abs(x - at).max() / NARROWING
        if (
            curve.noise <= MISFIT_TO_NOISE * max(local_noise(x, y), least_noise)
            or len(np.unique(x[inside])) < FEWEST_POINTS
            or not np.ptp(y[inside])
        ):
            return curve
        x, y = x[inside], y[inside]


def _departure(x: Floats, y: Floats, curve: SmoothCurve) -> float:
    """From the tangent at zero, less the noise, as a share of the largest reading."""
    nearest, size = np.abs(x).argmin(), np.abs(y).max()
    from_tangent = np.abs(y - y[nearest] - curve.slope * (x - x[nearest])).max()
    # The tangent may be too doubtful to tell. A parabola leaves it by six times as much as it
    # leaves its best line, which bounds what is claimed.
    from_line = np.abs(Polynomials(x, y, 1).residuals(1)).max()
    farthest = np.clip(from_tangent, from_line, 6 * from_line) / size
    return float(max(farthest - 2 * min(curve.noise / size, USUAL_NOISE), farthest / 2))
