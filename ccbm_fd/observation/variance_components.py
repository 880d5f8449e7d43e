"""Splitting residuals into independent noise and families of errors, by marginal likelihood."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr, solve_triangular

from ccbm_fd.common.arrays import Floats
from ccbm_fd.common.prior import posterior_factor
from ccbm_fd.observation.span import Span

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
    span: Span | None = None,
) -> Components:
    """The likeliest covariance diag(known + profiles a) + Σ b_f U_f U_fᵀ + free freeᵀ.

    U_f are the `families`, and `free` holds the changes that a fit's own parameters can make. The
    weights a and b follow MacKay's updates: each is scaled by the power that its term explains,
    over the degrees of freedom that it takes. `further_profiles` is asked once, with what is left
    of each residual over its standard deviation. With a `span`, `families` and `free` hold
    coefficients in it.
    """
    span, power = span or Span(), residuals @ residuals + known.sum()
    shapes = profiles.T[profiles.any(axis=0)]
    levels = 1e-3 * power / shapes.sum(axis=1)
    frame = span.frame(np.ones(len(residuals)))
    amplitudes = {
        name: float(np.sqrt(power) / np.linalg.norm(frame.of_coefficients(columns)))
        for name, columns in families.items()
        if columns.any()
    }
    for index in range(PASSES):
        variances = known + levels @ shapes
        fit = _LinearFit(residuals, variances, {n: families[n] for n in amplitudes}, free, span)
        amplitudes = fit.updated(amplitudes, may_drop=index >= SETTLING)
        left, freedoms = fit.left_over()
        found = {name: fit.family(name) for name in amplitudes if index == PASSES - 1}
        del fit  # before the next is built, as it may be large
        if index == SETTLING:
            further = further_profiles(left / np.sqrt(freedoms * variances))
            shapes = np.vstack([shapes, *further])
            levels = np.append(levels, np.full(len(further), variances.mean()))
        for _ in range(NOISE_UPDATES):
            weights = 1 / (known + levels @ shapes)
            explained, taken = shapes @ (left * weights) ** 2, shapes @ (freedoms * weights)
            levels = levels * (explained + TINY) / (taken + TINY)
    return Components(known + levels @ shapes, found, float(freedoms.sum()))


def diagonal_families(
    residuals: Floats, families: Mapping[str, Floats], free: Floats
) -> dict[str, Family]:
    """The same beside noise of unit variance, for families that are given by their diagonals."""
    power, fit = residuals @ residuals + len(residuals), _DiagonalFit(residuals, families, free)
    amplitudes = {name: float(np.sqrt(power / (u @ u))) for name, u in families.items()}
    for index in range(PASSES):
        amplitudes = fit.updated(amplitudes, may_drop=index >= SETTLING)
    return {name: fit.family(name) for name in amplitudes}


class _Fit(ABC):
    """The posterior of the weights of all columns, each standard normal a priori."""

    _amplitudes: Mapping[str, float]
    _residuals: Floats

    def updated(self, amplitudes: dict[str, float], may_drop: bool) -> dict[str, float]:
        """Likelier amplitudes, for which this is then solved."""
        for _ in range(FAMILY_UPDATES):
            self.solve(amplitudes)
            amplitudes = {name: value * self.growth(name) for name, value in amplitudes.items()}
        self.solve(amplitudes)
        while may_drop and amplitudes:
            evidences = {name: self.log_evidence(name) for name in amplitudes}
            if evidences[weakest := min(evidences, key=evidences.__getitem__)] >= WORTHWHILE:
                break
            del amplitudes[weakest]  # one at a time, since two may stand in for each other
            self.solve(amplitudes)
        return amplitudes

    def family(self, name: str) -> Family:
        return Family(self._amplitudes[name], self.effect(name), self.log_evidence(name))

    def log_evidence(self, name: str) -> float:
        """Without the family all else would be taken to be larger, which lessens what it gains."""
        fall, volume = self._gain(name)
        count = len(self._residuals)
        return float(count * np.log1p(fall / count) / 2 - volume)

    @abstractmethod
    def solve(self, amplitudes: Mapping[str, float]) -> None:
        """A family that is not named is left out."""

    @abstractmethod
    def effect(self, name: str) -> Floats: ...

    @abstractmethod
    def growth(self, name: str) -> float: ...

    @abstractmethod
    def _gain(self, name: str) -> tuple[float, float]:
        """How far a family lowers χ², and raises half the log determinant of the covariance."""


class _DiagonalFit(_Fit):
    """Only the `free` columns take a factorisation, by Woodbury's identity."""

    def __init__(self, residuals: Floats, families: Mapping[str, Floats], free: Floats) -> None:
        self._residuals, self._families, self._free = residuals, families, free

    def solve(self, amplitudes: Mapping[str, float]) -> None:
        self._amplitudes = amplitudes
        self._pulls, self._precisions, self._misfit, self._volume = self._given(amplitudes)

    def effect(self, name: str) -> Floats:
        return self._variances(name) * self._pulls

    def growth(self, name: str) -> float:
        variances = self._variances(name)
        freedom = max(float(variances @ self._precisions), 1e-9)
        return float(np.sqrt(variances @ self._pulls**2 / freedom))

    def _gain(self, name: str) -> tuple[float, float]:
        _, _, misfit, volume = self._given({**self._amplitudes, name: 0.0})
        return misfit - self._misfit, self._volume - volume

    def _variances(self, name: str) -> Floats:
        return (self._amplitudes[name] * self._families[name]) ** 2

    def _given(self, amplitudes: Mapping[str, float]) -> tuple[Floats, Floats, float, float]:
        """With P the inverse covariance: P r, the diagonal of P, rᵀ P r, and -ln(det P) / 2."""
        parts = ((value * self._families[name]) ** 2 for name, value in amplitudes.items())
        deviations = np.sqrt(np.sum([np.ones(len(self._residuals)), *parts], axis=0))
        design, residuals = self._free / deviations[:, None], self._residuals / deviations
        factor = posterior_factor(design.T @ design)
        gains = design @ factor
        weights = factor @ (residuals @ gains)
        left = residuals - design @ weights
        volume = np.log(deviations).sum() - np.log(factor.diagonal()).sum()
        misfit = float(left @ left + weights @ weights)
        return left / deviations, (1 - (gains**2).sum(axis=1)) / deviations**2, misfit, volume


