"""Means and variances of a stream of samples, and of their batches of 2, 4, 8, ..."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ccbm_fd.common.arrays import Floats, Indices

BY_OUTPUT = ("means", "squares", "unpaired")
"""The arrays of a tally that have a column for each output."""


@dataclass(frozen=True, eq=False)
class Tally:
    """Row k of each array is about the means of consecutive batches of 2^k samples.

    What it holds depends on the order of the samples, but not on how they were cut into blocks.
    """

    counts: Indices
    means: Floats
    squares: Floats
    """Summed squared deviations from `means`."""
    unpaired: Floats
    """Where the count is odd, the last batch, which waits for the next to make a larger one."""
    data_sum: Floats
    """The sum of the data that the samples were computed from."""

    @staticmethod
    def empty(samples: int, outputs: int, probes: int) -> "Tally":
        levels = int(samples).bit_length()
        means, squares, unpaired = np.zeros((3, levels, outputs))
        return Tally(np.zeros(levels, np.int64), means, squares, unpaired, np.zeros(probes))

    @staticmethod
    def joined(parts: Sequence["Tally"]) -> "Tally":
        """The whole that the `part`s were taken from."""
        columns = {name: np.hstack([getattr(part, name) for part in parts]) for name in BY_OUTPUT}
        return replace(parts[0], **columns)

    def part(self, index: int, parts: int) -> "Tally":
        """One of so many shares of the outputs, cut as by `np.array_split`."""
        shares = {name: np.array_split(getattr(self, name), parts, axis=1) for name in BY_OUTPUT}
        return replace(self, **{name: share[index].copy() for name, share in shares.items()})

    @property
    def count(self) -> int:
        return int(self.counts[0])

    def add(self, rows: Floats, data_sum: Floats) -> None:
        """Take in a row of outputs for each further sample."""
        self.data_sum[:] += data_sum
        for level, count in enumerate(self.counts.tolist()):
            if not len(rows):
                return
            # Merging deviations from the means, not raw squares, loses no digits to a large mean.
            mean = rows.mean(axis=0)
            deviations, shift = rows - mean, mean - self.means[level]
            share = len(rows) / (count + len(rows))
            self.squares[level] += np.einsum("ij,ij->j", deviations, deviations)
            self.squares[level] += count * share * shift**2
            self.means[level] += share * shift
            self.counts[level] += len(rows)
            if count % 2:
                rows = np.vstack([self.unpaired[level], rows])
            self.unpaired[level] = rows[-1]
            rows = (rows[:-1:2] + rows[1::2]) / 2

    def mean_square_distance(self, target: Floats) -> Floats:
        """For each batch size and output, the mean of (batch mean - target)² over the batches."""
        return self.squares / self.counts[:, None] + (self.means - target) ** 2
