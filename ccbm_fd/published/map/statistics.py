"""From the tally of a Monte Carlo run to its intervals and its convergence."""

from dataclasses import dataclass, replace

import numpy as np

from ccbm_fd.common.arrays import Floats
from ccbm_fd.data.findings import Estimate
from ccbm_fd.data.map_findings import Convergence, ScanStatistics
from ccbm_fd.published.map.tally import Tally
from ccbm_fd.published.map.zones import scan_statistics

FEWEST_BATCH_SIZES = 3
"""Points on the convergence plot, below which a slope says nothing."""


@dataclass(frozen=True, eq=False)
class Run:
    """A finished run. Its first `scanned` outputs are at scan points; test functions follow."""

    tally: Tally
    noise: float | None
    unperturbed: Floats
    """The outputs for the data without added noise."""
    of_mean_data: Floats
    """The outputs for the mean of the samples' data."""
    scanned: int

    @property
    def bias(self) -> Floats:
        """What the noise adds to the plain mean m of an output P that is quadratic in the data.

        With N samples, m - bias = (N P(mean data) - m) / (N - 1) is the mean of the cross terms
        between all pairs of different samples, whose noises are independent.
        """
        count = self.tally.count
        return (self.tally.means[0] - self.of_mean_data) * count / (count - 1)

    def scan(self, alpha: float, *, family_wise: bool, correct_bias: bool) -> ScanStatistics:
        """Bonferroni's division of `alpha` holds however the scan points are correlated."""
        each = alpha / self.scanned if family_wise else alpha
        return self._statistics(slice(self.scanned), each, correct_bias)

    def projections(self, alpha: float, *, correct_bias: bool) -> list[Estimate]:
        tested = self._statistics(slice(self.scanned, None), alpha, correct_bias)
        rows = np.column_stack([tested.mean, tested.lower, tested.upper]).tolist()
        return [Estimate(mean, (lower, upper)) for mean, lower, upper in rows]

    def convergence(self) -> Convergence | None:
        counts = self.tally.counts
        if not self.noise or len(counts) < FEWEST_BATCH_SIZES:
            return None
        error, uncorrected = (
            np.sqrt(self.tally.mean_square_distance(target)[:, : self.scanned].mean(axis=1))
            for target in (self.unperturbed + self.bias, self.unperturbed)
        )
        if not error.all():  # a cost that ignores the data
            return None
        sizes = 2 ** np.arange(len(counts))
        # The error of the few large batches is itself uncertain, so they weigh less.
        slope = np.polyfit(np.log(sizes), np.log(error), 1, w=np.sqrt(counts))[0]
        return Convergence(sizes, error, uncorrected, float(slope))

    def _statistics(self, outputs: slice, alpha: float, correct_bias: bool) -> ScanStatistics:
        count = self.tally.count
        mean, std = self.tally.means[0], np.sqrt(self.tally.squares[0] / (count - 1))
        bias, measured = self.bias[outputs] * correct_bias, self.noise is None
        tested = scan_statistics(
            mean[outputs], std[outputs], count, alpha, bias=bias, student=measured
        )
        return replace(tested, noise=self.noise)
