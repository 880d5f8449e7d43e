"""Splitting residuals into independent noise and families of errors, by marginal likelihood."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr, solve_triangular

from ccbm_fd.common.arrays import Floats

SWEEPS = 4
"""Updates between two looks at which families are needed."""
FEWEST_LOOKS = 3
WORTHWHILE = 3.0
"""The log evidence that it takes to keep a family."""


@dataclass(frozen=True, eq=False)
class Family:
    """Errors of the form `columns` z, where z is standard normal."""

    columns: Floats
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
    scores: Floats
    """What the families leave of each residual, over its standard deviation."""
    freedom: float


def variance_components(
    residuals: Floats, known: Floats, profiles: Floats, families: Mapping[str, Floats], free: Floats
) -> Components:
    """The likeliest covariance diag(known + profiles a) + Σ b_f U_f U_fᵀ + free freeᵀ.

    U_f are the `families`, and `free` holds the changes that a fit's own parameters can make. The
    weights a and b follow MacKay's updates: each is scaled by the power that its term explains,
    over the degrees of freedom that it takes.
    """
    tiny = np.finfo(float).tiny
    profiles = profiles[:, profiles.any(axis=0)]
    power = residuals @ residuals + known.sum()
    parts = 1e-3 * power * profiles / profiles.sum(axis=0)
    terms = {name: u * np.sqrt(power / (u**2).sum()) for name, u in families.items() if u.any()}
    looks = 0
    while True:
        for _ in range(SWEEPS):
            fit = _LinearFit(residuals, known + parts.sum(axis=1), terms, free)
            shares = parts / fit.variances[:, None]
            parts = parts * (fit.left**2 @ shares + tiny) / (fit.freedoms @ shares + tiny)
            terms = {name: u * fit.growth(name) for name, u in terms.items()}
        found = {name: fit.family(name) for name in terms}
        weak = [name for name in terms if found[name].log_evidence < WORTHWHILE]
        looks += 1
        if looks >= FEWEST_LOOKS and not weak:
            scores = fit.left / np.sqrt(fit.freedoms)
            return Components(fit.variances, found, scores, float(fit.freedoms.sum()))
        if weak:  # one at a time, since two families may stand in for each other
            del terms[min(weak, key=lambda name: found[name].log_evidence)]


class _LinearFit:
    """The posterior of the amplitudes of all columns, each standard normal a priori."""

    def __init__(
        self, residuals: Floats, variances: Floats, terms: Mapping[str, Floats], free: Floats
    ) -> None:
        self.variances, self._terms = variances, terms
        ends = np.cumsum([free.shape[1], *(u.shape[1] for u in terms.values())])
        self._rows = dict(zip(terms, map(slice, ends, ends[1:]), strict=True))
        deviations = np.sqrt(variances)
        design = np.hstack([free, *terms.values()]) / deviations[:, None]
        precision = design.T @ design
        precision += np.diag(1 + 1e-12 * precision.diagonal())  # exact data would swamp the 1
        lower = np.linalg.cholesky(precision)
        self._factor = solve_triangular(lower, np.eye(len(lower)), lower=True).T
        gains = design @ self._factor
        explained = gains.T @ (residuals / deviations)
        self._amplitudes = self._factor @ explained
        self.left = residuals / deviations - gains @ explained
        self.freedoms = np.maximum(1 - np.einsum("ij,ij->i", gains, gains), 1e-6)

    def growth(self, name: str) -> float:
        amplitudes, factor = self._amplitudes[self._rows[name]], self._factor[self._rows[name]]
        taken = len(amplitudes) - (factor**2).sum()
        return float(np.sqrt(amplitudes @ amplitudes / max(taken, 1e-9)))

    def family(self, name: str) -> Family:
        """The evidence is the ratio of the prior and posterior densities at zero amplitude."""
        amplitudes, factor = self._amplitudes[self._rows[name]], self._factor[self._rows[name]]
        root = qr(factor.T, mode="r")[0][: len(factor)]
        distance = solve_triangular(root, amplitudes, trans="T")
        log_evidence = distance @ distance / 2 + np.log(np.abs(root.diagonal())).sum()
        return Family(self._terms[name], self._terms[name] @ amplitudes, float(log_evidence))
