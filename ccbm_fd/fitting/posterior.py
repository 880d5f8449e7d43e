"""A fit seen as a Gaussian: its next step, its covariance and its Laplace evidence."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ccbm_fd.data.arrays import Floats


@dataclass(frozen=True, eq=False)
class Prior:
    """Independent Gaussians. A NaN mean marks a flat prior, of width √(2π) `spread`."""

    mean: Floats
    spread: Floats

    @staticmethod
    def joined(parts: "list[Prior]") -> "Prior":
        return Prior(
            np.concatenate([part.mean for part in parts]),
            np.concatenate([part.spread for part in parts]),
        )

    def residuals(self, parameters: Floats) -> Floats:
        return np.nan_to_num((parameters - self.mean) / self.spread)


@dataclass(frozen=True, eq=False)
class Posterior:
    """The linearisation of a model about `parameters`.

    `residuals` is (model - data) / noise, and `jacobian` its derivative. When the residuals are
    larger than the noise, the noise is taken to be larger by the factor `inflation`. A model that
    cannot fit is then held by its prior, instead of chasing its own error.
    """

    parameters: Floats
    residuals: Floats
    jacobian: Floats
    prior: Prior

    @property
    def chi_square(self) -> float:
        return float(self.residuals @ self.residuals)

    @cached_property
    def freedom(self) -> float:
        """The number of readings, less the number of parameters that they determine."""
        gains = self._gains / max(1.0, self.chi_square / len(self.residuals))
        return max(len(self.residuals) - float((gains / (1 + gains)).sum()), 1.0)

    @cached_property
    def inflation(self) -> float:
        return float(np.sqrt(max(1.0, self.chi_square / self.freedom)))

    @cached_property
    def spread_factor(self) -> Floats:
        """L, such that the covariance of the parameters is L Lᵀ."""
        shrink = 1 / np.sqrt(1 + self._gains / self.inflation**2)
        return self.prior.spread[:, None] * self._spectrum[1] * shrink

    @cached_property
    def log_evidence(self) -> float:
        """The log probability of the data under this model, up to a term that all models share."""
        occam = np.log1p(self._gains / self.inflation**2).sum() / 2
        scale = len(self.residuals) * np.log(self.inflation)
        return float(-self.cost(self.parameters, self.residuals) - occam - scale)

    @property
    def attainable_log_evidence(self) -> float:
        """What `log_evidence` would come to if the model were linear, and fitted to the end."""
        point = self
        for _ in range(3):  # each pass lowers the inflation, which lets the next go farther
            step = -point.spread_factor @ (point.spread_factor.T @ point.gradient)
            residuals = point.residuals + self.jacobian @ step
            point = Posterior(point.parameters + step, residuals, self.jacobian, self.prior)
        return point.log_evidence

    @cached_property
    def gradient(self) -> Floats:
        """The derivative of `cost` at this point."""
        pull = self.prior.residuals(self.parameters) / self.prior.spread
        return self.jacobian.T @ self.residuals / self.inflation**2 + pull

    def cost(self, parameters: Floats, residuals: Floats) -> float:
        """The negative log posterior at another point, with this point's inflation."""
        prior = self.prior.residuals(parameters)
        return float(residuals @ residuals / self.inflation**2 + prior @ prior) / 2

    @property
    def _gains(self) -> Floats:
        return self._spectrum[0]

    @cached_property
    def _spectrum(self) -> tuple[Floats, Floats]:
        """The precision that the data add to the prior's, along each principal direction."""
        scaled = self.jacobian * self.prior.spread
        gains, directions = np.linalg.eigh(scaled.T @ scaled)
        return np.maximum(gains, 0.0), directions
