"""The search with the Laplace evidence for its score, which decides what is in the sheet."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import softmax

from ccbm_fd.geometry.outline import Outlines
from ccbm_fd.geometry.outline_models import DISC, FREE_FORM
from ccbm_fd.inference.candidate import Candidate
from ccbm_fd.inference.fitter import NO_ROOM, Fitter
from ccbm_fd.inference.parameters import Parameters
from ccbm_fd.inference.search.model_choice import PRUNE_LOG_BAYES_FACTOR, Hypothesis, choose_models
from ccbm_fd.inference.search.moves import counterpart
from ccbm_fd.inference.search.space import Move, SearchSpace
from ccbm_fd.inference.search.stepwise import Ledger, search

CONTENDER_LOG_BAYES_FACTOR = 4.0
"""A layout this near the best gets its own choice of models, which may close the gap."""
EXCESS_PENALTY = 1e8
"""For each inclusion more or fewer than the user has asked for. No score can make up for it."""


@dataclass(eq=False)
class Selection:
    """It may be run again on a finer mesh, or with better weights."""

    fitter: Fitter
    space: SearchSpace
    fits: list[Candidate] = field(default_factory=list)
    """The best fit of each layout that the last run tried."""
    _log_odds: dict[tuple[str, ...], float] = field(default_factory=dict)
    """Of each list of kinds against the leader's, from all runs since that last changed."""

    def run(self, start: Hypothesis, rivals: Sequence[Outlines] = ()) -> Hypothesis:
        """Improve on `start` until no move helps. `rivals` are other starts."""
        space, fit = self.space, self._restarted(start.best)
        first = Hypothesis(fit, ruled_out=start.ruled_out, earlier=start.variants)
        if fit.explains and not space.excess(fit.parameters):
            choose_models(self.fitter, space, first)
        moves: list[Move] = [
            lambda fit: space.starts(fit, rivals if fit is first.best else ()),
            space.fewer,
            space.other_kinds,
            lambda fit: [*space.added(fit, always_contact=True), *space.split(fit)],
        ]
        ledger = search(
            first,
            [lambda leader, move=move: move(leader.best) for move in moves],  # type: ignore[misc]
            self._hypotheses,
            lambda each: (
                each.best.log_evidence - EXCESS_PENALTY * space.excess(each.best.parameters)
            ),
        )
        if space.excess((leader := ledger.best).best.parameters):
            raise RuntimeError("there is no room in the sheet for all that was asked for")
        choose_models(self.fitter, space, leader)
        self.fits = [each.best for each in ledger.fits]
        if space.count is not None and any(o.model is not DISC for o in leader.best.outlines):
            self._try_one_more(leader.best)
        if leader is not first:
            self._log_odds = {}
        for fit in sorted(self.fits, key=lambda fit: fit.log_evidence):
            self._log_odds[_kinds(fit.parameters)] = fit.log_evidence - leader.best.log_evidence
        self._log_odds[_kinds(leader.best.parameters)] = 0.0
        return leader

    @property
    def count_log_odds(self) -> dict[int, float]:
        """Of each number of contacts that was tried, against the chosen one."""
        ranked = sorted(self._log_odds.items(), key=lambda item: item[1])
        return {kinds.count("contact"): odds for kinds, odds in ranked}

    def defect_probabilities(self, best: Candidate) -> list[float]:
        """For each defect of `best`, the share of the evidence of the layouts that have it too."""
        fits = [best, *(fit for fit in self.fits if not _same_layout(fit.outlines, best.outlines))]
        chances = softmax([fit.log_evidence for fit in fits])
        return [
            float(chances @ [counterpart(defect, fit.outlines) is not None for fit in fits])
            for defect in best.parameters.defects
        ]

    def _restarted(self, start: Candidate) -> Candidate:
        """Fitted with models that are allowed."""
        outlines = tuple(map(self.space.allowed, start.outlines))
        parameters = start.parameters
        if outlines != start.outlines:
            parameters = parameters.with_outlines(outlines)
        if (fit := self.fitter.fit(parameters, start)) is None:
            raise RuntimeError(NO_ROOM)
        return self._loosened(fit, [True] * len(outlines), -np.inf)

    def _hypotheses(self, starts: list[Parameters], ledger: Ledger[Hypothesis]) -> list[Hypothesis]:
        parent, found = ledger.best.best, []
        starts = [start for start in starts if self._is_open(start, ledger)]
        forced = self.space.excess(parent.parameters)
        to_beat = -np.inf if forced else parent.log_evidence - PRUNE_LOG_BAYES_FACTOR
        for start, fit in zip(starts, self.fitter.fit_all(starts, parent, to_beat), strict=True):
            # More outlines, and more flexible ones, cannot be the simpler account.
            if fit and not (parent.explains and len(fit.outlines) > len(parent.outlines)):
                new = [bool(forced) or o not in parent.outlines for o in start.outlines]
                fit = self._loosened(fit, new, to_beat)
            found += [Hypothesis(fit)] if fit else []
        best = max(found, key=lambda each: each.best.log_evidence, default=None)
        viable = best and best.best.explains and not self.space.excess(best.best.parameters)
        if best and viable and (forced or _may_win(best.best, parent)):
            choose_models(self.fitter, self.space, best)
        return found

    def _is_open(self, start: Parameters, ledger: Ledger[Hypothesis]) -> bool:
        """Not if it leads back to an earlier leader, or to kinds that an earlier run ruled out."""
        if any(_same_layout(start.outlines, each.best.outlines) for each in ledger.leaders[:-1]):
            return False
        leader = ledger.best.best
        grows = len(start.outlines) > len(leader.outlines)
        if len(ledger.leaders) > 1 or (grows and not leader.explains):
            return True
        return self._log_odds.get(_kinds(start), 0.0) > -PRUNE_LOG_BAYES_FACTOR

    def _loosened(self, fit: Candidate, which: list[bool], to_beat: float) -> Candidate:
        """If a fit leaves much unexplained, the better of it and one with flexible outlines."""
        pairs = zip(fit.outlines, which, strict=True)
        loose = tuple(self.space.flexible(outline) if new else outline for outline, new in pairs)
        if fit.explains or loose == fit.outlines:
            return fit
        other = self.fitter.fit(fit.parameters.with_outlines(loose), fit, to_beat)
        return other if other and other.log_evidence > fit.log_evidence else fit

    def _try_one_more(self, best: Candidate) -> None:
        """An outline may have stretched over a contact that a fixed count leaves out."""
        space = replace(self.space, count=None, defect_kinds=())
        starts = [*space.added(best, always_contact=True), *space.split(best)]
        ledger = Ledger([Hypothesis(best)], [])
        self.fits += [
            each.best for each in Selection(self.fitter, space)._hypotheses(starts, ledger)
        ]


def _may_win(fit: Candidate, leader: Candidate) -> bool:
    """Whether a fit beats the leader, or could with simpler models. Added discs have none."""
    if (gain := fit.log_evidence - leader.log_evidence) < -CONTENDER_LOG_BAYES_FACTOR:
        return False
    free_forms = sum(outline.model.name == FREE_FORM.name for outline in fit.outlines)
    return gain > 0 or len(fit.outlines) <= len(leader.outlines) or free_forms > 1


def _kinds(parameters: Parameters) -> tuple[str, ...]:
    return tuple(sorted(outline.kind.name for outline in parameters.outlines))


def _same_layout(first: Outlines, second: Outlines) -> bool:
    return len(first) == len(second) and all(counterpart(outline, second) for outline in first)
