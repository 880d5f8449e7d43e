"""The prior of a vector of parameters."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, lapack

from ccbm_fd.common.arrays import Floats


@dataclass(frozen=True, eq=False)
class Prior:
    """A Gaussian. A NaN mean marks a flat prior, of width √(2π) `spread`."""

    mean: Floats
    spread: Floats
    """The standard deviation of each parameter on its own."""
    common: Floats | None = None
    """A column of standard deviations for each further term, which moves parameters together."""

    @staticmethod
    def joined(priors: Sequence["Prior"]) -> "Prior":
        """Of independent vectors, one after another."""
        return Prior(
            np.concatenate([prior.mean for prior in priors]),
            np.concatenate([prior.spread for prior in priors]),
            block_diag(*(prior._common for prior in priors)),
        )

    @cached_property
    def factor(self) -> Floats:
        """The lower Cholesky factor of the covariance."""
        covariance = np.diag(self.spread**2) + self._common @ self._common.T
        return np.linalg.cholesky(covariance).astype(float)

    @cached_property
    def whitener(self) -> Floats:
        return np.linalg.inv(self.factor).astype(float)

    def residuals(self, parameters: Floats) -> Floats:
        return self.whitener @ np.where(np.isnan(self.mean), 0.0, parameters - self.mean)

    def log_density(self, parameters: Floats) -> float:
        residuals, widths = self.residuals(parameters), np.sqrt(2 * np.pi) * self.factor.diagonal()
        return float(-residuals @ residuals / 2 - np.log(widths).sum())

    def pull(self, parameters: Floats) -> Floats:
        """The derivative of the negative log density."""
        return self.whitener.T @ self.residuals(parameters)

    @property
    def _common(self) -> Floats:
        return np.empty((len(self.mean), 0)) if self.common is None else self.common


def posterior_factor(information: Floats) -> Floats:
    """The upper triangular F with F Fᵀ = (1 + information)⁻¹, for standard normal parameters.

    Unlike an eigendecomposition, Cholesky's keeps its digits when one prior is almost flat.
    """
    if not information.size:
        return information
    precision = information + np.diag(1 + 1e-14 * len(information) * information.diagonal())
    return lapack.dtrtri(np.linalg.cholesky(precision).T)[0]
