"""The data sets that the map averages over: measured repeats, or noisy copies of the mean.

A sample is a column with a row for each probe, of all current patterns in turn.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ccbm_fd.common.arrays import Floats
from ccbm_fd.common.errors import InputError
from ccbm_fd.data.case import Case
from ccbm_fd.geometry.sheet import Sheet
from ccbm_fd.observation import observe
from ccbm_fd.published.map.options import KERNELS, MapOptions

PUBLISHED_SAMPLES = 100
PUBLISHED_NOISE = 0.1
MOST_CORRELATED_PROBES = 4000
"""Correlated noise needs the square root of a dense matrix of probes by probes."""


@dataclass(frozen=True, eq=False)
class Repeats:
    readings: Floats
    noise: None = None

    @property
    def count(self) -> int:
        return self.readings.shape[1]

    def block(self, indices: range) -> Floats:
        return self.readings[:, indices.start : indices.stop]


@dataclass(frozen=True, eq=False)
class NoisyCopies:
    """mean + deviation x n, where n is standard normal. Sample k depends only on `seed` and k."""

    count: int
    noise: float
    mean: Floats
    deviation: Floats
    seed: int
    mixers: tuple[Floats, ...]
    """For each pattern, the square root of the correlation of n; none for white noise."""

    def block(self, indices: range) -> Floats:
        draws = np.empty((len(indices), len(self.mean)))
        for index, draw in zip(indices, draws, strict=True):
            np.random.default_rng([self.seed, index]).standard_normal(out=draw)
        start = 0
        for mixer in self.mixers:
            probes = slice(start, start := start + len(mixer))
            draws[:, probes] = draws[:, probes] @ mixer
        return (self.mean + self.deviation * draws).T


Samples: TypeAlias = Repeats | NoisyCopies


def choose_samples(case: Case, options: MapOptions) -> tuple[list[Samples], list[str]]:
    """The samples of the map and then of each level of its sweep, and what was assumed."""
    sweeps = [measurement.potentials.shape[1] for measurement in case.measurements]
    if min(sweeps) < 2:
        unused = "a current pattern has no repeats, so the map adds synthetic noise to the means"
        copies = _noisy_copies(case, options, [options.noise, *options.sweep])
        return copies, [unused] if max(sweeps) > 1 else []

    table = np.vstack([m.potentials[:, : min(sweeps)] for m in case.measurements])
    gaps, warnings = np.isnan(table), []
    if min(sweeps) < max(sweeps):
        warnings.append(f"the map uses the first {min(sweeps)} repeats: not all patterns have more")
    if gaps.any():
        warnings.append(
            f"{gaps.sum()} of {gaps.size} readings are missing and were set to their probe's mean, "
            "which narrows the intervals and leaves some of the bias"
        )
    if not len(options.sweep) and (options.samples, options.noise) != (None, None):
        warnings.append("the map uses the measured repeats, so `samples` and `noise` are ignored")
    repeats = Repeats(np.where(gaps, observe(case).measured[:, None], table))
    return [repeats, *_noisy_copies(case, options, list(options.sweep))], warnings


def _noisy_copies(case: Case, options: MapOptions, levels: list[float | None]) -> list[Samples]:
    if not levels:
        return []
    mean = observe(case).measured
    probes = [len(m.arc) for m in case.measurements]
    gains = np.ones(len(probes))
    if options.noise_model == "published":  # by the maximum principle, ‖u‖∞ is reached on the edge
        gains = np.array([np.abs(m.mean).max() for m in case.measurements])
    mixers = correlation_roots(case, options)
    stated = [PUBLISHED_NOISE if m.noise is None else m.noise for m in case.measurements]
    copies: list[Samples] = []
    for level in levels:
        noise = np.array(stated if level is None else [level] * len(probes), float)
        deviation = mean * np.repeat(noise * gains, probes)
        count = options.samples or PUBLISHED_SAMPLES
        copies.append(NoisyCopies(count, float(noise.max()), mean, deviation, options.seed, mixers))
    return copies


def correlation_roots(case: Case, options: MapOptions) -> tuple[Floats, ...]:
    """The `mixers` of `NoisyCopies`."""
    length = options.correlation_length * case.sheet.size
    return tuple(
        _mixer(case.sheet, m.arc, length, options.kernel) for m in case.measurements if length
    )


def _mixer(sheet: Sheet, arc: Floats, length: float, kernel: str) -> Floats:
    """The symmetric square root of the correlation between probes at `arc`.

    Distances are chords of each loop bent into a circle. Arcs would do for near probes, but do not
    always give a positive definite matrix. Different loops are independent.
    """
    if len(arc) > MOST_CORRELATED_PROBES:
        raise InputError(f"correlated noise takes at most {MOST_CORRELATED_PROBES:,} probes")
    loop = sheet.loop_of(arc)
    diameter = np.diff(sheet.loop_starts)[loop] / np.pi
    chords = diameter * np.abs(np.sin((arc[:, None] - arc) / diameter))
    correlation = np.where(loop[:, None] == loop, KERNELS[kernel](chords / length), 0)
    variances, modes = np.linalg.eigh(correlation)
    # The root would magnify eigenvalues that are only rounding, and differ between machines.
    resolved = variances > len(arc) * np.finfo(float).eps * variances[-1]
    return (modes[:, resolved] * np.sqrt(variances[resolved])) @ modes[:, resolved].T