class _LinearFit(_Fit):
    def __init__(
        self,
        residuals: Floats,
        variances: Floats,
        families: Mapping[str, Floats],
        free: Floats,
        span: Span,
    ) -> None:
        ends = np.cumsum([free.shape[1], *(u.shape[1] for u in families.values())])
        self._rows = dict(zip(families, map(slice, ends, ends[1:]), strict=True))
        self._residuals, self._variances, self._span = residuals, variances, span
        self._columns, frame = np.hstack([free, *families.values()]), span.frame(np.sqrt(variances))
        design = frame.of_coefficients(self._columns)
        self._gram, self._pull = design.T @ design, design.T @ frame.of_values(residuals)

    def solve(self, amplitudes: Mapping[str, float]) -> None:
        self._amplitudes, self._scales = amplitudes, np.ones(len(self._gram))
        for name, rows in self._rows.items():
            self._scales[rows] = amplitudes.get(name, 0.0)
        self._factor = posterior_factor(self._gram * np.outer(self._scales, self._scales))
        self._weights = self._factor @ (self._factor.T @ (self._scales * self._pull))

    def left_over(self) -> tuple[Floats, Floats]:
        """What is left of each residual, and its degrees of freedom."""
        left = self._residuals - self._span.values(self._columns @ (self._scales * self._weights))
        if not self._factor.size:
            return left, np.ones(len(left))
        doubts = self._span.squares(self._columns, self._scales[:, None] * self._factor)
        return left, np.maximum(1 - doubts / self._variances, 1e-6)

    def effect(self, name: str) -> Floats:
        rows = self._rows[name]
        return self._span.values(self._columns[:, rows] @ (self._scales * self._weights)[rows])

    def growth(self, name: str) -> float:
        weights, factor = self._weights[self._rows[name]], self._factor[self._rows[name]]
        return float(np.sqrt(weights @ weights / max(len(weights) - (factor**2).sum(), 1e-9)))

    def _gain(self, name: str) -> tuple[float, float]:
        """From the ratio of the prior and the posterior density at zero weights."""
        weights, factor = self._weights[self._rows[name]], self._factor[self._rows[name]]
        root = qr(factor.T, mode="r")[0][: len(factor)]
        distance = solve_triangular(root, weights, trans="T")
        return float(distance @ distance), -float(np.log(np.abs(root.diagonal())).sum())
