"""The posterior over all layouts, as a sum over strata: one count and one family each."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import logsumexp, softmax

from ccbm_fd.common.arrays import Floats, Mask
from ccbm_fd.data.findings import Sampling
from ccbm_fd.geometry.kinds import CONTACT
from ccbm_fd.inference import priors
from ccbm_fd.inference.sampling.families import (
    Anchors,
    Designed,
    Device,
    Family,
    Scattered,
    filled,
    patterns_of,
)
from ccbm_fd.inference.sampling.layouts import Layouts
from ccbm_fd.inference.sampling.likelihood import Likelihood
from ccbm_fd.inference.sampling.smc import PILOT, PRIOR_DRAWS, THOROUGH, Pace, Run, log_mean, temper

ALWAYS, FARTHEST = 5, 9
"""Counts up to the first are all sampled. Beyond it they are followed while they are credible, up
to the second, or to `EXTRA` beyond the fit."""
EXTRA = 2
CREDIBLE = 0.01
NEGLIGIBLE = 7.0
"""The log odds against the best stratum at which another is given up."""
UNSEEN_GAIN = 2.0
"""By how much a log likelihood may yet exceed all that were seen."""
SHORTFALL = 1.8
"""By how much a pilot's log evidence may be too low, for each place that it had to find."""
WORTH_A_RUN = 0.03
"""The probability that this must be able to add to a count."""
PINNED = 5.0
"""The most log odds that a pattern gains by fixing the place and the size of one more contact."""
RUN_SPREAD = 0.25
"""The relative standard deviation of a thorough run's evidence, until its repeats show otherwise.
It grows by as much again for each place that the run has to find, and a pilot's is twice that."""
PRECISE, CONVERGED = 0.025, 0.1
"""Standard errors of a count's probability: the aim, and the most that passes without a warning."""
WORK = 650_000
"""Runs are repeated until evaluations x (1 + contacts) x (3 + patterns) / 4 reach this."""
OVERTIME = 1.3
"""A factor on that work, while the result has not converged."""


@dataclass(eq=False)
class Stratum:
    """An `smc.Target`, and its independent runs."""

    family: Family
    likelihood: Likelihood
    log_prior: float
    seed: tuple[int, ...]
    excluded: Anchors | None = None
    """The layouts that these hold are another stratum's."""
    runs: list[Run] = field(default_factory=list)
    pace: Pace = PILOT
    """Of those runs."""

    @property
    def moves(self) -> Floats:
        return self.family.moves

    def layouts(self, points: Floats) -> Layouts:
        return self.family.layouts(points)

    def log_weight(self, layouts: Layouts) -> Floats:
        return self.family.device.room.log_weight(layouts)

    def log_likelihood(self, layouts: Layouts) -> Floats:
        values = self.likelihood(layouts)
        if self.excluded:
            values[self.excluded.hold(layouts.centres)] = -np.inf
        return values

    @property
    def log_mass(self) -> float:
        return self.log_prior + log_mean(self._evidences)

    @property
    def relative_error(self) -> float:
        """The standard error of the mass, over the mass."""
        runs = len(self.runs)
        expected = RUN_SPREAD * (1 + self.family.sought) * (2 if self.pace is PILOT else 1)
        shares = runs * softmax(np.maximum(self._evidences, -1e300))
        return float(np.sqrt(expected**2 + np.sum((shares - 1) ** 2)) / runs)

    @property
    def has_draws(self) -> bool:
        return any(len(run.points) for run in self.runs)

    def draws(self, count: int, random: np.random.Generator) -> Floats:
        finished = [run for run in self.runs if len(run.points)]
        counts = random.multinomial(count, softmax([run.log_evidence for run in finished]))
        return np.vstack(
            [random.choice(r.points, n) for r, n in zip(finished, counts, strict=True)]
        )

    @property
    def _evidences(self) -> Floats:
        return np.array([run.log_evidence for run in self.runs])


