"""The choice, by Laplace evidence, of how many contacts there are and of each one's model."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ccbm_fd.geometry.outline import Outline, OutlineModel, Outlines
from ccbm_fd.geometry.outline_models import (
    BOLD_FORM,
    DISC,
    FREE_FORM,
    LOBED_FORM,
    SPECIAL_CASES,
    SQUARE,
    as_model,
)
from ccbm_fd.geometry.polygons import overlap
from ccbm_fd.inference.candidate import Candidate
from ccbm_fd.inference.fitter import NO_ROOM, Fitter
from ccbm_fd.inference.search import proposals

HOPELESS = 7.0
"""A deficit of log evidence (odds of 1,000) beyond which a fit need not be finished."""
CONTENDER = 4.0
"""A layout with fewer contacts, this near the best, gets its own choice of models."""
SAME_FIT = 1.0
"""Two fits of one layout differ by less log evidence than this."""
FAILED = 3.0
"""A model that leaves this inflation, where another explains the data, is ruled out."""
UNLIKE = 0.75
"""A model that cannot overlap the most flexible fit by this much (IoU) is not tried."""
MOST_ROUNDS = 12
MOST_PASSES = 3


@dataclass(eq=False)
class Hypothesis:
    """One layout of contacts, and the fits of each contact with each model."""

    best: Candidate
    variants: dict[int, dict[OutlineModel, Candidate]] = field(default_factory=dict)
    """For each contact, fits that differ only in its model."""
    ruled_out: dict[int, set[OutlineModel]] = field(default_factory=dict)
    """For each contact, the models that could not explain the data."""


@dataclass(eq=False)
class Search:
    """The first of `models` is the most flexible. `count` fixes the number of contacts.

    It may be run again once the fitter has a finer mesh, or better weights. What has failed to
    explain the data stays ruled out, for it cannot explain them more precisely.
    """

    fitter: Fitter
    models: tuple[OutlineModel, ...]
    count: int | None
    by_count: dict[int, Candidate] = field(default_factory=dict)
    """The best fit that the last run saw with each number of contacts."""
    count_log_odds: dict[int, float] = field(default_factory=dict)
    """Of each number of contacts against the chosen one."""

    def run(self, start: Hypothesis, rivals: Sequence[Outlines]) -> Hypothesis:
        """Improve on `start` until no change of the count helps. `rivals` are other starts."""
        self.by_count = {}
        if (first := self._settle(start.best.outlines, start.best, contest=False)) is None:
            raise RuntimeError(NO_ROOM)
        leader = Hypothesis(self._with_count(first), ruled_out=start.ruled_out)
        for _ in range(MOST_ROUNDS):
            # Models are chosen late, as that is wasted on a layout that will not last.
            challenger = self._challenger([*rivals, *self._fewer(leader.best)], leader)
            if challenger is None:
                if leader.best.explains:
                    self._choose_models(leader)
                challenger = self._challenger(self._more(leader.best), leader)
            if challenger is None:
                break
            leader, rivals, self.count_log_odds = challenger, (), {}
        self._choose_models(leader)
        if self.count is not None and any(o.model is not DISC for o in leader.best.outlines):
            # An outline may have stretched over a contact that the fixed count leaves out.
            self._best_of(list(proposals.with_more(leader.best)), leader.best, True)
        self.by_count[len(leader.best.outlines)] = leader.best
        for count, fit in self.by_count.items():
            self.count_log_odds[count] = fit.log_evidence - leader.best.log_evidence
        return leader

    def _fewer(self, leader: Candidate) -> list[Outlines]:
        return list(proposals.with_fewer(leader)) if self._open(len(leader.outlines) - 1) else []

    def _more(self, leader: Candidate) -> list[Outlines]:
        wanted = self._open(len(leader.outlines) + 1) or (
            self.count is None and not leader.explains
        )
        return list(proposals.with_more(leader)) if wanted else []

    def _open(self, count: int) -> bool:
        return self.count is None and self.count_log_odds.get(count, 0.0) > -HOPELESS

    def _challenger(self, starts: list[Outlines], leader: Hypothesis) -> Hypothesis | None:
        """The best of the layouts that grow from `starts`, if it beats the leader."""
        allowed = (start for start in starts if self.count in (None, len(start)))
        best = self._best_of(allowed, leader.best, contest=True)
        if best is None or best.log_evidence < leader.best.log_evidence - CONTENDER:
            return None
        challenger, more = Hypothesis(best), len(best.outlines) - len(leader.best.outlines)
        if more < 0 and best.log_evidence < leader.best.log_evidence:
            self._choose_models(challenger)
        elif more > 0 and 0 < best.log_evidence - leader.best.log_evidence < CONTENDER:
            self._choose_models(leader)
        gain = challenger.best.log_evidence - leader.best.log_evidence
        return challenger if gain > (0.0 if more else SAME_FIT) else None

    def _with_count(self, candidate: Candidate) -> Candidate:
        while self.count is not None and len(candidate.outlines) != self.count:
            more = len(candidate.outlines) < self.count
            starts = proposals.with_more(candidate) if more else proposals.with_fewer(candidate)
            if (changed := self._best_of(list(starts), candidate, contest=False)) is None:
                raise RuntimeError(f"there is no room for {self.count} contacts in the sheet")
            candidate = changed
        return candidate

    def _best_of(
        self, starts: Iterable[Outlines], parent: Candidate, contest: bool
    ) -> Candidate | None:
        fits = filter(None, [self._settle(start, parent, contest) for start in starts])
        return max(fits, key=lambda fit: fit.log_evidence, default=None)

    def _settle(self, start: Outlines, parent: Candidate, contest: bool) -> Candidate | None:
        """Fit the outlines as they are; if that leaves much unexplained, as flexibly as allowed.

        In a `contest` the fit is of interest only if it can beat `parent`.
        """
        to_beat = parent.log_evidence - HOPELESS if contest else -np.inf
        flexible = self.models[0]
        start = tuple(o if o.model in self.models else as_model(flexible, o) for o in start)
        fit = self._fit(start, parent, to_beat)
        if fit is None or fit.explains:
            return fit
        if contest and parent.explains and len(start) > len(parent.outlines):
            return fit  # more contacts, and more flexible ones, cannot be the simpler account
        loose = tuple(
            new
            if (contest and old in parent.outlines) or new.model.name == FREE_FORM.name
            else as_model(flexible, new)
            for old, new in zip(start, fit.outlines, strict=True)
        )
        return fit if loose == fit.outlines else _better(fit, self._fit(loose, fit, to_beat))

    def _choose_models(self, hypothesis: Hypothesis) -> None:
        """One contact at a time. A contact is looked at again if the others have changed much."""
        contacts = range(len(hypothesis.best.outlines))
        for contact in [*contacts] * MOST_PASSES:
            known = hypothesis.variants.get(contact, {}).values()
            if not known or not any(_alike(fit, hypothesis.best) for fit in known):
                self._choose_model(hypothesis, contact)

    def _choose_model(self, hypothesis: Hypothesis, contact: int) -> None:
        base, ruled_out = hypothesis.best, hypothesis.ruled_out.setdefault(contact, set())
        variants = hypothesis.variants[contact] = {base.outlines[contact].model: base}
        for model in self.models:
            if model in variants or model in ruled_out or SPECIAL_CASES.get(model) in ruled_out:
                continue
            # The most flexible fit shows which way a corner or a long side points.
            source, best = variants.get(self.models[0], base), hypothesis.best
            if not _promising(model, best.outlines[contact]):
                continue
            outlines = list(source.outlines)
            outlines[contact] = as_model(model, outlines[contact])
            if overlap(outlines[contact].polygon, source.outlines[contact].polygon) < UNLIKE:
                continue
            if fit := self._fit(tuple(outlines), source, best.log_evidence - HOPELESS):
                variants[model], hypothesis.best = fit, _better(best, fit)
                if (
                    best.explains
                    and fit.posterior.inflation > FAILED
                    and model is not self.models[0]
                ):
                    ruled_out.add(model)

    def _fit(self, start: Outlines, parent: Candidate, to_beat: float) -> Candidate | None:
        fit = self.fitter.fit(parent.parameters.with_outlines(start), parent, to_beat)
        if fit is not None:
            self.by_count[len(start)] = _better(fit, self.by_count.get(len(start)))
        return fit


def _promising(model: OutlineModel, best: Outline) -> bool:
    """The rarer free forms are tried only beside their nearest relatives."""
    relatives = {BOLD_FORM: (FREE_FORM, LOBED_FORM), LOBED_FORM: (FREE_FORM, SQUARE, DISC)}
    return model not in relatives or best.model in relatives[model]


def _alike(earlier: Candidate, best: Candidate) -> bool:
    """Evidence that other contacts gained by a simpler model does not bear on this one."""
    if earlier.problem is best.problem and earlier.explains:
        return earlier.posterior.chi_square - best.posterior.chi_square < 2 * HOPELESS
    return abs(earlier.log_evidence - best.log_evidence) < HOPELESS


def _better(first: Candidate, second: Candidate | None) -> Candidate:
    return second if second and second.log_evidence > first.log_evidence else first
