"""Spare ranks run the fits that a search is likely to ask for next.

A fit depends only on its `Trial`, and is used only if the search asks for that very trial. So the
search takes the same turns on any number of ranks.
"""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, fields
from functools import partial
from itertools import islice
from typing import Any, TypeAlias

import numpy as np

from ccbm_fd.common.arrays import Floats, Points
from ccbm_fd.common.ranks import dealt
from ccbm_fd.inference.candidate import Candidate
from ccbm_fd.inference.parameters import Parameters
from ccbm_fd.inference.problem import InverseProblem

Report: TypeAlias = Callable[[float, tuple[Points, ...]], None]
"""Is told the cost and the outlines after each step of a fit."""


@dataclass(frozen=True, eq=False)
class Trial:
    """The arguments of `Fitter.fit`."""

    start: Parameters
    parent: Candidate | None = None
    to_beat: float = -np.inf

    @property
    def key(self) -> Hashable:
        start = self.start
        models = tuple(outline.model for outline in start.outlines)
        return self.parent, self.to_beat, models, tuple(start.free), start.vector.tobytes()


@dataclass(frozen=True, eq=False)
class _Finished:
    """A fit as plain arrays, to send to other ranks."""

    vector: Floats
    fields: dict[str, Any]
    """The rest of its `Candidate`."""
    steps: list[tuple[float, tuple[Points, ...]]]


Run: TypeAlias = Callable[[Trial, Report], Candidate | None]
"""Does one fit: alone, on a rank that holds the whole mesh."""


class Lookahead:
    """Keeps the fits of one problem that have been run ahead, until they are asked for."""

    def __init__(self, problem: InverseProblem) -> None:
        self.problem = problem
        self._finished: dict[Hashable, _Finished | None] = {}

    def fit(
        self, run: Run, trial: Trial, upcoming: Iterable[Trial], report: Report
    ) -> Candidate | None:
        """Collective. `upcoming` is read only as far as there are ranks to spare."""
        comm = self.problem.sheet.spare_ranks
        if trial.key not in self._finished:
            new = (each for each in upcoming if each.key not in self._finished)
            if len(trials := [trial, *islice(new, comm.size - 1)]) > 1:
                fits = dealt(comm, partial(_attempt, run), trials)
                self._finished.update(zip((t.key for t in trials), fits, strict=True))
        if (done := self._finished.pop(trial.key, None)) is None:
            return run(trial, report)
        for step in done.steps:
            report(*step)
        return Candidate(self.problem, trial.start.moved_to(done.vector), **done.fields)


def _attempt(run: Run, trial: Trial) -> _Finished | None:
    """None if it fails. Should the search ask for it, all ranks run it, and fail together."""
    steps: list[tuple[float, tuple[Points, ...]]] = []
    try:
        fit = run(trial, lambda *step: steps.append(step))
    except Exception:  # noqa: BLE001 (the search may never ask for this fit)
        return None
    if fit is None:
        return None
    plain = {field.name for field in fields(fit)} - {"problem", "parameters"}
    return _Finished(fit.parameters.vector, {name: getattr(fit, name) for name in plain}, steps)
