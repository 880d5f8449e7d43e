"""The material that best explains a few resistances, for many dies at once.

Arrays have a row for each die. A single structure is a wafer of one die.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ccbm_fd.common.arrays import Floats, Mask

LENGTH, LOG_RESISTANCE, LOG_RATIO = range(3)
"""The entries of a *material*: the transfer length, ln R_s and ln(R_s / R_sk)."""
MOST_STEPS = 100
LONGEST_STEP = 0.8
"""In units of `Solution.scales`."""
SETTLED = 1e-3
"""A fit ends when its next step would change the resistances by this share of their misfit."""
EXACT = 1e-3
"""For that purpose, no relative misfit is taken to be smaller than this."""
WIDEST_RATIO = 1e3
DIFFERENCE_STEP = 1e-5


@dataclass(frozen=True, eq=False)
class MaterialProblem:
    """The measured resistances of the devices, in ohms, and the model that is fitted to them."""

    measured: Floats
    """A row for each die and a column for each device. NaN marks one that is left out."""
    errors: Floats
    """The standard deviation of each measurement alone."""
    sizes: Floats
    """What a relative scatter is a share of. It is positive, even for a device that is left out."""
    squares: Callable[[Floats, float], Floats]
    """The resistances over R_s, for the transfer length of each die and a common R_s / R_sk."""
    lengths: tuple[float, float]
    """The transfer length below which `squares` is linear, and the longest that it takes."""
    free: Mask
    """Which entries of the material are fitted."""

    @cached_property
    def present(self) -> Mask:
        return ~np.isnan(self.measured)

    @property
    def freedom(self) -> Floats:
        """By how many the devices of each die outnumber the unknowns."""
        return (self.present.sum(axis=1) - self.free.sum()).astype(float)

    def predict(self, material: Floats) -> Floats:
        squares = np.empty((len(material), self.measured.shape[1]))
        for log_ratio in set(material[:, LOG_RATIO].tolist()):
            alike = material[:, LOG_RATIO] == log_ratio
            squares[alike] = self.squares(material[alike, LENGTH], np.exp(log_ratio))
        return np.exp(material[:, [LOG_RESISTANCE]]) * squares

    def whitener(self, covariance: Floats) -> Floats:
        """The matrices that make the residuals independent, and ignore the devices left out."""
        both = self.present[:, :, None] & self.present[:, None]
        root = np.linalg.cholesky(np.where(both, covariance, np.eye(both.shape[1])))
        return np.linalg.inv(root) * both


@dataclass(frozen=True, eq=False)
class Solution:
    """A material for each die, and the weights with which it was fitted."""

    problem: MaterialProblem
    material: Floats
    whitener: Floats
    history: tuple[float, ...] = ()
    """The misfit before each step that led here."""
    unsettled: Mask | None = None
    """The dies whose fit reached the limit on its steps."""

    @cached_property
    def fitted(self) -> Floats:
        return self.problem.predict(self.material)

    @cached_property
    def residuals(self) -> Floats:
        return np.where(self.problem.present, self.problem.measured - self.fitted, 0.0)

    @property
    def misfit(self) -> float:
        """The root mean square of the relative residuals of all dies."""
        return float(np.sqrt(np.mean((self.residuals / self.problem.sizes) ** 2)))

    @cached_property
    def cost(self) -> Floats:
        return np.linalg.norm(applied(self.whitener, self.residuals), axis=1)

    @cached_property
    def jacobian(self) -> Floats:
        """Of shape (dies, devices, free entries)."""

        def column(entry: int, scales: Floats) -> Floats:
            if entry == LOG_RESISTANCE:
                return self.fitted
            steps = DIFFERENCE_STEP * scales[:, None]
            moved = self.problem.predict(self.material + steps * np.eye(3)[entry])
            return (moved - self.fitted) / steps

        entries = np.flatnonzero(self.problem.free).tolist()
        return np.stack(list(map(column, entries, self.scales.T)), axis=-1)

    @cached_property
    def scales(self) -> Floats:
        """The sizes of the free entries."""
        scales = np.ones_like(self.material)
        scales[:, LENGTH] = np.abs(self.material[:, LENGTH]) + 10 * self.problem.lengths[0]
        return scales[:, self.problem.free]

    def of_die(self, die: int) -> "Solution":
        problem, row = self.problem, [die]
        own = replace(
            problem,
            measured=problem.measured[row],
            errors=problem.errors[row],
            sizes=problem.sizes[row],
        )
        return Solution(own, self.material[row], self.whitener[row])

    def linearised(self, whitener: Floats) -> tuple[Floats, Floats, Floats]:
        """The singular value decomposition of the Jacobian, whitened and in units of `scales`.

        No singular value is zero, so what the resistances leave open gets a huge error.
        """
        weighted = whitener @ self.jacobian * self.scales[:, None]
        left, strengths, right = np.linalg.svd(weighted, full_matrices=False)
        return left, np.maximum(strengths, 1e-12 * strengths[:, :1] + 1e-30), right

    @cached_property
    def gains(self) -> Floats:
        """How the free entries follow the resistances."""
        left, strengths, right = self.linearised(self.whitener)
        inverse = transposed(right / strengths[..., None]) @ transposed(left)
        return self.scales[..., None] * inverse @ self.whitener


def applied(matrices: Floats, vectors: Floats) -> Floats:
    """The product of each matrix with its vector."""
    return (matrices @ vectors[..., None])[..., 0]


def transposed(matrices: Floats) -> Floats:
    return matrices.swapaxes(-1, -2)


def diagonal(rows: Floats) -> Floats:
    """A diagonal matrix for each row."""
    return rows[..., None] * np.eye(rows.shape[-1])


def levelled(problem: MaterialProblem, material: Floats) -> Solution:
    """A start, with an R_s, if that is free, at which the resistances have their measured size."""
    weights = problem.present / problem.sizes
    if problem.free[LOG_RESISTANCE]:
        both = problem.measured, problem.predict(material)
        measured, predicted = (np.nansum(np.abs(weights * each), axis=1) for each in both)
        material = material + np.outer(np.log(measured / predicted), np.eye(3)[LOG_RESISTANCE])
    return Solution(problem, material, diagonal(weights))


def fit(start: Solution) -> Solution:
    """The materials of least weighted squares, by Gauss-Newton steps in a trust region.

    Each die has a region of its own, and stops on its own, so that no fit depends on another.
    """
    problem, best = start.problem, start
    limits = np.array([problem.lengths[1], np.inf, np.log(WIDEST_RATIO)])[problem.free]
    floors = EXACT * np.linalg.norm(applied(start.whitener, problem.sizes), axis=1)
    radii = np.full(len(floors), LONGEST_STEP)
    for _ in range(MOST_STEPS):
        left, strengths, right = best.linearised(best.whitener)
        wanted = applied(transposed(left) @ best.whitener, best.residuals) / strengths
        steps = np.clip(wanted, -radii[:, None], radii[:, None])
        changes = np.linalg.norm(strengths * steps, axis=1)
        moving = changes > SETTLED * np.maximum(best.cost, floors)
        if not moving.any():
            break
        moved = best.material[:, problem.free] + best.scales * applied(transposed(right), steps)
        material = best.material.copy()
        material[np.ix_(moving, problem.free)] = np.clip(moved, -limits, limits)[moving]
        trial = Solution(problem, material, best.whitener, (*best.history, best.misfit))
        better = trial.cost < best.cost
        radii[better] = np.minimum(2 * radii[better], LONGEST_STEP)
        if (worse := moving & ~better).any():
            radii[worse] = np.abs(steps[worse]).max(axis=1) / 3
            trial = replace(trial, material=np.where(better[:, None], material, best.material))
        best = trial if better.any() else best
    return replace(best, unsettled=moving) if moving.any() else best