class StratifiedSMC:
    """Gives each stratum a pilot run as it is made.

    A fit's `anchors` give its surroundings strata of their own, which a sampler that starts from
    the prior could miss if the data are precise. `count_penalty` is further log odds
    against each contact.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        device: Device,
        anchors: Anchors,
        counts: range,
        count_penalty: float = 0.0,
        seed: int = 0,
    ) -> None:
        self.likelihood, self.anchors, self._device = likelihood, anchors, device
        self._count_penalty = count_penalty
        self._seed, self._highest, self._work = seed, -np.inf, 0.0
        self._evaluations: list[int] = []
        """Of each run."""
        self.strata: list[Stratum] = []
        self.anchored: Stratum | None = None
        """That of the fit's own layout."""
        self._caps: Mapping[int, float] = {}
        found = int(np.clip(len(anchors.reaches), counts[0], counts[-1]))
        last = max(FARTHEST, found + EXTRA)
        for count in sorted(counts, key=lambda count: abs(count - found - 0.1)):
            if count > ALWAYS and count != found:
                chances = self.count_probabilities
                beside = max(chances.get(count - 1, 0), chances.get(count + 1, 0))
                if count > last or beside <= CREDIBLE:
                    continue
            self._add(self._strata_of(count))
        # A ring shields its middle, so one more contact can hide there if the ring is credible.
        for stratum, share in zip(tuple(self.strata), self.shares, strict=True):
            if share > CREDIBLE and stratum.family.count + 1 in counts:
                self._add(self._with_middle(stratum))

    def settle(self, caps: Mapping[int, float] | None = None, leader: int = 0) -> None:
        """Give thorough runs to the strata that matter most, in place of their pilots.

        `caps` are the most that the log odds of some counts can be against the `leader`.
        """
        self._caps, self._leader = caps or {}, leader
        while self._has_time and (stratum := self._underrated() or self._least_precise()):
            if stratum.pace is PILOT:
                stratum.pace, stratum.runs = THOROUGH, []
            self._run(stratum)

    @property
    def shares(self) -> Floats:
        """The probability of each stratum."""
        masses = self._log_masses
        return softmax(masses) if np.isfinite(masses).any() else np.zeros(len(masses))

    @property
    def count_log_masses(self) -> dict[int, float]:
        masses = self._log_masses
        return {n: float(logsumexp(masses[members])) for n, members in self._members.items()}

    @property
    def count_probabilities(self) -> dict[int, float]:
        shares = self.shares
        return {count: float(shares[members].sum()) for count, members in self._members.items()}

    def pattern_log_odds(self, count: int) -> float:
        """By how much the designed layouts raise this count's mass above the scattered ones'."""
        own = [stratum for stratum in self.strata if stratum.family.count == count]
        scattered = logsumexp([s.log_mass for s in own if isinstance(s.family, Scattered)])
        most = PINNED * (count - 1)
        if scattered == -np.inf:
            return most
        return min(float(logsumexp([s.log_mass for s in own]) - scattered), most)

    @property
    def sampling(self) -> Sampling:
        error = float(np.linalg.norm(self._errors, axis=1).max())
        return Sampling(error < CONVERGED, error, len(self._evaluations), sum(self._evaluations))

    @property
    def _has_time(self) -> bool:
        return self._work < WORK or (self._work < OVERTIME * WORK and not self.sampling.converged)

    def _underrated(self) -> Stratum | None:
        """That whose pilot may have left out most of its count's probability, if that is much."""
        chances, ceilings, total = (
            self.count_probabilities,
            self._ceilings,
            logsumexp(self._log_masses),
        )

        def hope(stratum: Stratum) -> float:
            count = stratum.family.count
            mass = stratum.log_mass + SHORTFALL * stratum.family.sought
            odds = min(mass, ceilings.get(count, np.inf), total + NEGLIGIBLE) - total
            return float(np.exp(odds)) * (1 - chances[count])

        pilots = [s for s in self.strata if s.pace is PILOT and s.log_mass > -np.inf]
        best = max(pilots, key=hope, default=None)
        return best if best and hope(best) > WORTH_A_RUN else None

    def _least_precise(self) -> Stratum | None:
        if self.sampling.standard_error <= PRECISE:
            return None
        gains = (self._errors**2).sum(axis=0) / [len(s.runs) + 1 for s in self.strata]
        return self.strata[int(gains.argmax())]

    @property
    def _ceilings(self) -> dict[int, float]:
        """The most that the log mass of each capped count can be."""
        if not self._caps:
            return {}
        lead = logsumexp([s.log_mass for s in self.strata if s.family.count == self._leader])
        return {count: float(lead + cap) for count, cap in self._caps.items() if lead > -np.inf}

    @property
    def _log_masses(self) -> Floats:
        masses, ceilings = np.array([stratum.log_mass for stratum in self.strata]), self._ceilings
        for count, members in self._members.items():
            if count in ceilings and (total := logsumexp(masses[members])) > ceilings[count]:
                masses[members] += ceilings[count] - total
        return masses

    @property
    def _members(self) -> dict[int, Mask]:
        counts = np.array([stratum.family.count for stratum in self.strata])
        return {int(count): counts == count for count in np.unique(counts)}

    @property
    def _errors(self) -> Floats:
        """What the error of each stratum, a column, does to each count's probability."""
        members, shares = np.array(list(self._members.values())), self.shares
        slopes = shares * (members - (members @ shares)[:, None])
        return slopes * [stratum.relative_error for stratum in self.strata]

    def _strata_of(self, count: int) -> list[Stratum]:
        device, anchors = self._device, self.anchors
        designed = priors.DESIGNED if count else 0.0

        def stratum(family: Family, share: float, kind: int) -> Stratum:
            log_prior = priors.count_log_prior(count) - self._count_penalty * count + np.log(share)
            return Stratum(family, self.likelihood, log_prior, (self._seed, count, kind))

        strata = [far := stratum(Scattered(device, count), 1 - designed, 0)]
        if 0 < len(anchors.reaches) <= count <= len(anchors.reaches) + EXTRA:
            near = stratum(held := Scattered(device, count, anchors), 1 - designed, 1)
            points = np.random.default_rng(0).standard_normal((PRIOR_DRAWS, far.moves.shape[1]))
            allowed, of_all = (
                log_mean(each.log_weight(each.layouts(points))) for each in (near, far)
            )
            near.log_prior += held.log_share + (allowed - of_all if of_all > -np.inf else 0.0)
            far.excluded, strata = anchors, [near, far]
            if count == len(anchors.reaches):
                self.anchored = near
        if not designed:
            return strata
        # Off the middle a row is a narrow mode, which one run for all patterns would often lose.
        patterns = patterns_of(count)
        groups = [(False, patterns[:1]), (True, patterns), (False, patterns[1:])]
        for kind, (centred, chosen) in enumerate(groups, 2):
            share = len(chosen) / len(patterns)
            share *= designed * (priors.CENTRED if centred else 1 - priors.CENTRED)
            if chosen:
                strata.append(stratum(Designed(device, count, centred, chosen), share, kind))
        return strata

    def _with_middle(self, plain: Stratum) -> list[Stratum]:
        family = plain.family
        if not isinstance(family, Designed) or not (patterns := filled(family.patterns)):
            return []
        share = priors.FILLED * np.exp(CONTACT.log_odds) * len(patterns) / len(family.patterns)
        fuller = replace(family, count=family.count + 1, patterns=patterns)
        log_prior = plain.log_prior + np.log(share) - self._count_penalty
        return [Stratum(fuller, self.likelihood, log_prior, (*plain.seed, 1))]

    def _add(self, strata: list[Stratum]) -> None:
        for stratum in strata:
            self._run(stratum)
            self.strata.append(stratum)

    def _run(self, stratum: Stratum) -> None:
        """One more run, which is given up if it cannot come near the best so far."""
        best = max((s.log_mass for s in self.strata if s.has_draws), default=-np.inf)
        random = np.random.default_rng([*stratum.seed, stratum.pace.links, len(stratum.runs)])
        needed = best - NEGLIGIBLE - stratum.log_prior if stratum.log_prior > -np.inf else np.inf
        run = temper(stratum, stratum.pace, random, needed, self._highest + UNSEEN_GAIN)
        stratum.runs.append(run)
        self._evaluations.append(run.evaluations)
        self._highest = run.log_likelihoods.max(initial=self._highest)
        patterns = len(self.likelihood.scatterer.net)
        self._work += (
            (run.evaluations + PRIOR_DRAWS / 10) * (1 + stratum.family.count) * (3 + patterns) / 4
        )
