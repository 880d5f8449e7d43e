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
from ccbm_fd.inference.fitter import Fitter
from ccbm_fd.inference.parameters import Block
from ccbm_fd.inference.problem import Candidate
from ccbm_fd.observation.probe_noise import SMOOTH_TERMS

SUFFICIENT_FALL = 1e-4
"""Armijo's constant."""
HALVINGS = 12
SETTLED = 1e-3
"""A fall of the objective that is 0.004% of J."""


def minimise(
    fitter: Fitter,
    fit: Candidate,
    case: Case,
    functional: Functional,
    options: SolverOptions | None,
) -> Candidate:
    """BFGS from a fit of the weighted misfit, whose covariance is the first inverse Hessian.

    Only the outlines move. `case` gives g and f along the edge. The history is that of J.
    """
    held = {name: Block(block.values) for name, block in fit.parameters.free.items()}
    start = fit.problem.linearise(fit.parameters.with_blocks(held), fit.plan)
    objective = _Objective(case, start, functional, options)
    parameters = start.posterior.parameters
    value, gradient = objective.value(parameters), objective.gradient(parameters)
    inverse = start.posterior.spread_factor @ start.posterior.spread_factor.T
    history, reason = [objective.problem.value()], "the step limit was reached"
    for index in range(1, fitter.most_steps + 1):
        direction = -inverse @ gradient
        for step in direction * 0.5 ** np.arange(HALVINGS)[:, None]:
            if (
                trial := objective.value(parameters + step)
            ) <= value + SUFFICIENT_FALL * gradient @ step:
                break
        else:
            reason = "no step that keeps the outlines valid lowers the cost"
            break
        parameters, fall, value = parameters + step, value - trial, trial
        change = objective.gradient(parameters) - gradient
        gradient, inverse = gradient + change, _updated(inverse, step, change)
        history.append(objective.problem.value())
        polygons = tuple(outline.polygon for outline in with_parameters(start.outlines, parameters))
        fitter.callback(Step(str(functional), index, None, history[-1], polygons))
        if max(fall, float(gradient @ inverse @ gradient) / 2) < SETTLED:
            reason = "converged: the cost no longer falls"
            break
    last = fit.parameters.with_outlines(with_parameters(start.outlines, parameters))
    moved = fit.problem.linearise(last, fit.plan)
    return replace(moved, history=np.array(history), stop_reason=reason)


def _updated(inverse: Floats, step: Floats, change: Floats) -> Floats:
    if (curvature := step @ change) <= 0:
        return 4 * inverse  # the cost is concave here, so the steps are too short
    turn = np.eye(len(step)) - np.outer(step, change) / curvature
    return turn @ inverse @ turn.T + np.outer(step, step) / curvature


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
        if self.problem.value() <= 0:
            raise InputError(f"the functional {self.functional} must be positive, as a misfit is")

    def value(self, parameters: Floats) -> float:
        outlines = with_parameters(self.start.outlines, parameters)
        if not self.start.problem.sheet.step_to(outlines, self.start.plan):
            return np.inf
        prior = self._prior.residuals(parameters)
        return float(self._terms * np.log(self.problem.value()) + prior @ prior) / 2

    def gradient(self, parameters: Floats) -> Floats:
        """At the point of the last `value`."""
        moved = self.start.parameters.moved_to(parameters)
        motions = self.start.problem.motions(moved, self.start.plan)
        owned = np.einsum("vd,vdp->p", self.problem.shape_derivative().dat.data_ro, motions)
        slopes = self.mesh.comm.allreduce(owned) / self.problem.value()
        return self._terms * slopes / 2 + self._prior.pull(parameters)
