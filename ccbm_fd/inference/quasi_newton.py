"""SciPy's BFGS matrix in SciPy's trust region, for a cost that only has a gradient.

A line search would not do: the lowest point of a line often lies beyond the mesh's reach.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import BFGS, OptimizeResult, minimize

from ccbm_fd.common.arrays import Floats

GROWTH = 1.5
"""A run that goes on from another starts with a radius of this many of the last step."""


@dataclass(frozen=True, eq=False)
class Point:
    parameters: Floats
    value: float
    gradient: Floats


@dataclass(eq=False)
class QuasiNewton:
    """Keeps its secant pairs and its radius from run to run, so a new mesh loses nothing.

    Lengths are in the metric of each run. Where no pair says otherwise, the curvature is that for
    which the present gradient asks for a step of length `reach`. It thus falls with the gradient,
    and opens up the weak directions of an ill-posed problem as the strong ones settle.
    """

    radius: float
    longest: float
    reach: float
    _secants: list[tuple[Floats, Floats]] = field(default_factory=list)

    def run(
        self,
        evaluate: Callable[[Floats], Point | None],
        start: Point,
        factor: Floats,
        finished: Callable[[Point], bool],
    ) -> Point:
        """Descend until `finished`, which hears of the best point after every trial.

        `evaluate` gives None for parameters that are not allowed. The metric is the inverse of
        `factor @ factor.T`.
        """
        origin = np.zeros(factor.shape[1])
        unit = float(np.linalg.norm(start.gradient @ factor))
        if not unit > 0:
            return start
        inverse = np.linalg.inv(factor)
        best = start
        points: dict[bytes, Point | None] = {origin.tobytes(): start}

        def cost(step: Floats) -> tuple[float, Floats]:
            if step.tobytes() not in points:
                points[step.tobytes()] = trial = evaluate(start.parameters + factor @ step)
                if trial and (change := trial.gradient - best.gradient).any():
                    self._secants.append((trial.parameters - best.parameters, change))
            if (point := points[step.tobytes()]) is None:
                return np.inf, origin
            return (point.value - start.value) / unit, point.gradient @ factor / unit

        def hessian(step: Floats) -> Floats:
            slope = min(
                np.linalg.norm(cost(step)[1]), np.linalg.norm(best.gradient @ factor) / unit
            )
            if not (self._secants and slope > 0):
                return np.eye(len(step)) / self.reach
            matrix = BFGS(init_scale=slope / self.reach)
            matrix.initialize(len(step), "hess")
            for move, change in self._secants:
                matrix.update(inverse @ move, change @ factor / unit)
            return matrix.get_matrix()

        def heard(intermediate_result: OptimizeResult) -> None:
            nonlocal best
            point = points[intermediate_result.x.tobytes()]
            if point and point is not best:
                move = np.linalg.norm(inverse @ (point.parameters - best.parameters))
                best, self.radius = point, GROWTH * float(move)
            if finished(best):
                raise StopIteration

        options = {
            "initial_trust_radius": min(self.radius, 0.9 * self.longest),
            "max_trust_radius": self.longest,
            "eta": 0.0,
            "gtol": np.finfo(float).eps,
        }
        minimize(
            cost, origin, (), "trust-exact", jac=True, hess=hessian, callback=heard, options=options
        )
        return best
