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
from ccbm_fd.inference.lookahead import Trial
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
    earlier: dict[int, dict[OutlineModel, Candidate]] = field(default_factory=dict)
    """The `variants` on the mesh and with the weights of the last run, to start from."""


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
        if (first := self._best_of([start.best.outlines], start.best, contest=False)) is None:
            raise RuntimeError(NO_ROOM)
        leader = Hypothesis(
            self._with_count(first), ruled_out=start.ruled_out, earlier=start.variants
        )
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
        free = sum(outline.model.name == FREE_FORM.name for outline in best.outlines)
        if (more < 0 or (more and free > 1)) and best.log_evidence < leader.best.log_evidence:
            self._choose_models(challenger)
        elif more < 0 and free:
            self._loosen(leader)  # or one free form would win over two plain ones by that alone
        elif more > 0 and 0 < best.log_evidence - leader.best.log_evidence < CONTENDER:
            self._choose_models(leader)
        gain = challenger.best.log_evidence - leader.best.log_evidence
        return challenger if gain > (0.0 if more else SAME_FIT) else None

    def _loosen(self, hypothesis: Hypothesis) -> None:
        best = hypothesis.best
        if (loose := self._flexible(best.outlines)) != best.outlines:
            trial = _trial(loose, best, best.log_evidence)
            hypothesis.best = _better(best, self._fit(trial, ()))

    def _flexible(self, outlines: Outlines) -> Outlines:
        return tuple(
            o if o.model.name == FREE_FORM.name else as_model(self.models[0], o) for o in outlines
        )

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
        """In a `contest` a fit is of interest only if it can beat `parent`."""
        to_beat = parent.log_evidence - HOPELESS if contest else -np.inf
        allowed = (
            tuple(o if o.model in self.models else as_model(self.models[0], o) for o in start)
            for start in starts
        )
        trials = [_trial(start, parent, to_beat) for start in allowed]
        fits = [self._settle(t, parent, contest, trials[k + 1 :]) for k, t in enumerate(trials)]
        return max(filter(None, fits), key=lambda fit: fit.log_evidence, default=None)

    def _settle(
        self, trial: Trial, parent: Candidate, contest: bool, upcoming: list[Trial]
    ) -> Candidate | None:
        """Fit the outlines as they are; if that leaves much unexplained, as flexibly as allowed."""
        start, fit = trial.start.outlines, self._fit(trial, upcoming)
        if fit is None or fit.explains:
            return fit
        if contest and parent.explains and len(start) > len(parent.outlines):
            return fit  # more contacts, and more flexible ones, cannot be the simpler account
        loose = tuple(
            new if contest and old in parent.outlines else freer
            for old, new, freer in zip(
                start, fit.outlines, self._flexible(fit.outlines), strict=True
            )
        )
        if loose == fit.outlines:
            return fit
        return _better(fit, self._fit(_trial(loose, fit, trial.to_beat), upcoming))

    def _choose_models(self, hypothesis: Hypothesis) -> None:
        """One contact at a time. A contact is looked at again if the others have changed much."""
        contacts = range(len(hypothesis.best.outlines))
        for contact in [*contacts] * MOST_PASSES:
            known = hypothesis.variants.get(contact, {}).values()
            if not known or not any(_alike(fit, hypothesis.best) for fit in known):
                self._choose_model(hypothesis, contact)

    def _choose_model(self, hypothesis: Hypothesis, contact: int) -> None:
        base, flexible = hypothesis.best, self.models[0]
        variants = hypothesis.variants[contact] = {base.outlines[contact].model: base}
        for k, model in enumerate(self.models):
            if (trial := self._variant(hypothesis, contact, model)) is None:
                continue
            # The other models start from the most flexible fit, and so must wait for it.
            later = [(contact, other) for other in self.models[k + 1 :] if model is not flexible]
            later += [(other, flexible) for other in range(contact + 1, len(base.outlines))]
            upcoming = filter(None, (self._variant(hypothesis, *each) for each in later))
            if fit := self._fit(trial, upcoming):
                best = hypothesis.best
                variants[model], hypothesis.best = fit, _better(best, fit)
                if best.explains and model is not flexible and _failed(fit):
                    hypothesis.ruled_out.setdefault(contact, set()).add(model)

    def _variant(self, hypothesis: Hypothesis, contact: int, model: OutlineModel) -> Trial | None:
        """The trial of one contact under another model, if that is still worth a fit."""
        best, ruled_out = hypothesis.best, hypothesis.ruled_out.get(contact, set())
        variants = hypothesis.variants.get(contact, {best.outlines[contact].model: best})
        if model in variants or model in ruled_out or SPECIAL_CASES.get(model) in ruled_out:
            return None
        if not _promising(model, best.outlines[contact]):
            return None
        # The most flexible fit shows which way a corner or a long side points.
        source = variants.get(self.models[0]) or next(iter(variants.values()))
        outlines, earlier = list(source.outlines), hypothesis.earlier.get(contact, {}).get(model)
        outlines[contact] = (
            earlier.outlines[contact]
            if earlier and earlier.explains
            else as_model(model, outlines[contact])
        )
        if overlap(outlines[contact].polygon, source.outlines[contact].polygon) < UNLIKE:
            return None
        return _trial(tuple(outlines), source, best.log_evidence - HOPELESS)

    def _fit(self, trial: Trial, upcoming: Iterable[Trial]) -> Candidate | None:
        if fit := self.fitter.fit(trial.start, trial.parent, trial.to_beat, upcoming):
            count = len(fit.outlines)
            self.by_count[count] = _better(fit, self.by_count.get(count))
        return fit


def _trial(outlines: Outlines, parent: Candidate, to_beat: float) -> Trial:
    start = parent.parameters
    return Trial(
        start if outlines == start.outlines else start.with_outlines(outlines), parent, to_beat
    )


def _promising(model: OutlineModel, best: Outline) -> bool:
    """The rarer free forms are tried only beside their nearest relatives."""
    relatives = {BOLD_FORM: (FREE_FORM, LOBED_FORM), LOBED_FORM: (FREE_FORM, SQUARE, DISC)}
    return model not in relatives or best.model in relatives[model]


def _failed(fit: Candidate) -> bool:
    """Not by chance in a few rows, nor only because it was cut short."""
    return not fit.explains and fit.posterior.attainable.inflation > FAILED


def _alike(earlier: Candidate, best: Candidate) -> bool:
    """Evidence that other contacts gained by a simpler model does not bear on this one."""
    if earlier.problem is best.problem and earlier.explains:
        return earlier.posterior.chi_square - best.posterior.chi_square < 2 * HOPELESS
    return abs(earlier.log_evidence - best.log_evidence) < HOPELESS


def _better(first: Candidate, second: Candidate | None) -> Candidate:
    return second if second and second.log_evidence > first.log_evidence else first
