"""The stepwise search over the contacts, with J and its penalty for the score.

A free outline would grow an arm towards every contact that is missing, and arms are slow to part.
So the count is first found with discs, which are then set free.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ccbm_fd.common.errors import InputError
from ccbm_fd.common.progress import Callback, Step
from ccbm_fd.geometry.outline import OutlineModel, Outlines, outline_like
from ccbm_fd.geometry.outline_models import DISC, FREE_FORM, disc
from ccbm_fd.inference.descent.minimisation import (
    COLLIDED,
    VANISHED,
    LocalMinimum,
    Minimisation,
    StoppingRule,
    excess,
)
from ccbm_fd.inference.descent.reduced_functional import ReducedShapeFunctional
from ccbm_fd.inference.gauss_newton import STEP_LIMIT
from ccbm_fd.inference.parameters import Parameters
from ccbm_fd.inference.search import moves
from ccbm_fd.inference.search.stepwise import search

DISCS = StoppingRule(trials=3, per_contact=2, share=0.1)
FREE = StoppingRule(trials=6, per_contact=6, share=0.25)
LAST = StoppingRule(trials=22, per_contact=4, share=0.03)
"""When to stop moving discs, other outlines, and the result on its finer mesh."""
CONTACT_COST, FORM_COST = 12.0, 5.0
"""In χ²: what one more contact must gain, and a free form over a disc. Noise seldom gains more."""
WRONG_COUNT = 1e12
"""The same for each contact more or less than a count that is fixed."""
MESH_MARGIN = 8.0
"""The mesh's error is no noise, and a free form can fit all of its terms. It counts this much."""
EXCESS_TERMS, EXCESS_TERMS_OF_DISCS = 4.0, 120.0
"""The misfit beyond the noise counts as an error with so many terms. A contact must thus cut it to
a quarter. A disc need only take a tenth off, as it gains little while others are still missing."""
PROMISED_SHARE = 0.3
"""A new disc has the area at which δJ promises this share of the misfit."""
LARGEST_NEW = 0.03
"""The radius of a new disc, in sheet spans."""
FAINT = 0.07
"""μ0 |B| of a disc that drains a few per cent of the current, and may only be mending a shape."""

KEPT = "the located discs are kept: moving them gains no more than noise would"

Move = Callable[[Outlines], Iterable[Outlines]]


