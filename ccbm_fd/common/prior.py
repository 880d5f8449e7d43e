"""The prior of a vector of parameters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from ccbm_fd.common.arrays import Floats


@dataclass(frozen=True, eq=False)
class Prior:
    """A Gaussian. A NaN mean marks a flat prior, of width √(2π) `spread`."""

    mean: Floats
    spread: Floats
    """The standard deviation of each parameter on its own."""
    common: Floats | float = 0.0
    """The standard deviations of one further term, which moves all parameters together."""

    @cached_property
    def factor(self) -> Floats:
        """The lower Cholesky factor of the covariance."""
        common = np.broadcast_to(self.common, self.spread.shape)
        return cholesky(np.diag(self.spread**2) + np.outer(common, common), lower=True)

    @cached_property
    def whitener(self) -> Floats:
        return solve_triangular(self.factor, np.eye(len(self.mean)), lower=True)

    def residuals(self, parameters: Floats) -> Floats:
        return self.whitener @ np.where(np.isnan(self.mean), 0.0, parameters - self.mean)

    def pull(self, parameters: Floats) -> Floats:
        """The derivative of the negative log density."""
        return self.whitener.T @ self.residuals(parameters)
