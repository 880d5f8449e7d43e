"""How far the material may lie from its fit, given the scatter between a few devices."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtri, stdtrit

from ccbm_fd.common.arrays import Floats, Mask
from ccbm_fd.common.normal import Z95
from ccbm_fd.inference.structure.fit import LENGTH, LOG_RATIO, Solution

ASSUMED_SCATTER = 0.05
"""Between devices, if none is stated and there are too few to show it."""
LEAST_SCATTER = 2e-4
"""The model is no better than this."""
CHANCE = 0.01
"""How often mere scatter is taken for an outlier, or for more than was stated."""
LEAST_OUTLIER = 0.005
"""No device is singled out for a smaller share of its resistance."""
END_STEPS = 8


@dataclass(frozen=True, eq=False)
class Intervals:
    """The 95% intervals of the material, and of products of its powers.

    A few devices cannot show whether it is their contacts that differ or their whole resistance.
    So the scatter is estimated for each of the `patterns`, and the widest interval is taken.
    """

    solution: Solution
    patterns: Floats
    """Each row gives the standard deviations of the devices, up to a factor."""
    stated: float | None
    """The factor of the first row, which is the size of the resistances themselves."""
    systematic: Floats
    """A column of standard deviations for each error that the devices share."""

    @property
    def freedom(self) -> int:
        return len(self._residuals) - len(self._gains)

    @property
    def scatter(self) -> tuple[float, str]:
        """Relative, and where it comes from."""
        seen = self._level(self.patterns[0]) if self.freedom else 0.0
        if self.stated is not None and seen <= self.stated:
            return self.stated, "stated"
        return (seen, "data") if self.freedom else (ASSUMED_SCATTER, "assumed")

    @property
    def exceeds_stated(self) -> bool:
        if self.stated is None or not self.freedom:
            return False
        chance = np.sqrt(chdtri(self.freedom, CHANCE) / self.freedom)
        return bool(self._level(self.patterns[0]) > chance * np.hypot(self.stated, LEAST_SCATTER))

    @cached_property
    def outliers(self) -> Mask:
        """The device, if any, that the others predict far worse than their scatter explains."""
        count, problem = len(self._residuals), self.solution.problem
        if self.freedom < 2:
            return np.zeros(count, bool)
        scores = np.min([self._studentised(pattern) for pattern in self.patterns], axis=0)
        limit = stdtrit(self.freedom - 1, 1 - CHANCE / (2 * count))
        least = np.maximum(LEAST_OUTLIER * self.patterns[0], 3 * problem.errors)
        worst = np.arange(count) == scores.argmax()
        return worst & (scores > limit) & (np.abs(self._residuals) > least)

    def of_logarithm(self, powers: Floats) -> tuple[float, float, float]:
        """The value and the ends of l^a R_s^b (R_s / R_sk)^c, Gaussian in its logarithm."""
        material = self.solution.material.copy()
        slopes = powers.astype(float)
        if powers[LENGTH]:
            slopes[LENGTH], material[LENGTH] = powers[0] / material[0], np.log(material[LENGTH])
        value, reach = np.exp(powers @ material), np.exp(min(self._margin(self._row(slopes)), 100))
        return float(value), float(value / reach), float(value * reach)

    def of_length(self, powers: Floats) -> tuple[float, float, float]:
        """The same for a = 1, where the value and the lower end may be zero.

        The resistances are not linear in l. So each end is the l whose resistances would move the
        estimate by the margin.
        """
        material, problem = self.solution.material, self.solution.problem
        length, factor = float(material[LENGTH]), float(np.exp(powers[1:] @ material[1:]))
        if problem.free[LOG_RATIO] and length > 0:
            value, low, high = self.of_logarithm(powers)
            return value, low if high < np.e * value else 0.0, high
        row = self._row(np.append(1.0, length * powers[1:]))
        margin, length = self._margin(row), max(length, 0.0)
        ends = (self._end(row, length, shift) for shift in (-margin, margin))
        return factor * length, factor * next(ends), factor * next(ends)

    @property
    def below_ideal(self) -> bool:
        """Whether the resistances are clearly less than even ideal contacts would give."""
        length = self.solution.material[LENGTH]
        return bool(length < 0 and -length > self._margin(self._row(np.eye(3)[LENGTH])))

    def _end(self, row: Floats, length: float, shift: float) -> float:
        """By the secant method, kept between `length` and the limits of the model."""
        problem, others = self.solution.problem, self.solution.material[1:]
        longest = problem.lengths[1]

        def moved(to: float) -> float:
            return float(row @ problem.predict(np.append(to, others)))

        start, last, last_miss = moved(length), length, -shift
        end = float(np.clip(length + shift, 0, min(4 * length + 10 * problem.lengths[0], longest)))
        for _ in range(END_STEPS):
            miss = moved(end) - start - shift
            if abs(miss) <= 0.01 * abs(shift) or (end == 0 and miss > 0):
                return end
            if end == last or (slope := (miss - last_miss) / (end - last)) <= 0:
                break
            last, last_miss = end, miss
            end = float(
                np.clip(end - miss / slope, *((0, length) if shift < 0 else (length, longest)))
            )
        return 0.0 if shift < 0 else np.inf

    def _row(self, slopes: Floats) -> Floats:
        """How a quantity with these slopes along the material follows each resistance."""
        return slopes[self.solution.problem.free] @ self._gains

    def _margin(self, row: Floats) -> float:
        size, errors = self.patterns[0], self.solution.problem.errors
        scatter, source = self.scatter
        known = 0.0 if source == "data" else scatter
        least = np.hypot(errors, np.hypot(known, LEAST_SCATTER) * size)
        margins = [Z95 * np.linalg.norm(row * least)]
        if self.freedom and (self.stated is None or source == "data"):
            trusted = self.stated is not None and not self.exceeds_stated
            quantile = Z95 if trusted else stdtrit(self.freedom, 0.975)
            margins += (quantile * self._level(p) * np.linalg.norm(row * p) for p in self.patterns)
        return float(np.hypot(max(margins), Z95 * np.linalg.norm(row @ self.systematic)))

    def _level(self, pattern: Floats) -> float:
        left, _ = self._refitted(pattern)
        return float(np.sqrt(left @ left / self.freedom))

    def _studentised(self, pattern: Floats) -> Floats:
        left, leverages = self._refitted(pattern)
        squares = np.where(leverages < 1 - 1e-6, left**2 / np.maximum(1 - leverages, 1e-6), 0.0)
        others = np.maximum(left @ left - squares, 1e-12 * squares + np.finfo(float).tiny)
        return np.sqrt(squares / others * (self.freedom - 1))

    def _refitted(self, pattern: Floats) -> tuple[Floats, Floats]:
        """The residuals over `pattern` of a fit that is weighted by it, and their leverages."""
        basis = np.linalg.qr(self.solution.jacobian / pattern[:, None])[0]
        residuals = self._residuals / pattern
        return residuals - basis @ (basis.T @ residuals), (basis**2).sum(axis=1)

    @cached_property
    def _residuals(self) -> Floats:
        return self.solution.problem.measured - self.solution.fitted

    @cached_property
    def _gains(self) -> Floats:
        """From the resistances to the free entries. What they leave open gets a huge gain."""
        sizes, scales = self.solution.problem.sizes, self.solution.scales
        weighted = self.solution.jacobian * scales / sizes[:, None]
        left, strengths, right = np.linalg.svd(weighted, full_matrices=False)
        return scales[:, None] * (right.T / np.maximum(strengths, 1e-12)) @ left.T / sizes
