"""The search over the number of contacts.

A free outline would grow an arm towards every contact that is missing, and arms are slow to part.
So the count is first found with discs, which are then set free.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ccbm_fd.common.progress import Callback, Step
from ccbm_fd.geometry.outline import Outlines
from ccbm_fd.geometry.outline_models import DISC, disc
from ccbm_fd.inference.descent import topology
from ccbm_fd.inference.descent.landscape import ErrorLevels, Landscape
from ccbm_fd.inference.descent.relaxation import (
    COLLIDED,
    STEP_LIMIT,
    TOUCHING,
    VANISHED,
    Relaxation,
    Relaxed,
    StoppingRule,
)

DISCS = StoppingRule(trials=2, per_contact=2, share=0.1)
FREE = StoppingRule(trials=6, per_contact=6, share=0.25)
LAST = StoppingRule(trials=22, per_contact=4, share=0.1, depth=0.3)
"""When to stop relaxing discs, free outlines, and the result on its finer mesh."""
DISC_GAIN = 0.1
"""The fall of J that justifies one more disc, over the misfit that is then left. It is small, as a
disc gains little while several are still missing."""
CONTACT_GAIN = 3.0
"""The same for a contact beside free outlines, where a false one seldom gains more."""
FORM_GAINS = (1.0, 3.0)
"""What free forms must gain over discs: of the misfit that is left, and of what the smooth errors
add to J. They can fit finer errors too, and so gain up to twice that."""
PROMISED_SHARE = 0.3
"""A new disc has the area at which δJ promises this share of the misfit."""
LARGEST_NEW = 0.03
"""The radius of a new disc, in sheet spans."""
FAINT = 0.07
"""μ0 |B| of a disc that drains a few per cent of the current, and may only be mending a shape."""
MOST_CHANGES = 24


@dataclass(eq=False)
class Search:
    """Relaxes the outlines, and adds, drops, merges and splits contacts while J gains by it."""

    landscape: Landscape
    last_size: float
    """The size of the cells for the last steps."""
    most_steps: int
    callback: Callback
    _steps: int = 0
    _tried: Relaxed | None = None
    """The last layout that was offered one more contact."""

    def run(self, start: Outlines) -> Relaxed:
        """The history is J at the start, and after each step that led to the result."""
        landscape = self.landscape
        start = landscape.problem.mesher.made_to_fit(start) or start
        chart, point = landscape.first(start)
        history = np.array([point.value])
        unmoved = Relaxed(start, point, ErrorLevels(0, 0), chart, None, history, STEP_LIMIT)
        current = self._from_discs(start) or unmoved
        for _ in range(MOST_CHANGES):
            if not (changed := next(self._changes(current), None)):
                break
            current = changed
        landscape.problem = landscape.problem.resized(self.last_size)
        round_ = all(outline.model is DISC for outline in current.outlines)
        if last := self._relax(current.outlines, DISCS if round_ else LAST, before=current):
            current = _after(current, last)
            current = self._freed(current, LAST) if round_ else current
        reason = STEP_LIMIT if self._steps >= self.most_steps else current.stop_reason
        return replace(current, stop_reason=reason)

    def _from_discs(self, start: Outlines) -> Relaxed | None:
        """The better of the start as it is drawn, and of what discs in its place lead to."""
        discs = self._relax(topology.rounded(start), DISCS, merge=False)
        if discs and self.landscape.smooth_readings(discs.chart, discs.point.parameters):
            again = self._relax(discs.outlines, DISCS, merge=False, before=discs)
            discs = _after(discs, again) if again else discs
        drawn = None if all(o.model is DISC for o in start) else self._relax(start, FREE)
        if not discs or (drawn and self._explained(drawn)):
            return drawn
        found = self._set_free(self._more_discs(discs))
        return drawn if drawn and not _prefers(found, drawn) else found

    def _more_discs(self, current: Relaxed) -> Relaxed:
        while current.stop_reason != COLLIDED and (start := self._with_one_more(current)):
            trial = self._relax(start, DISCS, merge=False)
            if not (trial and _gains(trial, current, DISC_GAIN)):
                break
            current = _after(current, trial)
            least = min(outline.radius for outline in current.outlines)
            if np.pi * least**2 * self._mu0 < FAINT:
                break
        return current

    def _set_free(self, discs: Relaxed) -> Relaxed:
        """Several discs may stand for one contact that is not round."""
        fewest = topology.without_minor(topology.merged(discs.outlines, topology.NEAR))
        if len(fewest) < len(discs.outlines):
            trial = self._relax(topology.freed(fewest), FREE)
            if trial and _prefers(trial, discs):
                return _after(discs, trial)
        return self._freed(discs)

    def _freed(self, current: Relaxed, rule: StoppingRule = FREE) -> Relaxed:
        """Discs stay discs if no other form gains more than noise would."""
        collided = current.stop_reason == COLLIDED
        if self._explained(current) and not collided:
            return current
        trial = self._relax(topology.freed(current.outlines), rule)
        if trial and (collided or _gains(trial, current, *FORM_GAINS)):
            return _after(current, trial)
        return current

    def _changes(self, current: Relaxed) -> Iterator[Relaxed]:
        """Layouts with another count that J prefers, the cheapest to try first."""
        count = len(current.outlines)
        for start in topology.fewer(current.outlines):
            trial = self._relax(topology.freed(start), FREE)
            if trial and _prefers(trial, current):
                yield _after(current, trial)
        if self._explained(current):
            return
        for more in filter(None, (*topology.split(current.outlines), self._with_one_more(current))):
            trial = self._relax(more, FREE)
            if trial and len(trial.outlines) > count and _prefers(trial, current):
                yield self._freed(_after(current, trial))

    def _with_one_more(self, current: Relaxed) -> Outlines | None:
        """With a disc where δJ promises most; None if it promises nothing."""
        if self._explained(current) or self._steps >= self.most_steps or current is self._tried:
            return None
        self._tried = current
        landscape, span = self.landscape, self.landscape.span
        centre, room, slope = landscape.insertion_site(current.chart, current.point.parameters)
        if slope >= 0:
            return None
        area = PROMISED_SHARE * (current.excess + current.levels.smooth) / (-slope * self._mu0)
        radius = np.nanmin([np.sqrt(area / np.pi), LARGEST_NEW * span, room / 2])
        return (*current.outlines, disc(centre, radius)) if radius > 2 * VANISHED * span else None

    def _relax(
        self, start: Outlines, rule: StoppingRule, merge: bool = True, before: Relaxed | None = None
    ) -> Relaxed | None:
        """Contacts that vanish are dropped. Those that touch are merged, or end the run."""
        landscape = self.landscape
        fitting = start if before else landscape.problem.mesher.made_to_fit(start)
        if self._steps >= self.most_steps or not fitting:
            return None
        relaxed = Relaxation(landscape, rule, self._stepped).run(fitting, before)
        if not relaxed or relaxed.stop_reason != COLLIDED:
            return relaxed
        left = tuple(o for o in relaxed.outlines if o.radius > VANISHED * landscape.span)
        left = topology.merged(left, TOUCHING) if left and merge else left
        if 0 < len(left) < len(relaxed.outlines) and (on := self._relax(left, rule, merge)):
            return _after(relaxed, on)
        return relaxed

    @property
    def _mu0(self) -> float:
        return self.landscape.case.mu0 or 0.0

    def _stepped(self, value: float, outlines: Outlines) -> bool:
        self._steps += 1
        if not self.landscape.replay.replaying:
            polygons = tuple(outline.polygon for outline in outlines)
            self.callback(Step("descent", self._steps, None, value, polygons))
        return self._steps < self.most_steps

    @staticmethod
    def _explained(current: Relaxed) -> bool:
        """No change could gain enough more than the errors do."""
        return current.point.misfit < CONTACT_GAIN * current.levels.smooth


def _gains(trial: Relaxed, current: Relaxed, share: float, errors: float = 1.0) -> bool:
    """Whether J falls by a share of the misfit that is left, and by so many times the errors."""
    return current.value - trial.value > share * trial.excess + errors * trial.levels.smooth


def _prefers(trial: Relaxed, current: Relaxed) -> bool:
    """Of two counts the lower, unless the higher gains much."""
    if len(trial.outlines) < len(current.outlines):
        return not _gains(current, trial, CONTACT_GAIN)
    return _gains(trial, current, CONTACT_GAIN * (len(trial.outlines) > len(current.outlines)))


def _after(before: Relaxed, then: Relaxed) -> Relaxed:
    """`then`, with the history of both. Steps that were still catching up are left out."""
    ahead = [value for value in then.history if value < before.value] or [then.value]
    return replace(then, history=np.append(before.history, ahead))
