"""Least-squares polynomials of every degree through one set of points."""

import numpy as np
from numpy.polynomial import legendre

from ccbm_fd.common.arrays import Floats
from ccbm_fd.common.normal import Z95

ROUNDOFF = 1e-9
"""Residuals below this share of the largest reading are those of the arithmetic."""


class Polynomials:
    """The fits of y(x) up to a `highest` degree, which one orthonormal basis gives at once.

    `step` is the resolution of y, whose rounding is the least noise that any fit can claim.
    """

    def __init__(self, x: Floats, y: Floats, highest: int, step: float = 0.0) -> None:
        self.y = y
        self.highest = min(highest, len(np.unique(x)) - 1)
        self._middle, self._half = (x.max() + x.min()) / 2, np.ptp(x) / 2
        self._basis, triangle = np.linalg.qr(self._legendre(x))
        self._to_basis = np.linalg.inv(triangle)
        self._terms = y @ self._basis
        self._least_variance = max(step**2 / 12, (ROUNDOFF * np.abs(y).max()) ** 2, 1e-300)

    def freedom(self, degree: int) -> int:
        return len(self.y) - degree - 1

    def residuals(self, degree: int) -> Floats:
        return self.y - self._basis[:, : degree + 1] @ self._terms[: degree + 1]

    def noise(self, degree: int) -> float:
        """The standard deviation of one point about the fit."""
        variance = np.sum(self.residuals(degree) ** 2) / max(self.freedom(degree), 1)
        return float(np.sqrt(max(variance, self._least_variance)))

    def predict(self, degree: int, x: Floats) -> tuple[Floats, Floats]:
        """The fit's values at x, and their variances in units of the noise's (the leverages)."""
        basis = (self._legendre(x) @ self._to_basis)[:, : degree + 1]
        return basis @ self._terms[: degree + 1], np.sum(basis**2, axis=1)

    def slope(self, degree: int, at: float = 0.0) -> tuple[float, float]:
        """The fit's slope and its standard error.

        The error is widened by Student's t, so that 1.96 times it holds the truth 95% of the time
        however few the points are.
        """
        derivatives = legendre.legder(np.eye(self.highest + 1)) / self._half
        of_basis = legendre.legval((at - self._middle) / self._half, derivatives) @ self._to_basis
        weights = self._basis[:, : degree + 1] @ of_basis[: degree + 1]
        error = np.sqrt(self._variances(weights[:, None], degree, 2)[0])
        widening = self.student(degree, 0.025) / Z95 if self.freedom(degree) else 1
        return float(weights @ self.y), float(error * widening)

    def student(self, degree: int, tail: float) -> float:
        """How many estimated errors noise exceeds, one way, with the chance `tail`."""
        from scipy import special  # slow, and a case without sweeps does without it

        return -float(special.stdtrit(self.freedom(degree), tail))

    def chance(self, degree: int, higher: int) -> float:
        """How often noise alone would make the terms above `degree` so large, by an F test."""
        from scipy import special

        added = slice(degree + 1, higher + 1)
        ratio = np.mean(self._terms[added] ** 2 / self._variances(self._basis[:, added], higher))
        return float(special.fdtrc(higher - degree, self.freedom(higher), ratio))

    def _variances(self, weights: Floats, degree: int, power: int = 1) -> Floats:
        """Of sums of y, one for each column of weights.

        A meter's noise may be constant or grow with the reading, so this is the larger of the
        classical estimate and the heteroscedasticity-consistent one: HC2 with the `power` 1,
        and with 2 the more cautious HC3.
        """
        leverages = np.sum(self._basis[:, : degree + 1] ** 2, axis=1)
        each = self.residuals(degree) ** 2 / np.maximum(1 - leverages, 1e-3) ** power
        classical = self.noise(degree) ** 2 * np.sum(weights**2, axis=0)
        return np.asarray(np.maximum(classical, each @ weights**2))

    def _legendre(self, x: Floats) -> Floats:
        return np.asarray(legendre.legvander((x - self._middle) / self._half, self.highest))
