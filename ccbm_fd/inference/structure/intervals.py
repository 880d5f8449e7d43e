"""How far the material of each die may lie from its fit, given the scatter between its devices."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtri, stdtrit

from ccbm_fd.common.arrays import Floats, Mask
from ccbm_fd.common.normal import Z95
from ccbm_fd.inference.structure.fit import LENGTH, LOG_RATIO, Solution, applied, transposed
from ccbm_fd.inference.structure.scatter import LEAST_SCATTER, Scatter

ASSUMED_SCATTER = 0.05
"""Between devices, if none is stated and there are too few to show it."""
CHANCE = 0.005
"""How often mere scatter is taken for more than was stated."""
END_STEPS = 8
AS_LIKELY = 0.2
"""Patterns within this of the best log likelihood count in full. With less, the intervals of a
short ladder hold too seldom; with more, those of separate devices hold too often."""


@dataclass(frozen=True, eq=False)
class Intervals:
    """The 95% intervals of the material, and of products of its powers.

    Each comes as three rows, with a column for each die: the value, and the two ends.
    """

    scatter: Scatter
    stated: float | None
    """The relative scatter between the devices."""
    systematic: Floats
    """(dies, devices, errors): the standard deviations of each error that the devices share."""

    @property
    def solution(self) -> Solution:
        return self.scatter.solution

    @property
    def freedom(self) -> Floats:
        return self.scatter.evidence.freedom[:, 0]

    @cached_property
    def from_data(self) -> Mask:
        """The dies whose intervals rest on the scatter that was seen."""
        return (self.freedom > 0) & (self.scatter.relative > (self.stated or 0.0))

    @property
    def relative_scatter(self) -> Floats:
        otherwise = ASSUMED_SCATTER if self.stated is None else self.stated
        return np.where(self.from_data, self.scatter.relative, otherwise)

    @cached_property
    def exceeds_stated(self) -> Mask:
        if self.stated is None:
            return np.zeros_like(self.from_data)
        freedom = np.maximum(self.freedom, 1)
        limit = np.sqrt(chdtri(freedom, CHANCE) / freedom) * np.hypot(self.stated, LEAST_SCATTER)
        return self.from_data & (self.scatter.relative > limit)

    def below_ideal(self, margins: float = 1.0) -> Mask:
        """Whether the resistances are less than ideal contacts would give, by so many margins."""
        lengths = self.solution.material[:, LENGTH]
        if lengths.min() >= 0:
            return lengths < 0
        return -lengths > margins * self.margins(np.tile(np.eye(3)[LENGTH], (len(lengths), 1)))

    def of_logarithm(self, powers: Floats) -> Floats:
        """Of l^a R_s^b (R_s / R_sk)^c, which is taken to be symmetric in its logarithm."""
        material = self.solution.material.copy()
        slopes = np.tile(powers.astype(float), (len(material), 1))
        if powers[LENGTH]:
            slopes[:, LENGTH] /= material[:, LENGTH]
            material[:, LENGTH] = np.log(material[:, LENGTH])
        return np.exp(material @ powers + np.outer([0, -1, 1], self.margins(slopes).clip(max=100)))

    def of_length(self, powers: Floats) -> Floats:
        """The same for a = 1, where the value and the lower end may be zero.

        The resistances are not linear in l. So each end is the l whose resistances would move the
        estimate by the margin.
        """
        material = self.solution.material
        lengths, factors = material[:, LENGTH], np.exp(material[:, 1:] @ powers[1:])
        if self.solution.problem.free[LOG_RATIO] and lengths.min() > 0:
            value, low, high = self.of_logarithm(powers)
            return np.array([value, np.where(high < np.e * value, low, 0.0), high])
        slopes = np.column_stack([np.ones(len(lengths)), np.outer(lengths, powers[1:])])
        rows, margins, lengths = self._rows(slopes), self.margins(slopes), lengths.clip(min=0)
        return factors * np.array([lengths, *self._ends(rows, lengths, margins)])

    def margins(self, slopes: Floats) -> Floats:
        """Half the interval of a quantity with these slopes along the material."""
        shared = Z95 * np.linalg.norm(self.systematic_shifts(slopes), axis=1)
        return np.hypot(self.random_margins(slopes), shared)

    def systematic_shifts(self, slopes: Floats) -> Floats:
        """How far a standard deviation of each shared error moves such a quantity."""
        return applied(transposed(self.systematic), self._rows(slopes))

    def random_margins(self, slopes: Floats) -> Floats:
        """As `margins`, from the scatter alone. They are never less than what is known of it."""
        problem, rows = self.solution.problem, self._rows(slopes)
        known = np.where(self.from_data, 0.0, self.relative_scatter)[:, None]
        least = np.hypot(problem.errors, np.hypot(known, LEAST_SCATTER) * problem.sizes)
        margins = Z95 * np.linalg.norm(rows * least, axis=1)
        return np.where(self.from_data, np.maximum(margins, self._seen_margins(rows)), margins)

    def _seen_margins(self, rows: Floats) -> Floats:
        """The widest of the margins that the patterns give, by Student's t.

        A pattern that is less likely than the best is allowed more misses, in proportion.
        """
        evidence = self.scatter.evidence
        # A stated scatter that the data do not contradict is known, not estimated.
        trusted = (self.stated is not None) & ~self.exceeds_stated
        freedom = np.where(trusted, 1e6, np.maximum(self.freedom, 1))[:, None]
        deficits = evidence.log_likelihoods.max(axis=1, keepdims=True) - evidence.log_likelihoods
        tails = (0.025 * np.exp((deficits - AS_LIKELY).clip(0, 3))).clip(max=0.5)
        patterns = self.scatter.patterns.covariances()
        squares = np.column_stack([(rows * applied(each, rows)).sum(axis=1) for each in patterns])
        return (stdtrit(freedom, 1 - tails) * np.sqrt(squares * evidence.variances)).max(axis=1)

    def _ends(self, rows: Floats, lengths: Floats, margins: Floats) -> list[Floats]:
        """By the secant method, kept between `lengths` and the limits of the model."""
        problem, others = self.solution.problem, self.solution.material[:, 1:]
        shortest, longest = problem.lengths

        def moved(to: Floats) -> Floats:
            return (rows * problem.predict(np.column_stack([to, others]))).sum(axis=1)

        def end(shifts: Floats, limits: tuple[Floats, Floats], beyond: float) -> Floats:
            last, last_misses, found = lengths, -shifts, np.full(len(lengths), beyond)
            ends = np.clip(lengths + shifts, 0, np.minimum(4 * lengths + 10 * shortest, longest))
            seeking = np.ones(len(lengths), bool)
            for _ in range(END_STEPS):
                misses = moved(ends) - start - shifts
                hit = (np.abs(misses) <= 0.01 * np.abs(shifts)) | ((ends == 0) & (misses > 0))
                found[seeking & hit] = ends[seeking & hit]
                seeking &= ~hit & ((misses - last_misses) * (ends - last) > 0)
                if not seeking.any():
                    break
                steps = misses * (ends - last) / np.where(seeking, misses - last_misses, np.inf)
                last, last_misses, ends = ends, misses, np.clip(ends - steps, *limits)
            return found

        start = moved(lengths)
        return [
            end(-margins, (0 * lengths, lengths), 0.0),
            end(margins, (lengths, 0 * lengths + longest), np.inf),
        ]

    def _rows(self, slopes: Floats) -> Floats:
        """How a quantity with these slopes along the material follows each resistance."""
        return applied(transposed(self.solution.gains), slopes[:, self.solution.problem.free])
