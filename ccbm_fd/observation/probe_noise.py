"""The noise of probes along the edge: stated, from repeats, or from the roughness of one sweep."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.fft import dct
from scipy.special import chdtri, fdtri

from ccbm_fd.common.arrays import Floats, Indices, Mask
from ccbm_fd.data.case import Measurement
from ccbm_fd.observation.noise import FALSE_ALARMS, ROUNDING, STATED_SLACK, Noise, PatternNoise

ADDITIVE_SHARES = (0.0, 0.1, 0.5, 1.0)
"""The shares of the variance that may be independent of the reading, as an amplifier's is."""
ADDITIVE_EVIDENCE = 3.0
"""The gain in log likelihood that it takes to give up purely relative noise."""
SMALLEST_LEVEL = 1e-2
"""No reading is weighted as if it were below this share of its pattern's typical reading."""
SMOOTH_TERMS = 48
"""The cosine terms along the edge, of each pattern, in which the errors of a model mostly lie."""
MESH_MARGIN = 5.0
"""The factor on the discretisation error in the finer terms."""
BANDS = (8, 16, 32, 64)
"""The smoothest so many terms of the residual are tested together."""


@dataclass(frozen=True, eq=False)
class ProbeNoise(Noise):
    """Independent at each probe. The errors of a model are smooth along the edge."""

    @cached_property
    def orders(self) -> Indices:
        """For each row of a whitened array, the number of half waves that its term makes."""
        return np.concatenate([np.arange(len(pattern.deviation)) for pattern in self.patterns])

    @property
    def smooth(self) -> Mask:
        return self.orders < SMOOTH_TERMS

    def whiten(self, values: Floats) -> Floats:
        """The cosine spectrum of `values` / `deviation`, pattern by pattern and column by column.

        The transform is orthogonal, so noise comes out independent and standard normal.
        """
        parts = self._split((values.T / self.deviation).T)
        spectrum = np.concatenate([dct(part, norm="ortho", axis=0) for part in parts])
        return (spectrum.T * self._trust).T

    def inflations(self, residuals: Floats, leverages: Floats) -> Floats:
        band = self.smooth.astype(int)
        freedom = np.maximum(np.bincount(band, 1 - leverages), 1.0)
        return np.sqrt(np.maximum(np.bincount(band, residuals**2) / freedom, 1.0))[band]

    def fault(self, residuals: Floats, typical: Floats, freedom: float) -> str | None:
        spectrum = self.whiten(residuals)
        if all(pattern.source == "stated" for pattern in self.patterns):
            spectrum = spectrum / STATED_SLACK
        # The model's own error may be smooth, and so all fall in the band that is tested.
        allowance, level = self.allowance(typical), FALSE_ALARMS / (len(BANDS) + 2)

        def excessive(terms: Floats, count: float, chance: float) -> bool:
            limit = np.sqrt(count * fdtri(count, min(self.freedom, 1e6), 1 - chance))
            return bool(np.linalg.norm(terms) > limit + allowance)

        bands = [spectrum[self.orders < band] for band in BANDS]
        if any(excessive(band, len(band), level) for band in bands) or excessive(
            np.abs(spectrum).max(keepdims=True), 1, level / len(spectrum)
        ):
            return "form a pattern along the edge that noise would not"
        return "are too large" if excessive(spectrum, freedom, level) else None

    @cached_property
    def _trust(self) -> Floats:
        """The mesh's error swings within each cell, and differently on every mesh. Where it rivals
        the noise, the fine terms would prefer one layout to another for its mesh alone.
        """
        shares = [
            np.full(len(p), p.mean()) for p in self._split(self.discretisation / self.deviation)
        ]
        return np.where(self.smooth, 1.0, 1 / np.hypot(1, MESH_MARGIN * np.concatenate(shares)))

    def _split(self, values: Floats) -> list[Floats]:
        return np.split(values, np.flatnonzero(self.orders == 0)[1:])


def pooled(patterns: tuple[PatternNoise, ...]) -> tuple[PatternNoise, ...]:
    """With one level for all, unless Bartlett's test shows them to differ.

    A few dozen probes fix the level of one pattern only to about a fifth.
    """
    if len(patterns) < 2 or any(pattern.source != "data" for pattern in patterns):
        return patterns
    freedoms, levels = np.array([(pattern.freedom, pattern.relative) for pattern in patterns]).T
    level = float(np.sqrt(np.average(levels**2, weights=freedoms)))
    if 2 * freedoms @ np.log(level / levels) > chdtri(len(patterns) - 1, FALSE_ALARMS):
        return patterns
    return tuple(
        replace(p, relative=level, deviation=p.deviation * level / p.relative) for p in patterns
    )


def pattern_noise(measurement: Measurement, fitted: Floats) -> PatternNoise:
    typical = np.sqrt(np.mean(measurement.mean**2)) or 1.0
    squares = np.maximum(fitted**2, (SMALLEST_LEVEL * typical) ** 2)
    levels = [np.sqrt((1 - share) * squares + share * typical**2) for share in ADDITIVE_SHARES]
    if measurement.noise is not None:
        level, relative, source, freedom = levels[0], measurement.noise, "stated", np.inf
    else:
        weights = _scatter_freedom(measurement)
        # Repeats that agree exactly, or are very few, say less than the sweep itself does.
        repeated = weights.sum() >= len(fitted) / 2
        estimate = _scatter if repeated else _roughness
        relatives = np.maximum([estimate(measurement, fitted, lv) for lv in levels], ROUNDING)
        weights = weights if repeated else np.full(len(fitted), 0.5)
        likelihood = -np.log(relatives[:, None] * levels) @ weights
        likelihood[0] += ADDITIVE_EVIDENCE
        best = int(np.argmax(likelihood))
        level, relative = levels[best], float(relatives[best])
        source, freedom = "repeats" if repeated else "data", float(weights.sum())
    deviation = max(relative, ROUNDING) * level / np.sqrt(measurement.repeats)
    return PatternNoise(relative, deviation, source, freedom)


def _scatter_freedom(measurement: Measurement) -> Floats:
    potentials = measurement.potentials
    differ = (np.nanmax(potentials, axis=1) > np.nanmin(potentials, axis=1)).any()
    return (measurement.repeats - 1.0) * differ


def _scatter(measurement: Measurement, fitted: Floats, level: Floats) -> float:
    """The pooled standard deviation of the repeats about their own means."""
    departures = (measurement.potentials - measurement.mean[:, None]) / level[:, None]
    return float(np.sqrt(np.nansum(departures**2) / (measurement.repeats - 1).sum()))


def _roughness(measurement: Measurement, fitted: Floats, level: Floats) -> float:
    """The upper half of the residual's spectrum along the edge.

    White noise has the same power everywhere in it. Whatever is smooth, be it a missed contact or
    a drift of the instrument, lies in the lower half, and so is not taken for noise.
    """
    repeats = measurement.repeats
    spectrum = dct((measurement.mean - fitted) / level * np.sqrt(repeats), norm="ortho")
    return float(np.sqrt(np.mean(spectrum[len(spectrum) // 2 :] ** 2)))
