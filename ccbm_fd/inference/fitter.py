"""Fits of an inverse problem: their meshes, their record, and when to give one up."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ccbm_fd.common.arrays import Floats
from ccbm_fd.common.progress import Callback, Step, ignore
from ccbm_fd.inference.candidate import Candidate, linearised
from ccbm_fd.inference.gauss_newton import gauss_newton
from ccbm_fd.inference.journal import Journal
from ccbm_fd.inference.parameters import Parameters
from ccbm_fd.inference.problem import InverseProblem

LONGEST_STEP = 0.5
"""In units of the parameters' `scales`; below 1, so that a length stays positive."""
PROGRESS_TO_COME = 4
"""A fit may yet gain this many times the log evidence of its last step, whatever its linearisation
says: a curve that is far from its goal can bend in ways that it cannot foresee."""
NO_ROOM = "the contacts that the data call for do not fit in the sheet: check mu0 and the currents"


@dataclass(eq=False)
class Fitter:
    """A search replaces `problem` as it learns the noise, or needs a finer mesh."""

    problem: InverseProblem
    most_steps: int
    journal: Journal = field(default_factory=Journal)
    callback: Callback = ignore
    stage: str = "shape"
    cost: Callable[[Candidate], float] = lambda fit: fit.posterior.chi_square / len(fit.fitted)
    """What the callback is told."""
    tolerance: float = 1.0
    """A factor on the falls of the cost at which a fit has converged."""
    steps_taken: int = 0

    def fit(
        self, start: Parameters, parent: Candidate | None = None, to_beat: float = -np.inf
    ) -> Candidate | None:
        """The best parameters near `start`, or None if its outlines do not fit in the sheet.

        The mesh of `parent` is moved if it can be. The fit is cut short once it is clear that its
        log evidence cannot reach `to_beat`.
        """
        problem = self.problem
        if (parameters := self._made_to_fit(start)) is None:
            return None
        if recalled := self.journal.recall(problem, parameters):
            return recalled
        shapes, length = parameters.shapes, problem.transfer_length(parameters)
        plan = (
            problem.sheet.carried_over(shapes, length, parent.parameters.shapes, parent.plan)
            if parent
            else problem.plan(parameters)
        )
        if problem.mesher.misplaced(shapes, plan.nodes(shapes)).any():
            return None

        def watch(before: Candidate, after: Candidate) -> str:
            self.steps_taken += 1
            cost = self.cost(after)
            self.callback(Step(self.stage, self.steps_taken, None, cost, after.parameters.polygons))
            hope = after.log_evidence + PROGRESS_TO_COME * (
                after.log_evidence - before.log_evidence
            )
            hopeless = (
                hope < to_beat
                and after.working_posterior.attainable_log_evidence + after.log_prior < to_beat
            )
            return "other outlines are far better" if hopeless else ""

        first = linearised(problem, parameters, plan)
        first = replace(first, history=np.append(parent.history if parent else [], first.misfit))
        last, reason = gauss_newton(first, self.most_steps, LONGEST_STEP, self.tolerance, watch)
        last = replace(last, stop_reason=reason)
        self.journal.record(parameters, last)
        return last

    def refit(self, start: Parameters, parent: Candidate | None = None) -> Candidate:
        """`fit`, for a start that has no alternative."""
        if (fit := self.fit(start, parent)) is None:
            raise RuntimeError(NO_ROOM)
        return fit

    def reweighted(self, fit: Candidate, error: Floats | float = 0.0) -> Candidate:
        """Fit again, with the noise that `fit` leaves. `error` is the mesh's.

        What it leaves besides noise is not allowed for in advance, as it may yet be explained.
        """
        self.problem = self.problem.with_noise(fit.estimate_noise(error).strict())
        return self.refit(fit.parameters, fit)

    def _made_to_fit(self, parameters: Parameters) -> Parameters | None:
        drawn = parameters.shapes[: len(parameters.drawn)]
        outlines = self.problem.mesher.made_to_fit(parameters.outlines, drawn)
        if outlines is parameters.outlines:
            return parameters
        return None if outlines is None else parameters.with_outlines(outlines)
