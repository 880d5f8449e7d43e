"""What is typical of the good dies of a group, and how it compares with another group."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from ccbm_fd.common.arrays import Floats, Indices
from ccbm_fd.common.normal import Z95
from ccbm_fd.data.findings import Estimate
from ccbm_fd.inference.structure.fit import LENGTH, Solution
from ccbm_fd.inference.structure.intervals import Intervals
from ccbm_fd.inference.structure.study import Quantity

FEWEST_PAIRS = 5
PAIRED_SHARE = 0.7
"""Groups are compared die by die if this share of the good dies of each lie at the same places."""
CHANCE = 1e-3
"""How often mere scatter is taken for a misfit that the dies of a group have in common."""


@dataclass(frozen=True, eq=False)
class Members:
    """The good dies of a group."""

    solution: Solution
    rows: Indices
    """Their places in the fit."""
    positions: Sequence[Hashable]

    @cached_property
    def common_misfit(self) -> tuple[Floats, float]:
        """The mean relative residual of each device, and its share of the squared residuals.

        Both are zero unless it is significant.
        """
        problem = self.solution.problem
        present = problem.present[self.rows]
        residuals = self.solution.residuals[self.rows] / problem.sizes[self.rows]
        counts = np.maximum(present.sum(axis=0), 2)
        means = residuals.sum(axis=0) / counts
        errors = np.sqrt((present * (residuals - means) ** 2).sum(axis=0) / (counts - 1) / counts)
        limits = stdtrit(counts - 1, 1 - CHANCE / 2 / len(counts)) * errors
        if not (np.abs(means) > limits).any() or problem.freedom[self.rows].max() < 1:
            return 0 * means, 0.0
        return means, float(counts @ means**2 / (residuals**2).sum())


@dataclass(frozen=True, eq=False)
class Roots:
    """For each fitted die, the root of a quantity that is about linear in the resistances.

    Its noise averages out over dies, and it may be negative where the quantity is lost in noise.
    """

    quantity: Quantity
    values: Floats
    margins: Floats
    """From the scatter alone."""
    shifts: Floats
    """The effect of a standard deviation of each error that all dies share."""

    @staticmethod
    def of(quantity: Quantity, intervals: Intervals) -> "Roots":
        material, powers = intervals.solution.material, np.array(quantity.powers)
        factors = np.exp(material[:, 1:] @ powers[1:])
        values = factors * material[:, LENGTH] ** int(powers[LENGTH])
        slopes = np.column_stack([powers[LENGTH] * factors, np.outer(values, powers[1:])])
        margins, shifts = intervals.random_margins(slopes), intervals.systematic_shifts(slopes)
        return Roots(quantity, values, margins, shifts)

    def typical(self, group: Members) -> Estimate:
        values, margins = self.values[group.rows], self.margins[group.rows]
        shared = Z95 * self.shifts[group.rows].mean(axis=0)
        # A misfit that all dies have is like the scatter of one die: it does not average out.
        freedom = max(np.median(group.solution.problem.freedom[group.rows]), 1)
        common = np.sqrt(group.common_misfit[1]) * margins.mean() * stdtrit(freedom, 0.975) / Z95
        margin = np.linalg.norm([_margin_of_mean(values, margins), common, *shared])
        roots = (values.mean() + margin * np.array([0, -1, 1])).clip(min=0)
        return self.quantity.estimate(self.quantity.from_root(roots))

    def ratio(self, group: Members, reference: Members) -> Estimate | None:
        """None if either cannot be told from zero."""
        places = dict(zip(reference.positions, reference.rows.tolist(), strict=True))
        rows = zip(group.positions, group.rows.tolist(), strict=True)
        pairs = [(row, places[position]) for position, row in rows if position in places]
        paired = len(pairs) >= max(FEWEST_PAIRS, PAIRED_SHARE * max(len(places), len(group.rows)))
        both = np.transpose(pairs) if paired else (group.rows, reference.rows)
        means = [self.values[rows].mean() for rows in both]
        own = [_margin_of_mean(self.values[rows], self.margins[rows]) for rows in both]
        if min(np.subtract(means, own)) <= 0:
            return None
        values, margins, shifts = (
            [each[rows] / mean for rows, mean in zip(both, means, strict=True)]
            for each in (self.values, self.margins, self.shifts)
        )
        margin = np.linalg.norm(np.divide(own, means))
        if paired:  # the pattern across the wafer, which both have, drops out
            margin = np.float64(_margin_of_mean(values[0] - values[1], np.hypot(*margins)))
        shared = Z95 * np.linalg.norm(shifts[0].mean(axis=0) - shifts[1].mean(axis=0))
        roots = means[0] / means[1] * np.exp(np.hypot(margin, shared) * np.array([0, -1, 1]))
        value, low, high = (roots**self.quantity.exponent).tolist()
        return Estimate(value, (low, high))


def _margin_of_mean(values: Floats, margins: Floats) -> float:
    """From the spread of the values, and no less than their own margins leave."""
    count = len(values)
    seen = stdtrit(count - 1, 0.975) * values.std(ddof=1) / np.sqrt(count) if count > 1 else 0.0
    return float(max(seen, np.linalg.norm(margins) / count))
