"""Fits of an inverse problem: their meshes, their record, and when to give one up."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ccbm_fd.common.arrays import Floats, Points
from ccbm_fd.common.progress import Callback, Step, ignore
from ccbm_fd.inference.candidate import Candidate, linearised
from ccbm_fd.inference.gauss_newton import STUCK, gauss_newton
from ccbm_fd.inference.journal import Journal
from ccbm_fd.inference.lookahead import Lookahead, Report, Trial
from ccbm_fd.inference.parameters import Parameters
from ccbm_fd.inference.problem import InverseProblem

LONGEST_STEP = 0.5
"""In units of the parameters' `scales`; below 1, so that a length stays positive."""
PROGRESS_TO_COME = 4
"""A fit may yet gain this many times the log evidence of its last step, whatever its linearisation
says: a curve that is far from its goal can bend in ways that it cannot foresee."""
RETREAT = 0.7
"""The factor on the radii with which a fit that is stuck starts again."""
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

    def __post_init__(self) -> None:
        self._lookahead = Lookahead(self.problem)

    def fit(
        self,
        start: Parameters,
        parent: Candidate | None = None,
        to_beat: float = -np.inf,
        upcoming: Iterable[Trial] = (),
    ) -> Candidate | None:
        """The best parameters near `start`, or None if its outlines do not fit in the sheet.

        The mesh of `parent` is moved if it can be. The fit is cut short once it is clear that its
        log evidence cannot reach `to_beat`. Spare ranks run the `upcoming` trials meanwhile.
        """
        if (trial := next(self._made_to_fit([Trial(start, parent, to_beat)]), None)) is None:
            return None
        if recalled := self.journal.recall(self.problem, trial.start):
            return recalled
        if self._lookahead.problem is not self.problem:
            self._lookahead = Lookahead(self.problem)
        fit = self._lookahead.fit(self._run, trial, self._made_to_fit(upcoming), self._report)
        if fit:
            self.journal.record(trial.start, fit)
        return fit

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

    def _run(self, trial: Trial, report: Report) -> Candidate | None:
        """An outline that has grown against the edge, or another one, can block every step."""
        fit = self._descent(trial, report)
        if fit is None or fit.stop_reason != STUCK or fit.comes_near or not fit.outlines:
            return fit
        smaller = fit.parameters.with_outlines(tuple(o.scaled_by(RETREAT) for o in fit.outlines))
        again = self._descent(Trial(smaller, fit, max(trial.to_beat, fit.log_evidence)), report)
        return again if again and again.log_evidence > fit.log_evidence else fit

    def _descent(self, trial: Trial, report: Report) -> Candidate | None:
        if (first := _linearised_start(self.problem, trial)) is None:
            return None

        def watch(before: Candidate, after: Candidate) -> str:
            report(self.cost(after), after.parameters.polygons)
            return "other outlines are far better" if _hopeless(trial, before, after) else ""

        earlier = trial.parent.history if trial.parent else np.empty(0)
        first = replace(first, history=np.append(earlier, first.misfit))
        last, reason = gauss_newton(first, self.most_steps, LONGEST_STEP, self.tolerance, watch)
        return replace(last, stop_reason=reason)

    def _report(self, cost: float, outlines: tuple[Points, ...]) -> None:
        self.steps_taken += 1
        self.callback(Step(self.stage, self.steps_taken, None, cost, outlines))

    def _made_to_fit(self, trials: Iterable[Trial]) -> Iterator[Trial]:
        """Those whose outlines fit in the sheet, shrunk if need be."""
        for trial in trials:
            start = trial.start
            drawn = start.shapes[: len(start.drawn)]
            outlines = self.problem.mesher.made_to_fit(start.outlines, drawn)
            if outlines is start.outlines:
                yield trial
            elif outlines is not None:
                yield replace(trial, start=start.with_outlines(outlines))


def _linearised_start(problem: InverseProblem, trial: Trial) -> Candidate | None:
    start, parent = trial.start, trial.parent
    if parent and start is parent.parameters and problem.differs_only_in_noise(parent.problem):
        return replace(parent, problem=problem)
    shapes, length = start.shapes, problem.transfer_length(start)
    plan = (
        problem.sheet.carried_over(shapes, length, parent.parameters.shapes, parent.plan)
        if parent
        else problem.plan(start)
    )
    if problem.mesher.misplaced(shapes, plan.nodes(shapes)).any():
        return None
    return linearised(problem, start, plan)


def _hopeless(trial: Trial, before: Candidate, after: Candidate) -> bool:
    """Whether a fit that has just taken this step cannot reach the evidence that it has to beat.

    Its linearisation has the last word only where the same contacts already come near the data.
    """
    hope = after.log_evidence + PROGRESS_TO_COME * (after.log_evidence - before.log_evidence)
    same_count = trial.parent and len(trial.parent.outlines) == len(after.outlines)
    if hope >= trial.to_beat and not (same_count and after.comes_near):
        return False
    if after.log_evidence >= trial.to_beat:
        return False
    return after.working_posterior.attainable.log_evidence + after.log_prior < trial.to_beat
