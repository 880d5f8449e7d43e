"""Damped Gauss-Newton steps (Levenberg-Marquardt), for models that can refuse a point."""

from collections.abc import Callable
from typing import Protocol, Self, TypeAlias, TypeVar

import numpy as np
from scipy.optimize import nnls

from ccbm_fd.common.arrays import Floats
from ccbm_fd.inference.posterior import Posterior

Residuals: TypeAlias = Callable[[Floats], Floats | None]
"""The weighted residuals at some parameters, or None where the model is not allowed."""
Constraints: TypeAlias = tuple[Floats, Floats]
"""A and b, such that a step x must have A x ≥ b."""

SETTLED = 0.02
"""A fall of the negative log posterior this small moves no parameter by over 0.2 of its error."""
CREEP = 0.15
"""A fall below this, twice running, is not worth more steps."""
ATTEMPTS = 6
"""Each halves the step, so the last is far inside the range of the linear model."""
GOOD_GAIN = 0.6
"""The share of the promised fall at which a step is taken as it is, and the next may be longer."""
CORRECTIONS = 2
STEP_LIMIT = "the step limit was reached"
STUCK = "no valid step lowers the misfit"


class Iterate(Protocol):
    """A model, linearised at some parameters."""

    @property
    def working_posterior(self) -> Posterior: ...

    @property
    def scales(self) -> Floats:
        """For each parameter, a change that is large but not wild."""

    def residuals_at(self, vector: Floats) -> Floats | None: ...

    def moved_to(self, vector: Floats) -> Self: ...


Point = TypeVar("Point", bound=Iterate)


def gauss_newton(
    start: Point,
    most_steps: int,
    longest: float,
    tolerance: float = 1.0,
    watch: Callable[[Point, Point], str] = lambda before, after: "",
    constraints: Callable[[Point], Constraints] | None = None,
) -> tuple[Point, str]:
    """The last iterate, and why it is the last.

    Steps are at most `longest`, in units of the `scales`. `tolerance` is a factor on `SETTLED` and
    `CREEP`. `watch` sees both ends of each step, and may give a reason to stop.
    """
    current, steps, falls, objection = start, TrustedSteps(longest), [np.inf], ""
    while True:
        point = current.working_posterior
        if promised_fall(point) < tolerance * SETTLED:
            return (
                current,
                "converged: a further step would move no parameter by a fifth of its error",
            )
        if max(falls[-2:]) < tolerance * CREEP:
            return current, "converged: the misfit no longer falls by a significant amount"
        if objection or len(falls) > most_steps:
            return current, objection or STEP_LIMIT
        limits = constraints(current) if constraints else None
        if not (step := steps.step(point, current.scales, current.residuals_at, limits)):
            return current, STUCK
        falls.append(point.cost(point.parameters, point.residuals) - point.cost(*step))
        before, current = current, current.moved_to(step[0])
        objection = watch(before, current)


def promised_fall(point: Posterior) -> float:
    """How much the undamped step would lower the cost of a linear model."""
    return float(np.sum((point.spread_factor.T @ point.gradient) ** 2) / 2)


class TrustedSteps:
    """Takes steps no longer than `radius`, in units of `scales`, and adapts that radius."""

    def __init__(self, longest: float) -> None:
        self._longest = self._radius = longest

    def step(
        self,
        point: Posterior,
        scales: Floats,
        residuals_at: Residuals,
        limits: Constraints | None = None,
    ) -> tuple[Floats, Floats] | None:
        """Parameters of lower cost and their residuals, or None if no short step finds any."""
        jacobian = point.weighted_jacobian * scales
        prior = point.prior.whitener * scales
        hessian = jacobian.T @ jacobian + prior.T @ prior
        curvatures, directions = np.linalg.eigh(hessian)
        slopes = directions.T @ (scales * point.gradient)
        cost = point.cost(point.parameters, point.residuals)
        for attempt in range(ATTEMPTS):
            damped = _damped(np.maximum(curvatures, 1e-12), slopes, self._radius)
            move = -slopes / damped
            if limits:
                # A broken constraint is mended by less as the step shrinks, as that has its cost.
                least = np.minimum(limits[1], limits[1] / 4**attempt)
                move += _least_change(limits[0] * scales @ directions, least, move, damped)
            promised = -(slopes @ move + curvatures @ move**2 / 2)
            straight = point.parameters + scales * (directions @ move)
            expected = point.residuals + point.jacobian @ (straight - point.parameters)
            best, best_cost, parameters = None, np.inf, straight
            for _ in range(1 + CORRECTIONS):
                residuals = residuals_at(parameters)
                if residuals is None or (new := point.cost(parameters, residuals)) >= best_cost:
                    break
                best, best_cost = (parameters, residuals), new
                if cost - new >= GOOD_GAIN * promised:
                    break
                # Precise data make a narrow, curved valley: steer back to its floor.
                drift = directions.T @ (jacobian.T @ ((residuals - expected) / point.inflations))
                parameters = parameters - scales * (directions @ (drift / damped))
            length = float(np.linalg.norm(move))
            if cost - best_cost >= GOOD_GAIN * promised:
                self._radius = min(max(self._radius, 2 * length), self._longest)
            else:
                self._radius = length / 2
            if best_cost < cost:
                return best
        return None


def _damped(curvatures: Floats, slopes: Floats, radius: float) -> Floats:
    """The curvatures plus the least damping that keeps the step within the radius."""
    damping = 0.0
    while (length := np.linalg.norm(move := slopes / (curvatures + damping))) > 1.05 * radius:
        # Newton's method on 1 / length, which is almost linear in the damping.
        damping += (length / radius - 1) * length**2 / (move**2 / (curvatures + damping)).sum()
    return curvatures + damping


def _least_change(rows: Floats, limits: Floats, move: Floats, curvatures: Floats) -> Floats:
    """What makes `move` keep to the constraints at the least cost, by Lawson and Hanson's LDP."""
    shortfalls = limits - rows @ move
    if (shortfalls <= 0).all():
        return 0 * move
    rows = rows / np.sqrt(curvatures)
    sizes = np.linalg.norm(rows, axis=1) + np.finfo(float).tiny
    unit = (shortfalls / sizes).max()
    system, last = np.vstack([rows.T, shortfalls / unit]) / sizes, np.eye(len(move) + 1)[-1]
    left = system @ nnls(system, last, maxiter=50 * len(rows))[0] - last
    if left[-1] > -np.finfo(float).eps:  # no step keeps to them all
        return 0 * move
    return -unit * left[:-1] / left[-1] / np.sqrt(curvatures)
