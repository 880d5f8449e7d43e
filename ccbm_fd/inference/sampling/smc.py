"""Waste-free sequential Monte Carlo (Dau and Chopin, 2022) from a standard normal prior."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ccbm_fd.common.arrays import Floats, Indices
from ccbm_fd.inference.sampling.layouts import Layouts

CHAINS = 64
PRIOR_DRAWS = 2000
ACCEPTANCE = 0.35
MAIN_MOVE = 0.5
"""The least share of the steps that take the first of the `moves`."""
STEP_SPREAD = 0.6
"""Of the logarithm of a step's length, which lets one kernel serve wide and narrow directions."""
MOST_TEMPERATURES = 60


@dataclass(frozen=True)
class Pace:
    links: int
    """The Metropolis steps of each chain at each temperature. Every state becomes a particle."""
    kept: float
    """The effective share of the particles that each change of temperature leaves."""


PILOT, THOROUGH = Pace(6, 0.25), Pace(12, 0.6)
"""A pilot's chains lag behind the temperature, so its evidence is too low: for five scattered
contacts by about 5 in the logarithm. A thorough run takes four times as long, and is within 1."""


class Target(Protocol):
    """Points are rows. The prior is in proportion to the standard normal density times a weight."""

    @property
    def moves(self) -> Floats:
        """A row for each kind of step: how far it takes each coordinate, relatively."""

    def layouts(self, points: Floats) -> Layouts: ...

    def log_weight(self, layouts: Layouts) -> Floats: ...

    def log_likelihood(self, layouts: Layouts) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Run:
    log_evidence: float
    """Of the likelihood's mean over the prior; only rough if the run was given up."""
    points: Floats
    """Draws from the posterior; none if it was given up."""
    log_likelihoods: Floats
    evaluations: int


def temper(
    target: Target,
    pace: Pace,
    random: np.random.Generator,
    needed: float = -np.inf,
    highest: float = -np.inf,
) -> Run:
    """Raise the likelihood's power from 0 to 1.

    The run is given up once its log evidence cannot reach `needed`, if no log likelihood exceeds
    `highest` or those that it has seen.
    """
    points = random.standard_normal((PRIOR_DRAWS, target.moves.shape[1]))
    weights = target.log_weight(layouts := target.layouts(points))
    if weights.max() == -np.inf:
        return Run(-np.inf, points[:0], np.empty(0), 0)
    chosen = _resampled(weights, CHAINS * pace.links, random)
    points, weights = points[chosen], weights[chosen]
    values = target.log_likelihood(layouts[chosen])
    chains, power, log_evidence = _Chains(target, pace, random), 0.0, 0.0
    for left in reversed(range(MOST_TEMPERATURES)):
        top = values.max()
        if top == -np.inf or log_evidence + (1 - power) * max(highest, top) < needed:
            estimate = log_evidence + log_mean((1 - power) * values)
            return Run(estimate, points[:0], np.empty(0), chains.evaluations)
        step = _next_step(values, 1 - power, pace.kept) if left else 1 - power
        log_evidence += log_mean(step * values)
        last, power = step == 1 - power, power + step
        chosen = _resampled(step * values, CHAINS, random)
        points, weights, values = chains.run(points[chosen], weights[chosen], values[chosen], power)
        if last:
            break
    return Run(log_evidence, points, values, chains.evaluations)


def log_mean(logarithms: Floats) -> float:
    top = logarithms.max()
    return float(top + np.log(np.exp(logarithms - top).mean())) if top > -np.inf else -np.inf


class _Chains:
    """Preconditioned Crank-Nicolson steps, with a length for each move that follows its success."""

    def __init__(self, target: Target, pace: Pace, random: np.random.Generator) -> None:
        self._target, self._links, self._random = target, pace.links, random
        self._lengths = 0.8 / np.sqrt(np.maximum(np.count_nonzero(target.moves, axis=1), 1))
        self.evaluations = CHAINS * pace.links
        """With those of the first particles."""

    def run(
        self, points: Floats, weights: Floats, values: Floats, power: float
    ) -> tuple[Floats, Floats, Floats]:
        """All the states of chains that start at `points`, with their log weights and values."""
        target, random, states = self._target, self._random, []
        tried, taken = np.zeros((2, len(self._lengths)))
        shape = self._links, len(points)
        moves = random.integers(len(self._lengths), size=shape) * (random.random(shape) > MAIN_MOVE)
        lengths = self._lengths[moves] * random.lognormal(0, STEP_SPREAD, shape)
        all_steps = np.minimum(lengths[..., None] * target.moves[moves], 1.0)
        for move, steps in zip(moves, all_steps, strict=True):
            trials = np.sqrt(1 - steps**2) * points + steps * random.standard_normal(points.shape)
            trial_weights = target.log_weight(layouts := target.layouts(trials))
            trial_values = np.full(len(points), -np.inf)
            # The weight is cheap, so it has its own vote first (delayed acceptance).
            first, second = -random.standard_exponential((2, len(points)))
            if (allowed := first < trial_weights - weights).any():
                trial_values[allowed] = target.log_likelihood(layouts[allowed])
            accepted = second < power * (trial_values - values)
            points = np.where(accepted[:, None], trials, points)
            weights = np.where(accepted, trial_weights, weights)
            values = np.where(accepted, trial_values, values)
            states.append((points, weights, values))
            self.evaluations += int(allowed.sum())
            tried += np.bincount(move, minlength=len(tried))
            taken += np.bincount(move, accepted, len(tried))
        rates = (taken + ACCEPTANCE) / (tried + 1)
        self._lengths = np.minimum(self._lengths * np.exp(3 * (rates - ACCEPTANCE)), 1.0)
        points, weights, values = map(np.concatenate, zip(*states, strict=True))
        return points, weights, values


def _next_step(values: Floats, remaining: float, kept: float) -> float:
    """The largest rise of the power that leaves the share `kept` of the particles effective."""
    steps = remaining * 0.7 ** np.arange(60)
    weights = np.exp(np.outer(steps, values[values > -np.inf] - values.max()))
    shares = weights.mean(axis=1) ** 2 / (weights**2).mean(axis=1)
    return float(steps[min(int(np.sum(shares < kept)), len(steps) - 1)])


def _resampled(log_weights: Floats, count: int, random: np.random.Generator) -> Indices:
    """Systematic resampling."""
    totals = np.cumsum(np.exp(log_weights - log_weights.max()))
    return np.searchsorted(totals, (np.arange(count) + random.random()) / count * totals[-1])
