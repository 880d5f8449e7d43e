"""The search with the Laplace evidence for its score, which decides what is in the sheet."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import softmax

from ccbm_fd.geometry.outline import Outlines
from ccbm_fd.geometry.outline_models import DISC, SLIT
from ccbm_fd.inference.candidate import Candidate
from ccbm_fd.inference.fitter import NO_ROOM, Fitter
from ccbm_fd.inference.parameters import Parameters
from ccbm_fd.inference.search.model_choice import PRUNE_LOG_BAYES_FACTOR, Hypothesis, choose_models
from ccbm_fd.inference.search.moves import counterpart
from ccbm_fd.inference.search.space import SearchSpace
from ccbm_fd.inference.search.stepwise import Ledger, search

CONTENDER_LOG_BAYES_FACTOR = 4.0
"""A layout this near the best gets its own choice of models, which may close the gap."""
SIMPLER_MODEL_GAIN = 7.0
"""About the log evidence that an outline gains by a simpler model, where that will do."""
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
        space = self.space
        first = Hypothesis(self._restarted(start.best), {}, start.ruled_out, start.variants)

        def more(leader: Hypothesis) -> list[Parameters]:
            self._refine_models(leader)  # late, as it is wasted on a layout that will not last
            return [*space.added(leader.best, always_contact=True), *space.split(leader.best)]

        def score(each: Hypothesis) -> float:
            return each.best.log_evidence - EXCESS_PENALTY * space.excess(each.best.parameters)

        moves: list[Callable[[Hypothesis], list[Parameters]]] = [
            lambda leader: space.starts(leader.best, rivals if leader is first else ()),
            lambda leader: space.fewer(leader.best),
            lambda leader: space.other_kinds(leader.best),
            more,
        ]
        ledger = search(first, moves, self._hypotheses, score)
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
        """For each defect of `best`, the share of the evidence of the layouts that have it too.

        Faults are not Gaussian, so with those the evidence counts by its square root.
        """
        fits = [best, *(fit for fit in self.fits if not _same_layout(fit.outlines, best.outlines))]
        power = 1 / 2 if best.problem.noise.faults else 1
        chances = softmax([power * fit.log_evidence for fit in fits])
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
        if best and not forced and _too_close_to_call(best.best, parent):
            self._refine_models(ledger.best)
            self._refine_models(best)
        return found

    def _refine_models(self, hypothesis: Hypothesis) -> None:
        """Simpler models cannot help a fit that leaves much unexplained."""
        if hypothesis.best.explains and not self.space.excess(hypothesis.best.parameters):
            choose_models(self.fitter, self.space, hypothesis)

    def _is_open(self, start: Parameters, ledger: Ledger[Hypothesis]) -> bool:
        """Not if it leads back to an earlier leader, or to kinds that an earlier run ruled out.

        A run whose noise allowed for faults rules nothing out, as those may have hidden something.
        """
        if any(_same_layout(start.outlines, each.best.outlines) for each in ledger.leaders[:-1]):
            return False
        leader = ledger.best.best
        grows = len(start.outlines) > len(leader.outlines)
        if (
            len(ledger.leaders) > 1
            or leader.problem.noise.faults
            or (grows and not leader.explains)
        ):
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


def _too_close_to_call(fit: Candidate, leader: Candidate) -> bool:
    """Whether other models might turn the loser into the winner."""
    winner, loser = sorted((fit, leader), key=lambda each: -each.log_evidence)
    disputed = (o for o in loser.outlines if not counterpart(o, winner.outlines))
    reducible = sum(outline.model not in (DISC, SLIT) for outline in disputed)
    if loser is fit and len(fit.outlines) > len(leader.outlines) and not reducible:
        return False
    gap = winner.log_evidence - loser.log_evidence
    return gap < CONTENDER_LOG_BAYES_FACTOR + SIMPLER_MODEL_GAIN * reducible * (loser is leader)


def _kinds(parameters: Parameters) -> tuple[str, ...]:
    return tuple(sorted(outline.kind.name for outline in parameters.outlines))


def _same_layout(first: Outlines, second: Outlines) -> bool:
    return len(first) == len(second) and all(counterpart(outline, second) for outline in first)
