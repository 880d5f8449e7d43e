"""Fits of an inverse problem: their meshes, their record, and when to give one up."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from itertools import count
from typing import Any, TypeAlias

import numpy as np

from ccbm_fd.common.arrays import Floats, Points
from ccbm_fd.common.progress import Callback, Step, ignore
from ccbm_fd.common.ranks import dealt
from ccbm_fd.inference.candidate import Candidate, linearised
from ccbm_fd.inference.clearances import clearances
from ccbm_fd.inference.gauss_newton import gauss_newton
from ccbm_fd.inference.journal import Journal
from ccbm_fd.inference.parameters import Parameters
from ccbm_fd.inference.problem import InverseProblem

LONGEST_STEP = 0.5
"""In units of the parameters' `scales`; below 1, so that a length stays positive."""
PROGRESS_TO_COME = 4
"""A fit may yet gain this many times the log evidence of its last step, whatever its linearisation
says: a curve that is far from its goal can bend in ways that it cannot foresee."""
LOOSE_TOLERANCE = 10.0
"""For fits that only start the search, or only widen its intervals."""
NO_ROOM = "the contacts that the data call for do not fit in the sheet: check mu0 and the currents"

Origin: TypeAlias = Candidate | InverseProblem
"""The problem to fit; or a nearby fit of it, whose mesh is moved if it can be."""
Progress: TypeAlias = tuple[float, tuple[Points, ...]]
"""The cost and the outlines after a step."""


@dataclass(frozen=True, eq=False)
class Fitter:
    most_steps: int
    journal: Journal = field(default_factory=Journal)
    callback: Callback = ignore
    stage: str = "shape"
    cost: Callable[[Candidate], float] = lambda fit: fit.posterior.chi_square / len(fit.fitted)
    """What the callback is told."""
    tolerance: float = 1.0
    """A factor on the falls of the cost at which a fit has converged."""
    step_numbers: Iterator[int] = field(default_factory=lambda: count(1))

    def fit(self, start: Parameters, origin: Origin, to_beat: float = -np.inf) -> Candidate | None:
        """The best parameters near `start`, or None if its outlines do not fit in the sheet.

        The fit is cut short once it is clear that its log evidence cannot reach `to_beat`.
        """
        return self.fit_all([start], origin, to_beat)[0]

    def refit(self, start: Parameters, origin: Origin) -> Candidate:
        """`fit`, for a start that has no alternative."""
        if (fit := self.fit(start, origin)) is None:
            raise RuntimeError(NO_ROOM)
        return fit

    def reweighted(self, fit: Candidate, error: Floats | float = 0.0) -> Candidate:
        """Fit again, with the noise that `fit` leaves. `error` is the mesh's.

        What it leaves besides noise is not allowed for in advance, as it may yet be explained.
        """
        return self.refit(fit.parameters, fit.under(fit.estimate_noise(error).strict()))

    def fit_all(
        self, starts: Sequence[Parameters], origin: Origin, to_beat: float = -np.inf
    ) -> list[Candidate | None]:
        """`fit` from each start, side by side where there are ranks to spare.

        No fit depends on another, so the results are the same on any number of ranks.
        """
        problem = _problem_of(origin)
        valid = {k: s for k, each in enumerate(starts) if (s := _made_to_fit(problem, each))}
        fits = {k: self.journal.recall(problem, start) for k, start in valid.items()}
        missing = [k for k in valid if fits[k] is None]
        ranks = problem.sheet.spare_ranks
        if ranks.size > 1 and len(missing) > 1:
            sent = dealt(ranks, lambda k: self._packed(valid[k], origin, to_beat), missing)
            made = (
                self._unpacked(problem, valid[k], *s) for k, s in zip(missing, sent, strict=True)
            )
        else:
            made = (self._run(valid[k], origin, to_beat, self._report) for k in missing)
        for k, fit in zip(missing, made, strict=True):
            fits[k] = fit
            if fit:
                self.journal.record(valid[k], fit)
        return [fits.get(k) for k in range(len(starts))]

    def _run(
        self, start: Parameters, origin: Origin, to_beat: float, report: Callable[[Progress], None]
    ) -> Candidate | None:
        if (first := _linearised_start(start, origin)) is None:
            return None
        parent = origin if isinstance(origin, Candidate) else None
        same_count = parent is not None and len(parent.outlines) == len(start.outlines)

        def watch(before: Candidate, after: Candidate) -> str:
            report((self.cost(after), after.parameters.polygons))
            hopeless = _cannot_reach(to_beat, before, after, same_count)
            return "other outlines are far better" if hopeless else ""

        first = replace(first, history=np.append(parent.history if parent else [], first.misfit))
        last, reason = gauss_newton(
            first,
            self.most_steps,
            LONGEST_STEP,
            self.tolerance,
            watch,
            lambda fit: clearances(fit.parameters, fit.problem.mesher.room),
        )
        return replace(last, stop_reason=reason)

    def _report(self, progress: Progress) -> None:
        self.callback(Step(self.stage, next(self.step_numbers), None, *progress))

    def _packed(
        self, start: Parameters, origin: Origin, to_beat: float
    ) -> tuple[list[Progress], dict[str, Any]]:
        """The steps of a fit, and the fit as plain arrays, to send to other ranks."""
        steps: list[Progress] = []
        if (fit := self._run(start, origin, to_beat, steps.append)) is None:
            return steps, {}
        plain = {each.name: getattr(fit, each.name) for each in fields(fit)}
        return steps, plain | {"problem": None, "parameters": fit.parameters.vector}

    def _unpacked(
        self, problem: InverseProblem, start: Parameters, steps: list[Progress], fit: dict[str, Any]
    ) -> Candidate | None:
        for step in steps:
            self._report(step)
        if not fit:
            return None
        fit |= {"problem": problem, "parameters": start.moved_to(fit["parameters"])}
        return Candidate(**fit)


def _problem_of(origin: Origin) -> InverseProblem:
    return origin.problem if isinstance(origin, Candidate) else origin


def _made_to_fit(problem: InverseProblem, start: Parameters) -> Parameters | None:
    """With its outlines shrunk if they do not fit in the sheet; None if that does not help."""
    outlines = problem.mesher.made_to_fit(start.outlines, start.shapes[: len(start.drawn)])
    if outlines is None:
        return None
    return start if outlines is start.outlines else start.with_outlines(outlines)


def _linearised_start(start: Parameters, origin: Origin) -> Candidate | None:
    problem, shapes = _problem_of(origin), start.shapes
    if not isinstance(origin, Candidate):
        plan = problem.plan(start)
    elif start is origin.parameters:
        return origin
    else:
        length, before = problem.transfer_length(start), origin.parameters.shapes
        plan = problem.sheet.carried_over(shapes, length, before, origin.plan)
    if problem.mesher.misplaced(shapes, plan.nodes(shapes)).any():
        return None
    return linearised(problem, start, plan)


def _cannot_reach(to_beat: float, before: Candidate, after: Candidate, same_count: bool) -> bool:
    """Whether a fit that has just taken this step cannot reach the evidence that it has to beat.

    Its linearisation has the last word only where the same outlines already explain the data.
    """
    hope = after.log_evidence + PROGRESS_TO_COME * (after.log_evidence - before.log_evidence)
    if after.log_evidence >= to_beat or (hope >= to_beat and not (same_count and after.explains)):
        return False
    return after.working_posterior.attainable.log_evidence + after.log_prior < to_beat