@dataclass(eq=False)
class Descent:
    """`model` and `count` fix those, if given. `penalty` is a factor on the prior's weight."""

    reduced: ReducedShapeFunctional
    steps_left: int
    callback: Callback
    model: OutlineModel | None = None
    count: int | None = None
    penalty: float = 1.0
    stage: str = "descent"
    """What the callback is told."""
    _steps: int = 0
    _rule: StoppingRule = FREE

    def run(self, start: Parameters, last_size: float, located: bool) -> LocalMinimum:
        """The history is J at the start, and after each step that led to the result.

        A start that was `located` is a fit of the same readings, and not a guess.
        """
        best = first = self._first(start)
        best = self._minimised(best, _as(DISC, first.outlines)) or best
        best = self._search(
            self._recentred(best), [self._another_disc], DISC, EXCESS_TERMS_OF_DISCS
        )
        best = self._recentred(best)
        best = (self.model and self._minimised(best, _as(self.model, best.outlines))) or best
        drawn = [first.outlines] * any(outline.model is not DISC for outline in first.outlines)
        changes: list[Move] = [moves.merges, moves.drops, self._other_forms, moves.splits]
        proposals = [lambda fit: [drawn.pop()] if drawn else [], *map(_of_fits, changes)]
        best = self._search(best, [*proposals, self._with_one_more], self.model, EXCESS_TERMS)
        if self.steps_left > 0:
            self.reduced.problem, self._rule = self.reduced.problem.resized(last_size), LAST
            best = self._search(self._recentred(best), [self._freed], self.model, EXCESS_TERMS)
        if self.steps_left <= 0:
            return replace(best, stop_reason=STEP_LIMIT)
        return (located and self._unbeaten(first, best)) or best

    def settle(self, start: Parameters) -> LocalMinimum:
        """Only the last steps, for outlines whose number and models have been chosen."""
        first, self._rule = self._first(start), LAST
        return self._minimised(first, first.outlines) or first

    def _unbeaten(self, first: LocalMinimum, best: LocalMinimum) -> LocalMinimum | None:
        """The located discs, unless J is significantly lower at `best`.

        They were fitted with the weights of the noise, which J lacks. So as long as they explain
        the readings, the way from them to the minimum of J is only further scatter.
        """
        if not self.penalty or self.model not in (None, DISC) or self._surplus(first.outlines):
            return None
        mesh = self.reduced.remesh(first.parameters, first.mesh)
        point = mesh and self.reduced.evaluate(mesh, self._weight(best), first.parameters.vector)
        chance = self.penalty * CONTACT_COST * max(len(first.outlines), len(best.outlines))
        if not (mesh and point) or point.value - best.point.value >= chance * _unit(best):
            return None
        return replace(first, point=point, mesh=mesh, stop_reason=KEPT)

    def _first(self, start: Parameters) -> LocalMinimum:
        """At the start, where J must have a value and a slope."""
        reduced, outlines = self.reduced, start.outlines
        start = start.with_outlines(reduced.problem.mesher.made_to_fit(outlines) or outlines)
        if mesh := reduced.remesh(start, None):
            reduced.centre_data_on(mesh)
        if not (mesh and (point := reduced.evaluate(mesh, 0.0, start.vector))):
            raise reduced.failure or InputError("the first outlines cannot be meshed")
        if not point.gradient.any():
            raise InputError(
                f"the functional {reduced.functional} does not change with the outlines: its "
                "shape derivative is zero",
                *reduced.warnings(mesh, start.vector),
            )
        levels = reduced.levels(mesh, start.vector)
        return LocalMinimum(start, point, levels, mesh, None, np.array([point.cost]), STEP_LIMIT)

    def _search(
        self,
        start: LocalMinimum,
        proposals: Sequence[Callable[[LocalMinimum], Iterable[Outlines]]],
        model: OutlineModel | None,
        excess_terms: float,
    ) -> LocalMinimum:
        """Every fit is of this `model`, if one is given."""
        unit = 1.0

        def fit(starts: list[Outlines], best: LocalMinimum) -> list[LocalMinimum]:
            nonlocal unit
            limit = max(self._surplus(best.outlines), 1)
            allowed = (_as(model, s) for s in starts if s and self._surplus(s) < limit)
            fits = [found for each in allowed if (found := self._minimised(best, each))]
            # Rivals are judged by the errors that the closest of them leaves.
            closest = min([best, *fits], key=lambda each: each.point.cost)
            unit = _unit(closest) + excess(closest.point, closest.levels) / excess_terms
            return fits

        def score(fit: LocalMinimum) -> float:
            forms = sum(outline.model is not DISC for outline in fit.outlines)
            charge = CONTACT_COST * len(fit.outlines) + FORM_COST * forms
            return -fit.point.value - unit * (charge + WRONG_COUNT * self._surplus(fit.outlines))

        return search(start, proposals, fit, score)[0]

    def _recentred(self, best: LocalMinimum) -> LocalMinimum:
        """Minimised again, with the data and their errors taken about this fit."""
        if self.steps_left <= 0 or not (mesh := self.reduced.remesh(best.parameters, best.mesh)):
            return best
        self.reduced.centre_data_on(mesh)
        best = replace(best, levels=self.reduced.levels(mesh, best.parameters.vector))
        return self._minimised(best, best.outlines) or best

    def _minimised(self, parent: LocalMinimum, start: Outlines) -> LocalMinimum | None:
        """Its history goes on from the parent's, without steps that were only catching up."""
        before = parent if start is parent.outlines else None
        fitting = start if before else self.reduced.problem.mesher.made_to_fit(start)
        if self.steps_left <= 0 or not fitting:
            return None
        round_ = all(outline.model is DISC for outline in start)
        rule = DISCS if round_ and self._rule is not LAST else self._rule
        run = Minimisation(self.reduced, rule, parent.levels, self._weight(parent), self._stepped)
        if not (found := run.run(parent.parameters.with_outlines(fitting), before)):
            return None
        ahead = [value for value in found.history if value < parent.point.cost]
        return replace(found, history=np.append(parent.history, ahead or found.point.cost))

    def _other_forms(self, outlines: Outlines) -> Iterator[Outlines]:
        """With all discs set free; with each disc set free; and with each other made round."""
        if self.model:
            return
        if sum(outline.model is DISC for outline in outlines) > 1:
            yield _as(FREE_FORM, outlines)
        for k, outline in enumerate(outlines):
            other = _as(FREE_FORM if outline.model is DISC else DISC, (outline,))
            yield (*outlines[:k], *other, *outlines[k + 1 :])

    def _freed(self, fit: LocalMinimum) -> Iterator[Outlines]:
        """With all discs set free, if there is a misfit that noise does not account for."""
        round_ = not self.model and any(outline.model is DISC for outline in fit.outlines)
        if round_ and excess(fit.point, fit.levels) > FORM_COST * _unit(fit):
            yield _as(FREE_FORM, fit.outlines)

    def _another_disc(self, fit: LocalMinimum) -> Iterator[Outlines]:
        faintest = np.pi * (min(o.radius for o in fit.outlines) / fit.parameters.length) ** 2
        if fit.stop_reason != COLLIDED and (len(fit.outlines) == 1 or faintest >= FAINT):
            yield from self._with_one_more(fit)

    def _with_one_more(self, fit: LocalMinimum) -> Iterator[Outlines]:
        """With a disc where δJ promises most, if it promises anything or the count demands it."""
        span, needed = self.reduced.span, len(fit.outlines) < (self.count or 0)
        if self.steps_left <= 0 or not (needed or fit.point.misfit > CONTACT_COST * _unit(fit)):
            return
        centre, room, slope = self.reduced.insertion_site(fit.mesh, fit.parameters.vector)
        if needed or not slope >= 0:
            gain = excess(fit.point, fit.levels) + CONTACT_COST * _unit(fit)
            area = np.nan if needed else PROMISED_SHARE * gain * fit.parameters.length**2 / -slope
            radius = np.nanmin([np.sqrt(area / np.pi), LARGEST_NEW * span, room / 2])
            if radius > 2 * VANISHED * span:
                yield (*fit.outlines, disc(centre, radius))

    def _weight(self, fit: LocalMinimum) -> float:
        return self.penalty * (fit.levels.per_noise_term + fit.levels.per_mesh_term)

    def _surplus(self, outlines: Outlines) -> int:
        return abs(len(outlines) - self.count) if self.count else 0

    def _stepped(self, value: float, outlines: Outlines) -> bool:
        self._steps, self.steps_left = self._steps + 1, self.steps_left - 1
        if not self.reduced.replay.replaying:
            polygons = tuple(outline.polygon for outline in outlines)
            self.callback(Step(self.stage, self._steps, None, value, polygons))
        return self.steps_left > 0


def _unit(fit: LocalMinimum) -> float:
    """What a χ² of 1 is worth in J."""
    return fit.levels.per_noise_term + MESH_MARGIN * fit.levels.per_mesh_term


def _as(model: OutlineModel | None, outlines: Outlines) -> Outlines:
    if model is None:
        return outlines
    return tuple(o if o.model is model else outline_like(model, o.polygon) for o in outlines)


def _of_fits(move: Move) -> Callable[[LocalMinimum], Iterable[Outlines]]:
    return lambda fit: move(fit.outlines)
