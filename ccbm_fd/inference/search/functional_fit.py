"""Quasi-Newton steps on the outlines, for any functional."""

from dataclasses import dataclass, replace

import numpy as np

from ccbm_fd.common.arrays import Floats
from ccbm_fd.common.errors import InputError
from ccbm_fd.common.progress import Step
from ccbm_fd.data.case import Case
from ccbm_fd.fem.solver import SolverOptions
from ccbm_fd.functionals.case_problem import CaseProblem
from ccbm_fd.functionals.functional import Functional
from ccbm_fd.geometry.outline import with_parameters
from ccbm_fd.inference.candidate import Candidate, linearised
from ccbm_fd.inference.fitter import Fitter
from ccbm_fd.inference.quasi_newton import Point, QuasiNewton
from ccbm_fd.inference.term import Block
from ccbm_fd.observation.probe_noise import SMOOTH_TERMS

PATIENCE = 6
"""The trials over which the fall is taken."""
SETTLED = 1e-3
"""A fall of the objective that is 0.004% of J."""


def minimise(
    fitter: Fitter,
    fit: Candidate,
    case: Case,
    functional: Functional,
    options: SolverOptions | None,
) -> tuple[Candidate, tuple[str, ...]]:
    """BFGS from a fit of the weighted misfit, whose covariance is the first inverse Hessian.

    Only the outlines move. `case` gives g and f along the edge. The history is that of J, and
    the warnings are the functional's.
    """
    held = {name: Block(block.values) for name, block in fit.parameters.free.items()}
    start = linearised(fit.problem, fit.parameters.with_blocks(held), fit.plan)
    objective = _Objective(case, start, functional, options)
    first = objective.evaluate(start.posterior.parameters)
    if first is None:
        raise InputError(f"the functional {functional} must be positive, as a misfit is")
    factor, trials, history = start.posterior.spread_factor, [first], [objective.cost(first)]
    reason = "converged: the cost no longer falls"

    def finished(point: Point) -> bool:
        nonlocal reason
        if point is not trials[-1]:
            history.append(objective.cost(point))
            polygons = tuple(o.polygon for o in with_parameters(start.outlines, point.parameters))
            fitter.callback(Step(str(functional), len(history) - 1, None, history[-1], polygons))
        trials.append(point)
        if len(history) > fitter.most_steps:
            reason = "the step limit was reached"
            return True
        return len(trials) > PATIENCE and trials[-1 - PATIENCE].value - point.value < SETTLED

    newton = float(np.linalg.norm(first.gradient @ factor))  # the step if J were that misfit
    optimiser = QuasiNewton(newton, np.inf, newton)
    end = optimiser.run(objective.evaluate, first, factor, finished) if fitter.most_steps else first
    last = fit.parameters.with_outlines(with_parameters(start.outlines, end.parameters))
    moved = linearised(fit.problem, last, fit.plan)
    return replace(moved, history=np.array(history), stop_reason=reason), objective.problem.warnings


@dataclass(eq=False)
class _Objective:
    """(m / 2) log J + the prior. A functional has no noise scale, so J itself sets the balance.

    That is the negative log posterior if J is a sum of m squares of unknown variance.
    """

    case: Case
    start: Candidate
    functional: Functional
    options: SolverOptions | None

    def __post_init__(self) -> None:
        parameters = self.start.parameters
        self.mesh = self.start.solved().mesh
        case = replace(self.case, mu0=parameters.length**-2)
        self.problem = CaseProblem(self.functional, case, self.mesh, 2, self.options)
        self._terms = SMOOTH_TERMS * len(case.measurements)
        self._prior = self.start.posterior.prior
        self.problem.value()  # one that has no value here is a mistake, and not a bad step

    def evaluate(self, parameters: Floats) -> Point | None:
        moved, problem = self.start.parameters.moved_to(parameters), self.start.problem
        if not problem.sheet.step_to(moved.shapes, self.start.plan):
            return None
        if not 0 < (cost := self.problem.trial_value()) < np.inf:
            return None
        _, slopes = self.problem.with_slopes(problem.motions(moved, self.start.plan))
        prior = self._prior.residuals(parameters)
        return Point(
            parameters,
            float(self._terms * np.log(cost) + prior @ prior) / 2,
            self._terms * slopes / cost / 2 + self._prior.pull(parameters),
        )

    def cost(self, point: Point) -> float:
        """J."""
        prior = self._prior.residuals(point.parameters)
        return float(np.exp((2 * point.value - prior @ prior) / self._terms))
