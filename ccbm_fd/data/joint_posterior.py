"""The posterior of a result's quantities taken together, from which it can be drawn."""

from dataclasses import dataclass

import numpy as np

from ccbm_fd.common.arrays import Floats, Mask
from ccbm_fd.common.normal import Z95


@dataclass(frozen=True, eq=False)
class JointPosterior:
    """A Gaussian copula. Each side of each quantity is normal, and reaches its 95% limit."""

    names: tuple[str, ...]
    limits: Floats
    """A row for each quantity: its lower limit, its value and its upper limit."""
    positive: Mask
    """The quantities whose logarithm is the normal one."""
    correlation: Floats

    def draws(self, n: int, seed: int) -> dict[str, Floats]:
        """`n` draws of each quantity."""
        variances, axes = np.linalg.eigh(self.correlation)
        root = (axes * np.sqrt(variances.clip(0))) @ axes.T
        normal = np.random.default_rng(seed).standard_normal((n, len(root))) @ root / Z95
        drawn = {}
        for k, (low, value, high) in enumerate(self.limits):
            ends, steps = np.where(normal[:, k] < 0, low, high), np.abs(normal[:, k])
            if low == high:
                drawn[self.names[k]] = np.full(n, value)
            elif self.positive[k]:
                drawn[self.names[k]] = value * (ends / value) ** steps
            else:
                drawn[self.names[k]] = value + (ends - value) * steps
        return drawn
