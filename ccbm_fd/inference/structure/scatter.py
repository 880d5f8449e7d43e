"""How the devices of a die scatter, and whether anything but scatter is in the residuals.

A few devices cannot show whether their whole resistance differs or their contacts do, nor whether
neighbours share a contact. Each such *pattern* is a covariance that is known up to a factor. With
the material and that factor integrated out, the residuals give each pattern a likelihood. Dies
that were measured alike pool their residuals, which then single out one pattern and its factor.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import fdtrc, logsumexp, softmax

from ccbm_fd.common.arrays import Floats, Indices, Mask
from ccbm_fd.inference.structure.fit import Solution, applied, diagonal, fit, transposed

CONTACT_RATIOS = (0.4, 1.3, 5.0, 40.0)
"""The scatter that the contacts may add, over the relative scatter of the average device."""
LEAST_SCATTER = 2e-4
"""The model is no better than this."""


@dataclass(frozen=True, eq=False)
class Patterns:
    """The ways in which devices may scatter. The first is in proportion to their resistance."""

    sizes: Floats
    contacts: Sequence[Floats]
    """For each way in which the devices may share contacts, how each resistance follows each
    contact, in the shape (dies, devices, contacts)."""
    ratios: Sequence[float] = CONTACT_RATIOS

    def covariances(self) -> Iterator[Floats]:
        yield (whole := diagonal(self.sizes**2))
        for effects in self.contacts:
            shared = effects @ transposed(effects)
            typical = np.einsum("kii->k", shared) / self.sizes.shape[1] + np.finfo(float).tiny
            shared = shared / typical[:, None, None] * self.sizes.mean(axis=1)[:, None, None] ** 2
            yield from (whole + ratio**2 * shared for ratio in self.ratios)


@dataclass(frozen=True, eq=False)
class Evidence:
    """What residuals say of the patterns. It adds up over dies. Each row is for one die."""

    squares: Floats
    """For each pattern, the sum of the squared, whitened residuals."""
    log_volumes: Floats
    """For each pattern, the logarithm of the determinant of the residuals' covariance."""
    freedom: Floats
    """A single column."""

    def __add__(self, other: "Evidence") -> "Evidence":
        return Evidence(*map(np.add, vars(self).values(), vars(other).values()))

    def of_others(self, sound: Mask, pools: Indices) -> "Evidence":
        """For each die, the sum over the other `sound` dies of its pool."""

        def others(values: Floats) -> Floats:
            totals = np.zeros((pools.max() + 1, values.shape[1]))
            np.add.at(totals, pools, own := sound[:, None] * values)
            return totals[pools] - own

        return Evidence(*map(others, vars(self).values()))

    @property
    def variances(self) -> Floats:
        """The factor of each pattern."""
        return np.maximum(self.squares, 1e-30) / np.maximum(self.freedom, 1)

    @property
    def log_likelihoods(self) -> Floats:
        return -(self.log_volumes + self.freedom * np.log(self.variances)) / 2


@dataclass(frozen=True, eq=False)
class Scatter:
    """The residuals of a fit under each pattern."""

    solution: Solution
    patterns: Patterns
    own: Evidence
    others: Evidence | None = None
    """What other dies add."""

    @staticmethod
    def of(solution: Solution, patterns: Patterns) -> "Scatter":
        def under(covariance: Floats) -> tuple[Floats, ...]:
            whitener = solution.problem.whitener(covariance)
            left, strengths, _ = solution.linearised(whitener)
            residuals = applied(whitener, solution.residuals)
            residuals -= applied(left, applied(transposed(left), residuals))
            weights = np.where(solution.problem.present, np.einsum("kii->ki", whitener), 1.0)
            volumes = np.log(strengths).sum(axis=1) - np.log(weights).sum(axis=1)
            return (residuals**2).sum(axis=1), 2 * volumes

        squares, log_volumes = np.stack(list(map(under, patterns.covariances())), axis=-1)
        own = Evidence(squares, log_volumes, solution.problem.freedom[:, None])
        return Scatter(solution, patterns, own)

    def pooled(self, sound: Mask, pools: Indices) -> "Scatter":
        return replace(self, others=self.own.of_others(sound, pools))

    @cached_property
    def evidence(self) -> Evidence:
        return self.own + self.others if self.others else self.own

    @property
    def relative(self) -> Floats:
        """The standard deviation of a device, if all scatter in proportion to their resistance."""
        return np.sqrt(self.evidence.variances[:, 0])

    def reweighted(self) -> "Scatter":
        """That of the fit that is weighted by the average of the patterns."""
        shares = softmax(self.evidence.log_likelihoods, axis=1)
        weights = (shares * self.evidence.variances).T[..., None, None]
        covariance = diagonal((LEAST_SCATTER * self.patterns.sizes) ** 2)
        for weight, pattern in zip(weights, self.patterns.covariances(), strict=True):
            covariance += weight * pattern
        best = fit(replace(self.solution, whitener=self.solution.problem.whitener(covariance)))
        return Scatter.of(best, self.patterns)

    def chance_of_misfit(self) -> Floats:
        """How often a die that scatters as the others do would fit as badly."""
        assert self.others is not None
        own, others = self.own, self.others
        weights = softmax(others.log_likelihoods, axis=1)
        chances = fdtrc(own.freedom, others.freedom, own.variances / others.variances)
        return (weights * np.nan_to_num(chances, nan=1.0)).sum(axis=1)

    def test(self, shapes: Floats) -> tuple[Floats, Floats]:
        """Whether the residuals hold more of some shape than the rest of them explain.

        Args:
            shapes: (dies, devices, shapes), such as a single device, or a curve.

        Returns:
            For each die and shape, the p-value, and the log likelihood of what is left without it.
        """
        solution, evidence = self.solution, self.evidence

        def under(covariance: Floats) -> tuple[Floats, Floats]:
            whitener = solution.problem.whitener(covariance)
            basis, whole = solution.linearised(whitener)[0], whitener @ shapes
            new = whole - basis @ (transposed(basis) @ whole)
            norms = (new**2).sum(axis=1)
            # What the material can take up on its own cannot be tested.
            norms = np.where(norms > 1e-9 * (whole**2).sum(axis=1), norms, np.inf)
            return norms, applied(transposed(new) @ whitener, solution.residuals) ** 2 / norms

        norms, taken = np.stack(list(map(under, self.patterns.covariances())), axis=-1)
        rest = Evidence(
            evidence.squares[:, None] - taken,
            evidence.log_volumes[:, None],
            evidence.freedom[:, None] - 1,
        )
        scores = rest.log_likelihoods
        weights = softmax(scores - np.log(np.minimum(norms, 1e300)) / 2, axis=-1)
        chances = np.nan_to_num(fdtrc(1, rest.freedom, taken / rest.variances), nan=1.0)
        return (weights * chances).sum(axis=-1), logsumexp(scores, axis=-1)
