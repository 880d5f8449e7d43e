"""Quasi-Newton steps in a Sobolev metric, for a fixed number of contacts."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from itertools import combinations

import numpy as np

from ccbm_fd.common.arrays import Floats
from ccbm_fd.geometry.outline import Outline, Outlines
from ccbm_fd.geometry.outline_models import FourierCurve
from ccbm_fd.inference.descent.reduced_functional import (
    ErrorLevels,
    Evaluation,
    ReducedShapeFunctional,
    ReferenceMesh,
)
from ccbm_fd.inference.gauss_newton import STEP_LIMIT
from ccbm_fd.inference.parameters import Parameters
from ccbm_fd.inference.priors import relative_gap
from ccbm_fd.inference.quasi_newton import Point, QuasiNewton

SOBOLEV_ORDER = 1.25
"""The metric is that of H^s along the outlines: a wave of order m counts m^s times its height."""
FIRST_STEP, LONGEST_STEP, REACH = 0.03, 0.1, 0.3
"""In that metric, and in sheet spans."""
SMALL_CONTACT = 0.07
"""In sheet spans. A smaller one is measured as if it had this radius, so it changes as gently."""
LENGTH_MOVE = 10.0
"""The change of ln(1 / √μ0) that has the norm of one sheet span, like a typical ln(radius)."""
VANISHED = 2e-3
"""The radius, in sheet spans, at which a contact has vanished."""
TOUCHING = 0.04
"""The `relative_gap` at which two contacts touch, unless they started almost as near."""
SLIGHT_FALL = 0.02
"""In χ², for each trial. A minimisation that gains less has converged."""
NOISE_MARGIN = 1.5
"""The noise's share of J scatters by about this factor from one measurement to the next."""

CONVERGED = "converged: the cost no longer falls"
AT_NOISE = "converged: the cost is at the noise level, or at that of the mesh's error"
COLLIDED = "two contacts touch, or one has vanished"


@dataclass(frozen=True)
class StoppingRule:
    """A run ends when so many trials in a row have removed less than `share` of the excess.

    BFGS needs a trial for each stiff direction before it gains at all, so contacts add to them.
    """

    trials: int
    per_contact: int
    share: float


@dataclass(frozen=True, eq=False)
class LocalMinimum:
    """Where a minimisation ended, with all that a further one needs to go on from there."""

    parameters: Parameters
    point: Evaluation
    levels: ErrorLevels
    mesh: ReferenceMesh
    optimiser: QuasiNewton | None
    history: Floats
    """J at the start and after each step."""
    stop_reason: str

    @property
    def outlines(self) -> Outlines:
        return self.parameters.outlines


def excess(point: Evaluation, levels: ErrorLevels) -> float:
    """The misfit that noise does not account for."""
    return max(point.misfit - NOISE_MARGIN * levels.noise, 0.0)


@dataclass(eq=False)
class Minimisation:
    """One run. `stepped` hears of each step, and says whether another may follow."""

    reduced: ReducedShapeFunctional
    rule: StoppingRule
    levels: ErrorLevels
    weight: float
    """That of the penalty."""
    stepped: Callable[[float, Outlines], bool]
    _trials: list[Evaluation] = field(default_factory=list)
    _history: list[float] = field(default_factory=list)
    _reason: str = ""

    def run(self, start: Parameters, before: LocalMinimum | None = None) -> LocalMinimum | None:
        """None if J has no value at the start. `before` ended at these very parameters."""
        reduced, span, self._parameters = self.reduced, self.reduced.span, start
        fresh = QuasiNewton(span * FIRST_STEP, span * LONGEST_STEP, span * REACH)
        optimiser, found = (before and before.optimiser) or fresh, None
        self._least_gap = min(TOUCHING, _least_gap(start.outlines) / 2)
        mesh = before.mesh if before else None
        while not self._reason and (mesh := reduced.remesh(self._parameters, mesh)):
            evaluate, at = partial(reduced.evaluate, mesh, self.weight), self._parameters
            if not (first := evaluate(at.vector)):
                break
            self._history = self._history or [first.cost]
            self._trials.append(first)
            moves = [_unit_moves(outline, span) for outline in at.outlines]
            moves.append(np.full(len(at.free), LENGTH_MOVE / span))
            end = optimiser.run(evaluate, first, np.diag(np.concatenate(moves)), self._finished)
            assert isinstance(end, Evaluation)
            self._reason = self._reason or ("" if end.needs_remesh else CONVERGED)
            self._parameters = at = at.moved_to(end.parameters)
            history, reason = np.array(self._history), self._reason or CONVERGED
            found = LocalMinimum(at, end, self.levels, mesh, optimiser, history, reason)
        return found

    def _finished(self, point: Point) -> bool:
        """Also when a new mesh is due. That sets no stop reason, so the run goes on."""
        assert isinstance(point, Evaluation)
        outlines = self._parameters.moved_to(point.parameters).outlines
        moved = point is not self._trials[-1]
        vanished = min(outline.radius for outline in outlines) <= VANISHED * self.reduced.span
        self._trials.append(point)
        if moved:
            self._history.append(point.cost)
        if moved and not self.stepped(point.cost, outlines):
            self._reason = STEP_LIMIT
        elif moved and (vanished or _least_gap(outlines) < self._least_gap):
            self._reason = COLLIDED
        else:
            self._reason = self._stalled(point, len(outlines))
        return bool(self._reason) or point.needs_remesh

    def _stalled(self, point: Evaluation, contacts: int) -> str:
        window = self.rule.trials + self.rule.per_contact * contacts
        if len(self._trials) <= window:
            return ""
        errors = SLIGHT_FALL * window * (self.levels.per_noise_term + self.levels.per_mesh_term)
        slight = self.rule.share * excess(point, self.levels)
        if self._trials[-1 - window].value - point.value > errors + slight:
            return ""
        return AT_NOISE if errors > slight else CONVERGED


def _least_gap(outlines: Outlines) -> float:
    return min((relative_gap(*pair) for pair in combinations(outlines, 2)), default=np.inf)


def _unit_moves(outline: Outline, span: float) -> Floats:
    """The change of each parameter that has the Sobolev norm 1. They are orthogonal on a disc."""
    waves = np.ones(len(outline.form))
    if isinstance(outline.model, FourierCurve):
        waves = np.repeat(np.abs(outline.model.orders - 1.0), 2)
    relative = np.append(1.0, waves**-SOBOLEV_ORDER) / max(outline.radius, SMALL_CONTACT * span)
    return np.append([1.0, 1.0], relative)
