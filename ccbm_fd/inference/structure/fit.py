"""The material that best explains a few resistances."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ccbm_fd.common.arrays import Floats, Mask
from ccbm_fd.common.prior import Prior
from ccbm_fd.inference.gauss_newton import gauss_newton
from ccbm_fd.inference.posterior import Posterior

LENGTH, LOG_RESISTANCE, LOG_RATIO = range(3)
"""The entries of a *material*: the transfer length, ln R_s and ln(R_s / R_sk)."""
MOST_STEPS = 60
NOMINAL_SCATTER = 1e-3
"""It sets only how far the fit converges. The intervals rest on the scatter that is left."""
WIDEST_RATIO = 1e3
DIFFERENCE_STEP = 1e-5


@dataclass(frozen=True, eq=False)
class MaterialProblem:
    """The measured resistances of the devices, in ohms, and the model that is fitted to them."""

    measured: Floats
    errors: Floats
    """The standard deviation of each measurement alone."""
    sizes: Floats
    """The fit takes each resistance to scatter in proportion to this."""
    squares: Callable[[float, float], Floats]
    """The resistances over R_s, for a transfer length and R_s / R_sk."""
    lengths: tuple[float, float]
    """The transfer length below which `squares` is linear, and the longest that it takes."""
    free: Mask
    """Which entries of the material are fitted."""

    def predict(self, material: Floats) -> Floats:
        length, log_resistance, log_ratio = material
        return np.exp(log_resistance) * self.squares(length, np.exp(log_ratio))


@dataclass(frozen=True, eq=False)
class Solution:
    """An iterate of `gauss_newton`."""

    problem: MaterialProblem
    material: Floats
    history: tuple[float, ...] = ()
    """The misfit before each step that led here."""
    stop_reason: str = ""

    @cached_property
    def fitted(self) -> Floats:
        return self.problem.predict(self.material)

    @property
    def misfit(self) -> float:
        return float(np.sqrt(np.mean(self._residuals(self.fitted) ** 2)) * NOMINAL_SCATTER)

    @cached_property
    def jacobian(self) -> Floats:
        """Along the free entries."""

        def column(entry: int, scale: float) -> Floats:
            if entry == LOG_RESISTANCE:
                return self.fitted
            step = DIFFERENCE_STEP * scale
            moved = self.problem.predict(self.material + step * np.eye(3)[entry])
            return (moved - self.fitted) / step

        entries = np.flatnonzero(self.problem.free).tolist()
        return np.array(list(map(column, entries, self.scales))).T

    @property
    def scales(self) -> Floats:
        shortest, length = self.problem.lengths[0], self.material[LENGTH]
        return np.array([abs(length) + 10 * shortest, 1.0, 1.0])[self.problem.free]

    @cached_property
    def working_posterior(self) -> Posterior:
        flat = Prior(np.full(len(self.scales), np.nan), 100 * self.scales)
        weights = 1 / (NOMINAL_SCATTER * self.problem.sizes[:, None])
        return Posterior(
            self.material[self.problem.free],
            self._residuals(self.fitted),
            weights * self.jacobian,
            flat,
            lambda residuals, _: np.ones(len(residuals)),
        )

    def residuals_at(self, vector: Floats) -> Floats | None:
        length, _, log_ratio = material = self._with(vector)
        if abs(length) > self.problem.lengths[1] or abs(log_ratio) > np.log(WIDEST_RATIO):
            return None
        return self._residuals(self.problem.predict(material))

    def moved_to(self, vector: Floats) -> "Solution":
        return Solution(self.problem, self._with(vector), (*self.history, self.misfit))

    def _with(self, vector: Floats) -> Floats:
        material = self.material.copy()
        material[self.problem.free] = vector
        return material

    def _residuals(self, fitted: Floats) -> Floats:
        return (fitted - self.problem.measured) / (NOMINAL_SCATTER * self.problem.sizes)


def levelled(problem: MaterialProblem, material: Floats) -> Solution:
    """With an R_s, if that is free, at which the resistances have their measured size."""
    if not problem.free[LOG_RESISTANCE]:
        return Solution(problem, material)
    sizes = [np.abs(r / problem.sizes).sum() for r in (problem.measured, problem.predict(material))]
    return Solution(problem, material + np.log(sizes[0] / sizes[1]) * np.eye(3)[LOG_RESISTANCE])


def fit(problem: MaterialProblem, start: Floats) -> Solution:
    """The material of least weighted squares, from `start`."""
    best, reason = gauss_newton(levelled(problem, start), MOST_STEPS, longest=0.8, tolerance=1e-4)
    return replace(best, stop_reason=reason)
