"""Quasi-Newton steps in a Sobolev metric, for a fixed number of contacts."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ccbm_fd.common.arrays import Floats
from ccbm_fd.geometry.outline import Outline, Outlines, parameters_of, with_parameters
from ccbm_fd.geometry.outline_models import FourierCurve
from ccbm_fd.inference.descent.landscape import Chart, ErrorLevels, Evaluation, Landscape
from ccbm_fd.inference.descent.topology import gaps
from ccbm_fd.inference.quasi_newton import Point, QuasiNewton

SOBOLEV_ORDER = 1.25
"""The metric is that of H^s along the outlines: a wave of order m counts m^s times its height."""
FIRST_STEP, LONGEST_STEP, REACH = 0.03, 0.1, 0.3
"""In that metric, and in sheet spans."""
SMALL_CONTACT = 0.07
"""In sheet spans. A smaller one is measured as if it had this radius, so it changes as gently."""
VANISHED = 2e-3
"""The radius, in sheet spans, at which a contact is dropped."""
TOUCHING = 0.12
"""The gap, in radii of the smaller contact, at which two are merged."""
NOISE_SHARE = 0.025
"""Of what the smooth errors add to J: a trial that gains less may be fitting only those."""

SETTLED = "converged: the cost no longer falls"
AT_NOISE = "converged: the cost is at the noise level, or at that of the mesh's error"
STEP_LIMIT = "the step limit was reached"
COLLIDED = "two contacts touch, or one has vanished"


@dataclass(frozen=True)
class StoppingRule:
    """A relaxation ends when so many trials in a row have removed less than `share` of the misfit.

    BFGS needs a trial for each stiff direction before it gains at all, so contacts add to them.
    """

    trials: int
    per_contact: int
    share: float
    depth: float = 1.0
    """The share of the mesh's error at which it ends, if the noise is less. Much of that error is
    a change of size, which does not hide the form."""


@dataclass(frozen=True, eq=False)
class Relaxed:
    """Where a relaxation ended, with all that a further one needs to go on from there."""

    outlines: Outlines
    point: Evaluation
    levels: ErrorLevels
    chart: Chart
    optimiser: QuasiNewton | None
    history: Floats
    """J at the start and after each step."""
    stop_reason: str

    @property
    def value(self) -> float:
        return self.point.value

    @property
    def excess(self) -> float:
        return self.levels.excess(self.point)


@dataclass(eq=False)
class Relaxation:
    """One run. `stepped` hears of each step, and says whether another may follow."""

    landscape: Landscape
    rule: StoppingRule
    stepped: Callable[[float, Outlines], bool]
    _trials: list[Evaluation] = field(default_factory=list)
    _history: list[float] = field(default_factory=list)
    _reason: str = ""

    def run(self, outlines: Outlines, before: Relaxed | None = None) -> Relaxed | None:
        """None if J has no value at the start. `before` ended at these very outlines."""
        landscape, span = self.landscape, self.landscape.span
        fresh = QuasiNewton(span * FIRST_STEP, span * LONGEST_STEP, span * REACH)
        optimiser, relaxed, chart = (before and before.optimiser) or fresh, None, None
        while not self._reason:
            chart = landscape.chart(outlines, chart or (before.chart if before else None))
            if not (chart and (start := landscape.evaluate(chart, parameters_of(outlines)))):
                break
            self._levels = relaxed.levels if relaxed else landscape.levels(chart, start)
            self._like, self._history = outlines, self._history or [start.value]
            self._trials.append(start)
            factor = np.diag(np.concatenate([_unit_moves(o, span) for o in outlines]))
            end = optimiser.run(partial(landscape.evaluate, chart), start, factor, self._finished)
            assert isinstance(end, Evaluation)
            if not end.needs_remesh:
                self._reason = self._reason or SETTLED
            outlines = with_parameters(outlines, end.parameters)
            levels = landscape.levels(chart, end) if self._reason else self._levels
            history, reason = np.array(self._history), self._reason or SETTLED
            relaxed = Relaxed(outlines, end, levels, chart, optimiser, history, reason)
        return relaxed

    def _finished(self, point: Point) -> bool:
        """Also when a new mesh is due. That sets no stop reason, so the run goes on."""
        assert isinstance(point, Evaluation)
        outlines = with_parameters(self._like, point.parameters)
        moved = point is not self._trials[-1]
        self._trials.append(point)
        if moved:
            self._history.append(point.value)
        if moved and not self.stepped(point.value, outlines):
            self._reason = STEP_LIMIT
        elif moved and _collided(outlines, self.landscape.span):
            self._reason = COLLIDED
        else:
            self._reason = self._stalled(point)
        return bool(self._reason) or point.needs_remesh

    def _stalled(self, point: Evaluation) -> str:
        errors = self._levels.smooth
        errors *= self.rule.depth if self._levels.noise < errors else 1.0
        if point.misfit < errors / 2:
            return AT_NOISE
        window = self.rule.trials + self.rule.per_contact * len(self._like)
        if len(self._trials) <= window:
            return ""
        fall = self._trials[-1 - window].value - point.value
        noise = NOISE_SHARE * window * errors
        slight = self.rule.share * self._levels.excess(point)
        if fall < noise + slight:
            return AT_NOISE if noise > slight else SETTLED
        return ""


def _collided(outlines: Outlines, span: float) -> bool:
    smallest = min(outline.radius for outline in outlines)
    return bool(gaps(outlines).min() <= TOUCHING or smallest <= VANISHED * span)


def _unit_moves(outline: Outline, span: float) -> Floats:
    """The change of each parameter that has the Sobolev norm 1. They are orthogonal on a disc."""
    assert isinstance(outline.model, FourierCurve)
    waves = np.repeat(np.abs(outline.model.orders - 1.0), 2)
    relative = np.append(1.0, waves**-SOBOLEV_ORDER) / max(outline.radius, SMALL_CONTACT * span)
    return np.append([1.0, 1.0], relative)
