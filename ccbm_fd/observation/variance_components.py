"""Splitting residuals into independent noise and families of errors, by marginal likelihood."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, qr, solve_triangular

from ccbm_fd.common.arrays import Floats
from ccbm_fd.common.prior import posterior_factor

PASSES = 6
"""Over all residuals. They are the costly part, so each is followed by several cheap updates."""
FAMILY_UPDATES = 3
NOISE_UPDATES = 10
SETTLING = 2
"""Passes before any family is dropped, or any further profile is asked for."""
WORTHWHILE = 3.0
"""The log evidence that it takes to keep a family."""
TINY = float(np.finfo(float).tiny)


@dataclass(frozen=True, eq=False)
class Family:
    amplitude: float
    """Its errors are this times its columns times a standard normal vector."""
    effect: Floats
    """The most probable such error."""
    log_evidence: float
    """Against leaving the family out."""


@dataclass(frozen=True, eq=False)
class Components:
    variances: Floats
    """Of the independent noise in each residual."""
    families: dict[str, Family]
    """Those that the residuals call for."""
    freedom: float


def variance_components(
    residuals: Floats,
    known: Floats,
    profiles: Floats,
    families: Mapping[str, Floats],
    free: Floats,
    further_profiles: Callable[[Floats], list[Floats]],
) -> Components:
    """The likeliest covariance diag(known + profiles a) + Σ b_f U_f U_fᵀ + free freeᵀ.

    U_f are the `families`, and `free` holds the changes that a fit's own parameters can make. The
    weights a and b follow MacKay's updates: each is scaled by the power that its term explains,
    over the degrees of freedom that it takes. `further_profiles` is asked once, with what is left
    of each residual over its standard deviation.
    """
    profiles, power = profiles[:, profiles.any(axis=0)], residuals @ residuals + known.sum()
    parts = 1e-3 * power * profiles / profiles.sum(axis=0)
    columns = {name: u for name, u in families.items() if u.any()}
    amplitudes = {name: float(np.sqrt(power / (u**2).sum())) for name, u in columns.items()}
    for index in range(PASSES):
        variances = known + parts.sum(axis=1)
        fit = _LinearFit(residuals, variances, {n: columns[n] for n in amplitudes}, free)
        for _ in range(FAMILY_UPDATES):
            fit.solve(amplitudes)
            amplitudes = {name: value * fit.growth(name) for name, value in amplitudes.items()}
        fit.solve(amplitudes)
        while index >= SETTLING and amplitudes:
            weakest = min(amplitudes, key=fit.log_evidence)
            if fit.log_evidence(weakest) >= WORTHWHILE:
                break
            del amplitudes[weakest]  # one at a time, since two may stand in for each other
            fit.solve(amplitudes)
        left, freedoms = fit.left_over()
        if index == SETTLING:
            further = further_profiles(left / np.sqrt(freedoms * variances))
            parts = np.column_stack([parts, *(profile * variances.mean() for profile in further)])
        for _ in range(NOISE_UPDATES):
            variances = known + parts.sum(axis=1)
            shares = parts / variances[:, None]
            parts = parts * (left**2 / variances @ shares + TINY) / (freedoms @ shares + TINY)
    found = {n: Family(a, fit.effect(n), fit.log_evidence(n)) for n, a in amplitudes.items()}
    return Components(known + parts.sum(axis=1), found, float(freedoms.sum()))


def compressed(columns: Floats) -> Floats:
    """The fewest columns with the same covariance."""
    powers, directions = np.linalg.eigh(columns.T @ columns)
    return columns @ directions[:, powers > 1e-12 * powers.max(initial=0)]


class _LinearFit:
    """The posterior of the weights of all columns, each standard normal a priori."""

    def __init__(
        self, residuals: Floats, variances: Floats, families: Mapping[str, Floats], free: Floats
    ) -> None:
        ends = np.cumsum([free.shape[1], *(u.shape[1] for u in families.values())])
        self._rows = dict(zip(families, map(slice, ends, ends[1:]), strict=True))
        self._residuals, self._deviations = residuals, np.sqrt(variances)
        self._columns = np.hstack([free, *families.values()])
        self._design = self._columns / self._deviations[:, None]
        self._gram = self._design.T @ self._design
        self._pull = self._design.T @ (residuals / self._deviations)

    def solve(self, amplitudes: Mapping[str, float]) -> None:
        """A family that is not named is left out."""
        self._scales = np.ones(len(self._gram))
        for name, rows in self._rows.items():
            self._scales[rows] = amplitudes.get(name, 0.0)
        self._factor = posterior_factor(self._gram * np.outer(self._scales, self._scales))
        self._weights = self._factor @ (self._factor.T @ (self._scales * self._pull))

    def left_over(self) -> tuple[Floats, Floats]:
        """What is left of each residual, and its degrees of freedom."""
        left = self._residuals - self._columns @ (self._scales * self._weights)
        if not self._factor.size:
            return left, np.ones(len(left))
        gains = blas.dtrmm(1.0, self._factor, (self._design * self._scales).T, trans_a=True)
        return left, np.maximum(1 - np.einsum("ji,ji->i", gains, gains), 1e-6)

    def effect(self, name: str) -> Floats:
        rows = self._rows[name]
        return self._columns[:, rows] @ (self._scales * self._weights)[rows]

    def growth(self, name: str) -> float:
        weights, factor = self._weights[self._rows[name]], self._factor[self._rows[name]]
        return float(np.sqrt(weights @ weights / max(len(weights) - (factor**2).sum(), 1e-9)))

    def log_evidence(self, name: str) -> float:
        """The ratio of the prior and the posterior density at zero weights."""
        weights, factor = self._weights[self._rows[name]], self._factor[self._rows[name]]
        root = qr(factor.T, mode="r")[0][: len(factor)]
        distance = solve_triangular(root, weights, trans="T")
        return float(distance @ distance / 2 + np.log(np.abs(root.diagonal())).sum())
