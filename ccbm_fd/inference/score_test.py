"""Whether one more term, from a family of candidates, would improve a fit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ccbm_fd.common.arrays import Floats
from ccbm_fd.inference.posterior import Posterior

NULL_DRAWS = 4000
"""Enough to place a p-value of 0.05 to within 0.004."""


@dataclass(frozen=True, eq=False)
class ScoreTest:
    """A score test for each column of `responses`: the change of the residuals per unit amplitude.

    A candidate gets no credit for what the fitted parameters could also explain.
    """

    fit: Posterior
    responses: Floats

    @cached_property
    def amplitudes(self) -> Floats:
        """The best amplitude of each candidate on its own."""
        return self.scores / self._norms

    @cached_property
    def scores(self) -> Floats:
        """Each amplitude in units of its error: standard normal if nothing is missing."""
        fit = self.fit
        terms = np.concatenate(
            [fit.residuals / fit.inflations, fit.prior.residuals(fit.parameters)]
        )
        return -(terms @ self._unexplained) / self._norms

    @property
    def p_value(self) -> float:
        """How often noise alone would give some candidate as high a score as the best one has."""
        correlations = self._unexplained.T @ self._unexplained / self._norms / self._norms[:, None]
        powers, turn = np.linalg.eigh(correlations)
        directions = turn * np.sqrt(np.maximum(powers, 0)) @ turn.T  # unique, unlike `turn`
        draws = np.random.default_rng(0).standard_normal((NULL_DRAWS, len(directions)))
        # The noise level is itself uncertain when there are few readings.
        spread = np.random.default_rng(1).chisquare(self.fit.freedom, NULL_DRAWS) / self.fit.freedom
        highest = (draws @ directions).max(axis=1) / np.sqrt(spread)
        return float((1 + np.sum(highest >= self.scores.max())) / (1 + NULL_DRAWS))

    @cached_property
    def _unexplained(self) -> Floats:
        """Each response after the parameters have made up for it, and the cost to the prior."""
        fit = self.fit
        shifts = fit.shifts(self.responses)
        left = np.vstack([fit.jacobian, fit.prior.whitener]) @ shifts
        in_readings = left[: len(self.responses)]  # in place, as a dense sweep makes it large
        in_readings += self.responses
        in_readings /= fit.inflations[:, None]
        return left

    @cached_property
    def _norms(self) -> Floats:
        squares = np.einsum("ij,ij->j", self._unexplained, self._unexplained)
        return np.sqrt(np.maximum(squares, np.finfo(float).tiny))
