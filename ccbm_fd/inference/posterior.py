"""A fit seen as a Gaussian: its next step, its covariance and its Laplace evidence."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ccbm_fd.common.arrays import Floats
from ccbm_fd.common.prior import Prior, posterior_factor
from ccbm_fd.inference.priors import FAULT_ODDS

OPTIMISM = 4.0
MILD = 2.0
"""An optimistic fit divides its inflation by `OPTIMISM`, but not to below this."""


@dataclass(frozen=True, eq=False)
class Posterior:
    """The linearisation of a model about `parameters`.

    `residuals` is model - data, whitened, and `jacobian` its derivative. Where the residuals are
    larger than the noise, the noise is taken to be that large. A model that cannot fit is then
    held by its prior, instead of chasing its own error.
    """

    parameters: Floats
    residuals: Floats
    jacobian: Floats
    prior: Prior
    inflate: Callable[[Floats, Floats], Floats]
    """As `Noise.inflations`."""
    optimistic: bool = False
    """Inflate large misfits less, as an optimiser should: held too firmly by the prior, a model
    can settle far from a good fit that it could have reached."""
    counts: Floats | float = 1.0
    """As `Noise.counts`."""

    @property
    def chi_square(self) -> float:
        return float(self.residuals @ self.residuals)

    @property
    def freedom(self) -> float:
        """The number of readings, less the number of parameters that they determine."""
        return max(float(self._freedoms.sum()), 1.0)

    @cached_property
    def inflations(self) -> Floats:
        """For each row, the factor by which its noise is taken to be larger."""
        first_guess = self.inflate(self.residuals, np.zeros_like(self.residuals))
        factors = self.inflate(self.residuals, self._leverages(first_guess))
        return (
            np.minimum(factors, np.maximum(factors / OPTIMISM, MILD))
            if self.optimistic
            else factors
        )

    @property
    def inflation(self) -> float:
        """Near 1 if the model explains the data."""
        return float(self.inflations.max())

    @cached_property
    def inflation_log_odds(self) -> float:
        """For the `inflations`, against the noise as it is."""
        factors = self.inflations
        gain = self.residuals**2 @ (1 - factors**-2) / 2
        return float(gain - self._freedoms @ np.log(factors))

    @property
    def fault_penalty(self) -> float:
        """The log odds against any fault that the `inflations` stand for.

        A higher level of all the noise is no fault: that level is only an estimate.
        """
        level = max(self.chi_square / self.freedom, 1.0)
        of_level = (self.chi_square * (1 - 1 / level) - self.freedom * np.log(level)) / 2
        return float(np.clip(self.inflation_log_odds - of_level, 0, FAULT_ODDS))

    @cached_property
    def weighted_jacobian(self) -> Floats:
        return self.jacobian / self.inflations[:, None]

    @cached_property
    def spread_factor(self) -> Floats:
        """L, such that the covariance of the parameters is L Lᵀ."""
        return self._spread_factor(self.weighted_jacobian)

    @cached_property
    def gradient(self) -> Floats:
        """The derivative of `cost` at this point."""
        pull = self.prior.pull(self.parameters)
        return self.weighted_jacobian.T @ (self.residuals / self.inflations) + pull

    @property
    def newton_step(self) -> Floats:
        """To the minimum of `cost`, if the model were linear."""
        return -self.spread_factor @ (self.spread_factor.T @ self.gradient)

    def cost(self, parameters: Floats, residuals: Floats) -> float:
        """The negative log posterior at another point, with this point's inflations."""
        terms = np.concatenate([residuals / self.inflations, self.prior.residuals(parameters)])
        return float(terms @ terms) / 2

    def shifts(self, changes: Floats) -> Floats:
        """How the best parameters move when the residuals change by each column of `changes`."""
        gains = self.weighted_jacobian @ self.spread_factor
        return -self.spread_factor @ ((gains.T / self.inflations) @ changes)

    @cached_property
    def log_evidence(self) -> float:
        """The log probability of the data under this model, up to a term that all models share."""
        narrowing = np.linalg.slogdet(self.prior.whitener @ self.spread_factor)[1]
        cost = self.cost(self.parameters, self.residuals)
        return float(narrowing - cost - np.sum(self.counts * np.log(self.inflations)))

    @property
    def attainable(self) -> "Posterior":
        """What this would come to if the model were linear, and fitted to the end."""
        point = replace(self, optimistic=True)
        for _ in range(3):  # each pass lowers the inflation, which lets the next go farther
            step = point.newton_step
            residuals = point.residuals + self.jacobian @ step
            point = replace(point, parameters=point.parameters + step, residuals=residuals)
        return replace(point, optimistic=False)

    @cached_property
    def _freedoms(self) -> Floats:
        return self.counts - ((self.weighted_jacobian @ self.spread_factor) ** 2).sum(axis=1)

    def _spread_factor(self, weighted_jacobian: Floats) -> Floats:
        scaled = weighted_jacobian @ self.prior.factor
        return self.prior.factor @ posterior_factor(scaled.T @ scaled)

    def _leverages(self, inflations: Floats) -> Floats:
        weighted = self.jacobian / inflations[:, None]
        return ((weighted @ self._spread_factor(weighted)) ** 2).sum(axis=1)
